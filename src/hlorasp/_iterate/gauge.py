"""How good an iterate is: the norms of its residual, and its componentwise backward error."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._base.types import Array
from .._kernels import columns
from .operator import Operator
from .parameters import (
    BACKWARD_SLACK,
    BY_CONTRAST,
    NEARLY_STABLE,
    PLAIN_LEAD,
    ROUNDING,
    ROUNDOFF,
    STABLE,
    TINY_ROW,
    WITHIN_REACH,
)

# The rows of a table of norms. The last of the scaled ones is that of the worst independent system in the matrix.
BY_LARGEST, PLAIN, SCALED, BINDING, WHOLE = 0, 1, slice(2, None), slice(1, None), slice(0, 4)


def merit_of(norms: Array) -> Array:
    """What progress is judged by. In wild units the plain residual of the best x can be huge."""
    scaled = norms[SCALED].max(axis=0)
    merit: Array = np.maximum(scaled, np.minimum(norms[PLAIN], np.sqrt(scaled)))
    merit[~np.isfinite(merit + norms[PLAIN])] = np.inf
    return merit


@dataclass(frozen=True, eq=False)
class Iterate:
    """The last axis of each array is that of the columns."""

    x: Array
    r: Array
    norms: Array  # of r, over those of b
    floors: Array  # the same of |A| |x| + |b|, times the rounding unit
    backward: Array
    strictest: Array  # the same; but if the scaling is in doubt, with no care for tiny rows that have no load
    rtol: Array
    allowed: Array  # for the backward error
    reach: Array  # the least share of `floors` that is worth aiming at

    @cached_property
    def merit(self) -> Array:
        return merit_of(self.norms)

    @cached_property
    def meets_rtol(self) -> Array:
        return np.asarray((self.norms[BINDING] <= self.rtol).all(axis=0))

    @cached_property
    def is_small(self) -> Array:
        """Whether the norms meet `rtol`, or are as small as the rounding of x and of A x allows."""
        noise = (self.norms <= ROUNDING * self.floors) & (self.floors < np.inf)
        return np.asarray(noise[SCALED].all(axis=0) | (noise | (self.norms <= self.rtol))[BINDING].all(axis=0))

    @cached_property
    def targets(self) -> Array:
        """For the norms: `rtol`, unless rounding puts that out of reach."""
        targets = np.where(self.rtol >= self.reach * self.floors, self.rtol, ROUNDING * self.floors)
        targets[BY_LARGEST] = np.maximum(self.rtol, ROUNDING * self.floors[BY_LARGEST])
        return targets

    @cached_property
    def excess(self) -> Array:
        """The factor by which the residual has yet to fall. Short of `rtol`, x has to be a direct solver's."""
        allowed = np.where(self.meets_rtol, self.allowed, STABLE)
        ratios = np.where(self.norms == 0, 0, self.norms / self.targets)
        excess: Array = np.maximum(ratios.max(axis=0), self.strictest / allowed)
        excess[~(self.merit < np.inf) | np.isnan(excess)] = np.inf
        return excess

    @cached_property
    def will_do(self) -> Array:
        """If the iteration stops here."""
        enough: Array = self.is_small & (self.strictest <= np.maximum(self.allowed, NEARLY_STABLE))
        return enough

    @cached_property
    def hides_excess(self) -> Array:
        """Whether what is left to do does not show in the norms of the whole residual."""
        hidden: Array = (self.norms <= np.maximum(self.targets, ROUNDING * self.floors))[WHOLE].all(axis=0)
        return hidden

    def take(self, kept: Array) -> Iterate:
        return Iterate(*(getattr(self, field.name).compress(kept, axis=-1) for field in fields(self)))

    def replaced(self, where: Array, other: Iterate) -> Iterate:
        if where.all() or not where.any():
            return other if where.all() else self
        return Iterate(*(np.where(where, getattr(other, one.name), getattr(self, one.name)) for one in fields(self)))


class Gauge:
    """For nonzero right-hand sides whose largest entries are not far from one."""

    def __init__(self, operator: Operator, b: Array, rtol: float, *, direct: bool, polish: bool) -> None:
        """A `direct` solver treats all parts of the matrix alike, in any scaling. To `polish` is to try for `rtol`
        where rounding makes that a matter of luck."""
        units = operator.units
        self.operator, self.b, self._rtol, self._direct = operator, b, np.full(b.shape[1], rtol), direct
        sealed = max(units.contrast**-BY_CONTRAST, rtol**2)  # which at most doubles the digits that were asked for
        self._allowed = np.full(b.shape[1], max(min(BACKWARD_SLACK * rtol, sealed), STABLE))
        self._reach = np.full(b.shape[1], WITHIN_REACH if polish else ROUNDING)
        self._doubtful = units.doubtful and not direct
        self._blocks = units.blocks if operator.has_null_pivots else None  # otherwise, once a row is in doubt
        self._weights = [units.by_largest, None, units.equations]
        self._weights += [units.influence] * (units.influence is not units.equations)
        self._over_b = _reciprocal(self._norms(b))

    def start(self) -> Iterate:
        zero, ones = np.zeros(self.b.shape, self.b.dtype), np.sign(self._over_b[[0, 1, 2, 3, 2]])
        if self.operator.loads_fixed_rows(self.b):
            return self.measure(zero, judged=False)
        return Iterate(
            zero, self.b, ones, ROUNDOFF * ones, ones[PLAIN], ones[PLAIN], self._rtol, self._allowed, self._reach
        )

    def measure(self, x: Array, *, judged: bool = True) -> Iterate:
        """By one pass over A. This completes x in place. Unless it is to be `judged`, tiny rows get no care."""
        team = self.operator.team
        r, sizes = self.operator.residual(self.b, self.operator.complete(self.b, x))
        backward = strictest = team.max(columns.worst_ratio(r, sizes))
        in_doubt = judged and not (backward <= self._allowed).all()
        if in_doubt and not self._direct:
            self._blocks = self.operator.units.blocks
        norms, floors = self._with_worst_system(r, sizes)
        short = (norms[BINDING] > self._rtol).any(axis=0) & (backward > STABLE)
        if in_doubt or (judged and short.any()):
            loaded = team.max(columns.worst_ratio(r * (self.b != 0), sizes)) if self._doubtful else 0
            backward = np.maximum(self._lift_tiny_rows(r, sizes), loaded)
        strictest = strictest if self._doubtful else backward
        return Iterate(x, r, norms, ROUNDOFF * floors, backward, strictest, self._rtol, self._allowed, self._reach)

    def whole_norms(self, r: Array) -> Array:
        norms: Array = self._norms(r) * self._over_b
        return norms

    def row_weights(self, iterate: Iterate) -> Array:
        """For one 2-norm that bounds the scaled ones, and in tame units the plain one too. Where those have nothing
        more to show, it bounds the backward error."""
        over_b, units = self._over_b, self.operator.units
        factors = [over_b[2], over_b[3], over_b[PLAIN], np.full(len(self._rtol), PLAIN_LEAD)]
        weights = columns.blend([units.equations, units.influence], factors)
        if iterate.hides_excess.any():
            r, sizes = self.operator.residual(self.b, iterate.x)
            if not self._doubtful:
                self._lift_tiny_rows(r, sizes)
            np.divide(1, sizes, weights, where=iterate.hides_excess & (sizes > 1e-150))
        return weights

    def _norms(self, x: Array) -> Array:
        norms: Array = np.sqrt(self.operator.team.sum(columns.norms(x, self._weights, True))[0, [0, 1, 2, -1]])
        return norms

    def _with_worst_system(self, r: Array, sizes: Array) -> tuple[Array, Array]:
        """The norms of both. Each independent system counts against its own load: the huge x of a singular one has a
        small backward error, and a small load would hide its residual."""
        norms, floors = (self.whole_norms(vectors)[[0, 1, 2, 3, 2]] for vectors in (r, sizes))
        if (blocks := self._blocks) is not None and len(blocks.systems) > 1:
            parts = [self.operator.units.equations], True, blocks.labels, len(blocks.reach)
            of_r, of_sizes, of_b = (
                np.sqrt(blocks.systems @ columns.norms(v, *parts)[:, 0]) for v in (r, sizes, self.b)
            )
            over_b = _reciprocal(of_b) / np.sqrt(len(of_b))
            worst = np.argmax(of_r * over_b, axis=0), np.arange(r.shape[1])
            norms[-1], floors[-1] = (of_r * over_b)[worst], (of_sizes * over_b)[worst]
        return norms, floors

    def _lift_tiny_rows(self, r: Array, sizes: Array) -> Array:
        """The backward error, after a share of the largest of `sizes` has been added to all, in place.

        This is Arioli, Demmel and Duff's care for rows whose terms all vanish, where no r is small enough. A row counts
        as tiny only if it is so both in the units of the caller's unknowns and free of them, and beside its own block.
        """
        team, units = self.operator.team, self.operator.units
        labels, count = (None, 1) if self._blocks is None else (self._blocks.labels, len(self._blocks.reach))
        weights = [units.by_largest, units.influence]
        levels = team.max(columns.norms(sizes, weights, False, labels, count))
        if self._blocks is not None:  # x is mere noise in a block that no load reaches
            reached = self._blocks.reach @ (columns.norms(self.b, [None], False, labels, count)[:, 0] > 0)
            levels = np.where(reached[:, None], levels, levels.max(axis=0) / TINY_ROW)
        backward: Array = team.max(columns.worst_ratio(r, sizes, weights, TINY_ROW * levels, labels))
        return backward


def _reciprocal(norms: Array) -> Array:
    """Weights that a load escapes do not count."""
    reciprocal: Array = np.divide(1, norms, np.zeros_like(norms), where=norms > 0)
    return reciprocal
