"""What hlorasp is compared with on each problem, and the ratio that it aims for."""

from __future__ import annotations

from typing import NamedTuple


class Target(NamedTuple):
    """`quantity` of the solver `ours`, over that of `peer` if there is one, should be at most `limit`."""

    peer: str | None
    limit: float | None = None  # None: a comparison without an aim.
    quantity: str = "seconds"  # A field of Measurement.
    ours: str = "hlorasp"


TARGETS = {
    ("vc_poisson", 64): [
        Target("pyamg-rs", 3),
        Target(None, 500, "megabytes"),
        Target("ic0-ilu0"),
        Target("superlu-dist"),
        Target("superlu-dist-2-ranks", ours="hlorasp-2-ranks"),
        Target("superlu-dist-2-ranks", quantity="megabytes", ours="hlorasp-2-ranks"),
    ],
    ("vc_poisson", 96): [
        Target("pyamg-rs", 1),
        Target("boomeramg", 1),
        Target("mumps-blr", 1 / 8),
        Target(None, 900, "megabytes"),
        Target("hlorasp", 1 / 1.6, ours="hlorasp-2-threads"),
        Target("hlorasp", 1 / 1.6, "factor_seconds", ours="hlorasp-2-ranks"),
        Target("hlorasp", 0.65, "megabytes", ours="hlorasp-2-ranks"),
    ],
    ("spe10", 85): [Target("pyamg-rs", 1 / 2), Target("boomeramg", 2)],
    ("elasticity", 40): [Target("pyamg-sa", 1 / 3), Target("cholmod", 1 / 4)],
    ("helmholtz", 96): [Target("mumps-blr", 1 / 5), Target("ic0-ilu0", 1 / 5)],
    ("convection", 64): [Target("boomeramg", 1), Target("mumps-blr", 1 / 4), Target("pyamg-rs")],
}


def targets_for(name: str, size: int) -> list[Target]:
    """Return the targets of a problem. At a size that has none, return the same comparisons without their limits."""
    if (name, size) in TARGETS:
        return TARGETS[name, size]
    others = [target for (other, _), targets in TARGETS.items() if other == name for target in targets]
    return list(dict.fromkeys(target._replace(limit=None) for target in others))
