"""What all steps of one dissection share: the precision, the threads' memory, and the record of each level."""

from __future__ import annotations

import logging
import math
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._base.options import KINDS
from .._base.progress import Progress
from .._base.types import Array, scalar_of
from .._factor.choice import FEW_PIVOTS, Choice, Hopeless, Imprecise
from .._factor.factor import Join, Level, Run
from .._kernels.crew import Crew
from .._kernels.dissection.multifrontal import Eliminator
from .._kernels.lapack import Breakdown
from .._kernels.memory import Budget
from .._kernels.runtime import thread_number
from .._kernels.sweep import Sweeper
from .._parallel.team import Team
from .._parallel.threads import Pool
from .stages import Chunk, front_stage, plain_stage

logger = logging.getLogger("hlorasp")

T = TypeVar("T")
U = TypeVar("U")
Edges = tuple[Array, Array]

_KEPT_SCRATCH = 1 << 22  # bytes, between the tasks of one of several threads


@dataclass(eq=False)
class PendingLevel:
    """A level whose runs cannot be made until it is known whether the matrix is definite."""

    inputs: Array
    outputs: Array
    transforms: list[Chunk]  # one for each task
    fronts: list[list[list[Chunk]]]  # by stage and task
    clusters: int
    ranks: Array = field(default_factory=lambda: np.zeros(0))
    heading: str = "interior"  # or "compression", or "shared"
    opens: bool = False  # it is only the first part of a level of the tree
    join: Join | None = None
    seconds: float = 0.0

    def finished(self, kind: str) -> Level:
        code, own = KINDS.index(kind), len(self.inputs)
        transforms: list[list[Run]] = [[Sweeper(code, own, *chunk)] for chunk in self.transforms]
        fronts = [front_stage(code, own, tasks) for tasks in self.fronts]
        stages = [plain_stage(transforms)] * bool(transforms) + [stage for stage, _ in fronts]
        return Level(max([own, *(length for _, length in fronts)]), None, self.inputs, stages, self.outputs, self.join)


class Workshop:
    def __init__(
        self, team: Team, kind: str, dtype: Any, choice: Choice, budget: Budget, pool: Pool, progress: Progress,
        first_level: int = 0,
    ) -> None:  # fmt: skip
        self.team, self.budget, self.pool, self.progress = team, budget, pool, progress
        self.definite = kind == "spd"
        self.kind = KINDS.index("hermitian" if self.definite else kind)
        self.sides = 2 if kind == "general" else 1
        self.dtype = scalar_of(dtype, single=choice.single_arithmetic)
        self.stored = scalar_of(dtype, single=bool(choice.single))
        self.levels: list[PendingLevel] = []
        self.flops, self._number, self._failure = 0.0, first_level, 0
        self.tally = {"negative": 0, "repairs": 0, "delayed": 0, "null": 0}
        self.lowest_pivot = 0.0
        self._tolerated = FEW_PIVOTS if choice.single_arithmetic else 2**31 - 1
        self.strict, self._started, self._most_flops = False, time.perf_counter(), choice.most_flops

    def side_by_side(
        self, work: Callable[[Crew, U], T], tasks: Sequence[U], flops: float = math.inf, edges: Edges | None = None
    ) -> list[T]:
        """`Pool.map`, with the memory of the thread that runs each task.

        All ranks call, so that all hear of a failure after which the factorization is tried again.
        """
        crews: dict[int, Crew] = defaultdict(partial(Crew, self.budget))

        def run(task: U) -> T:
            result = work(crew := crews[thread_number()], task)
            if len(crews) > 1:
                crew.trim(_KEPT_SCRATCH)
            return result

        with self._agreeing():
            results = self.pool.map(run, tasks, flops, edges)
        self.flops += sum(crew.flops for crew in crews.values())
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
        dtype = np.dtype(dtype or self.dtype)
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
        eliminators: dict[Crew, Eliminator] = {}
        faint: dict[Crew, int] = {}

        def run(crew: Crew, task: U) -> list[Chunk]:
            if crew not in eliminators:
                arithmetic = self.kind, self.definite, self.dtype, self.stored
                eliminators[crew] = Eliminator(crew, *arithmetic, length, self._tolerated)
                eliminators[crew].strict = self.strict
            work(eliminators[crew], task)
            if eliminators[crew].tally["faint"]:
                faint[crew] = eliminators[crew].tally["faint"]
                if sum(faint.copy().values()) > self._tolerated:
                    raise Imprecise
            return eliminators[crew].finish()

        chunks = self.side_by_side(run, tasks, flops, edges)
        for tally in (eliminator.tally for eliminator in eliminators.values()):
            self.lowest_pivot = min(self.lowest_pivot, tally["lowest"])
            for name in self.tally:
                self.tally[name] += tally[name]
        return chunks

    def require_hope(self) -> None:
        """Collective."""
        if self._most_flops < math.inf and self.team.sum(self.flops) > self._most_flops:
            raise Hopeless("cost more than an exact factor")

    def report(self, done: float) -> None:
        self.progress.report(f"level {self._number}", done, 1)

    def add_level(self, level: PendingLevel) -> None:
        self.report(1)
        now = time.perf_counter()
        level.seconds, self._started = now - self._started, now
        logger.debug("level %d: %d unknowns, %d left", self._number, len(level.inputs), len(level.outputs))
        self.levels.append(level)
        self._number += not level.opens


def even_shares(costs: Array, least: float) -> list[range]:
    """Consecutive items that together cost about `least` or more."""
    cuts = np.flatnonzero(np.diff((np.cumsum(costs) - costs / 2) // least)) + 1
    return [range(first, last) for first, last in pairwise([0, *cuts.tolist(), len(costs)]) if last > first]
