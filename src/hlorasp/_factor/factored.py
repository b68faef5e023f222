"""A factor with all that belongs to it: the matrix, the options, the statistics, and what `refactor` can reuse."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.options import Options
from .._base.stats import Stats
from .._check.inputs import as_columns, checked_labels, checked_vectors, require_same
from .._check.system import System
from .factor import Factor

if TYPE_CHECKING:
    from .._analysis.scaled import Shape
    from .._dissection.build import Dissection
    from .._lorasp.plan import Plan


@dataclass(eq=False)
class Symbolic:
    """The analysis of a pattern. Each algorithm adds its part when it is first used."""

    shape: Shape
    plans: list[Plan] | None = None
    dissection: Dissection | None = None


@dataclass(frozen=True)
class Discarded:
    """An attempt that came before the factor. None stands for a default that it had not yet settled."""

    algorithm: str
    eps: float | None
    precision: str | None
    cause: str
    seconds: float

    def __str__(self) -> str:
        eps = "" if self.eps is None else f" at eps={self.eps:g}"
        precision = "" if self.precision is None else f" in {self.precision} precision"
        return f"{self.algorithm}{eps}{precision}: {self.cause} ({self.seconds:.2g} s)"


@dataclass(frozen=True, eq=False)
class Factored:
    system: System
    options: Options  # with their arrays checked and copied
    factor: Factor
    stats: Stats
    symbolic: Symbolic | None  # a loaded factorization has none
    discarded: tuple[Discarded, ...] = ()
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # what solves derive from the rest

    @property
    def exact(self) -> bool:
        """Up to rounding in double precision."""
        return not self.stats.eps and self.stats.rank is None and self.stats.precision == "double"


def own_options(options: Options, system: System) -> Options:
    """The options with checked copies of their arrays."""
    team, partition, modes = system.team, options.partition, options.near_nullspace
    if team.size == 1 and modes is None and isinstance(partition, str):
        return options
    require_same(team, {**options.shared(), "near_nullspace is None": modes is None})
    if not isinstance(partition, str):
        partition = checked_labels(partition, system.rows)
    if modes is not None:
        modes = np.array(as_columns(checked_vectors(modes, "near_nullspace", system.rows, team)), order="C")
    return replace(options, partition=partition, near_nullspace=modes)
