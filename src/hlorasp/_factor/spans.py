"""The large blocks of a block triangular matrix are solved a span at a time, each with its part of their one factor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.options import KINDS
from .._base.types import Array, inverse_of, starts_of
from .._kernels.fronts import Fronts
from .._parallel.threads import Pool

if TYPE_CHECKING:
    from .factor import Factor, Level


def without_ghosts(level: Level) -> Iterator[tuple[Fronts, Array]]:
    """Each run of fronts with its slots, in which a thread's ghost of a slot becomes that slot again."""
    for stage in level.stages:
        names = np.arange(level.length, dtype=np.int32)
        if stage.halo is not None:
            names[stage.ghosts] = stage.halo.pull(names)
        runs = (run for wave in stage.waves for task in wave for run in task)
        yield from ((run, names[run.slots]) for run in runs if isinstance(run, Fronts))


class Spans:
    def __init__(self, factor: Factor) -> None:
        assert factor.blocks is not None
        self._factor, self._blocks, self._spans = replace(factor, blocks=None), factor.blocks, factor.blocks.spans

    def solve(self, b: Array, transposed: bool, pool: Pool) -> Array:
        factor, step, work = self._factor, -1 if transposed else 1, np.zeros(b.shape, b.dtype)

        def by_whole(number: int, loads: Array) -> Array:
            source, target = [side[self._spans[number]] for side in (self._blocks.rows, self._blocks.columns)][::step]
            work[source] = loads
            return factor.apply(work, transposed, pool).take(target, axis=0)

        def by_fronts(number: int, loads: Array) -> Array:
            source, target = [side[self._spans[number]] for side in self._slots][::step]
            before, after = (factor.equations.scale, factor.unknowns.scale)[::step]
            work[source] = loads * before[source, None]
            for run in self._runs[number]:
                run.sweep(work, True, transposed)
            for run in reversed(self._runs[number]):
                run.sweep(work, False, transposed)
            solved: Array = work[target] * after[target, None]
            return solved

        return self._blocks.solve(b, transposed, by_fronts if self._runs else by_whole)

    @cached_property
    def _slots(self) -> tuple[Array, Array]:
        """Of the equation and of the unknown at each position."""
        factor, blocks = self._factor, self._blocks
        return inverse_of(factor.equations.indices)[blocks.rows], inverse_of(factor.unknowns.indices)[blocks.columns]

    @cached_property
    def _runs(self) -> list[list[Fronts]]:
        """The fronts of each span. Nothing if there is only one span, or if the factor does not come apart."""
        level, count = self._factor.levels[0], len(self._blocks.rows)
        if (
            len(self._spans) < 2
            or len(self._factor.levels) > 1
            or not all(isinstance(run, Fronts) for run in level.runs())
        ):
            return []
        owners, runs = np.full((2, count), -1), [list[Fronts]() for _ in self._spans]
        for number, span in enumerate(self._spans):
            owners[0, self._slots[0][span]] = owners[1, self._slots[1][span]] = number
        if (owners[0] != owners[1]).any():
            return []
        for run, slots in without_ghosts(level):
            sizes, pivots, moved, _ = run.headers.astype(np.int64).T
            starts, offsets = starts_of(sizes + moved), starts_of(pivots * (2 * sizes - pivots + 1))
            labels = owners[0, slots[starts[:-1]]]
            if (owners[0, slots] != np.repeat(labels, sizes + moved)).any():
                return []
            cuts = np.flatnonzero(np.diff(labels, prepend=-2, append=-2))
            for i in np.flatnonzero(labels[cuts[:-1]] >= 0):
                first, last = cuts[i : i + 2]
                arrays = slots[starts[first] : starts[last]], run.values[offsets[first] : offsets[last]]
                runs[labels[first]].append(Fronts(KINDS.index("general"), count, run.headers[first:last], *arrays))
        return runs
