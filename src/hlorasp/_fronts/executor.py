"""Runs tasks on dense fronts: on the threads, within the budget, and so that all ranks hear of a failure."""

from __future__ import annotations

import math
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._base.types import Array
from .._factor.choice import Imprecise
from .._kernels.dissection.multifrontal import Eliminator
from .._kernels.lapack import Breakdown
from .._kernels.memory import Budget
from .._kernels.runtime import thread_number
from .._kernels.workspace import Workspace
from .._parallel.team import Team
from .._parallel.threads import Pool
from .arithmetic import Arithmetic
from .levels import Chunk

T = TypeVar("T")
U = TypeVar("U")
Edges = tuple[Array, Array]

_KEPT_SCRATCH = 1 << 22  # bytes, between the tasks of one of several threads


@dataclass
class Counts:
    """Of all tasks so far, on this rank."""

    flops: float = 0.0
    negative: int = 0  # eigenvalues of the pivots
    repairs: int = 0
    delayed: int = 0
    null: int = 0
    lowest: float = 0.0  # pivot

    def add(self, tally: dict[str, Any]) -> None:
        self.lowest = min(self.lowest, tally["lowest"])
        for name in ("negative", "repairs", "delayed", "null"):
            setattr(self, name, getattr(self, name) + tally[name])


class Executor:
    def __init__(self, team: Team, arithmetic: Arithmetic, budget: Budget, pool: Pool) -> None:
        self.team, self.arithmetic, self.budget, self.pool = team, arithmetic, budget, pool
        self.counts, self._failure = Counts(), 0

    def map(
        self, work: Callable[[Workspace, U], T], tasks: Sequence[U], flops: float = math.inf, edges: Edges | None = None
    ) -> list[T]:
        """`Pool.map`, with the memory of the thread that runs each task.

        All ranks call, so that all hear of a failure after which the factorization is tried again.
        """
        spaces: dict[int, Workspace] = defaultdict(partial(Workspace, self.budget))

        def run(task: U) -> T:
            result = work(space := spaces[thread_number()], task)
            if len(spaces) > 1:
                space.trim(_KEPT_SCRATCH)
            return result

        with self._agreeing():
            results = self.pool.map(run, tasks, flops, edges)
        self.counts.flops += sum(space.flops for space in spaces.values())
        return results

    @contextmanager
    def _agreeing(self) -> Iterator[None]:
        try:
            yield
        except (Imprecise, Breakdown) as error:
            self._failure = 1 + isinstance(error, Breakdown)
            self.agree()
            raise
        self.agree()

    def agree(self) -> None:
        """Raise the worst failure that any rank knows of."""
        if self.team.size > 1 and (worst := self.team.max(self._failure)):
            self._failure = worst
            raise Imprecise if worst == 1 else Breakdown("the factorization overflowed")

    def among(self, group: range, step: Callable[..., None], *arguments: Any) -> None:
        """Take a step for which only the ranks of a group wait for each other.

        After a failure the group leaves out its further steps, and so does each larger one, until all ranks `agree`.
        """
        with self.team.among(group), suppress(Imprecise, Breakdown):
            self.agree()
            step(*arguments)

    def zeros(self, shape: Any, dtype: Any = None) -> Array:
        """An array that counts against the budget while it lives."""
        dtype = np.dtype(dtype or self.arithmetic.dtype)
        nbytes = int(np.prod(shape)) * dtype.itemsize
        self.budget.reserve(nbytes)
        array = np.zeros(shape, dtype)
        weakref.finalize(array, self.budget.refund, nbytes)
        return array

    def eliminate(
        self, work: Callable[[Eliminator, U], None], tasks: Sequence[U], length: int, flops: float = math.inf,
        edges: Edges | None = None,
    ) -> list[list[Chunk]]:  # fmt: skip
        """The same for tasks that eliminate fronts on `length` slots. Returns each one's part of the factor."""
        eliminators: dict[Workspace, Eliminator] = {}
        tiny: dict[Workspace, int] = {}

        def run(space: Workspace, task: U) -> list[Chunk]:
            if space not in eliminators:
                eliminators[space] = self.arithmetic.eliminator(space, length)
            work(eliminators[space], task)
            if eliminators[space].tally["tiny"]:
                tiny[space] = eliminators[space].tally["tiny"]
                if sum(tiny.copy().values()) > self.arithmetic.tolerated:
                    raise Imprecise
            return eliminators[space].finish()

        chunks = self.map(run, tasks, flops, edges)
        for eliminator in eliminators.values():
            self.counts.add(eliminator.tally)
        return chunks


def even_shares(costs: Array, least: float) -> list[range]:
    """Consecutive items that together cost about `least` or more."""
    cuts = np.flatnonzero(np.diff((np.cumsum(costs) - costs / 2) // least)) + 1
    return [range(first, last) for first, last in pairwise([0, *cuts.tolist(), len(costs)]) if last > first]
