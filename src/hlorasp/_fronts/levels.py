"""The levels of a factor while it is being made, and their arrangement for the sweeps."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field

import numpy as np

from .._base.options import KINDS
from .._base.progress import Progress
from .._base.types import Array
from .._factor.factor import Join, Level, Run, Stage
from .._kernels.fronts import Fronts
from .._kernels.sweep import Sweeper
from .._kernels.waves import make_ghosts
from .._parallel.halo import Halo
from .._parallel.team import Team

logger = logging.getLogger("hlorasp")

Chunk = tuple[Array, Array, Array]  # headers, slots and values

_NO_GHOSTS = np.zeros(0, np.int64)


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
        fronts = [_front_stage(code, own, tasks) for tasks in self.fronts]
        stages = [_plain_stage(transforms)] * bool(transforms) + [stage for stage, _ in fronts]
        return Level(max([own, *(length for _, length in fronts)]), None, self.inputs, stages, self.outputs, self.join)


class LevelLog:
    """The levels so far, with their times and the reports of their progress."""

    def __init__(self, progress: Progress, first: int = 0) -> None:
        self.levels: list[PendingLevel] = []
        self._progress, self._number, self._started = progress, first, time.perf_counter()

    @property
    def watched(self) -> bool:
        return self._progress.wanted

    def report(self, done: float) -> None:
        self._progress.report(f"level {self._number}", done, 1)

    def add(self, level: PendingLevel) -> None:
        self.report(1)
        now = time.perf_counter()
        level.seconds, self._started = now - self._started, now
        logger.debug("level %d: %d unknowns, %d left", self._number, len(level.inputs), len(level.outputs))
        self.levels.append(level)
        self._number += not level.opens


def _plain_stage(tasks: list[list[Run]]) -> Stage:
    """For tasks that have no slot in common."""
    return Stage([tasks], _NO_GHOSTS, None)


def _front_stage(kind: int, length: int, tasks: list[list[Chunk]]) -> tuple[Stage, int]:
    """Where tasks update the same slot, all but the first get a ghost of it. Also returns the length with those."""
    tasks = [task for task in tasks if task]
    owners = make_ghosts([[chunk[1] for chunk in task] for task in tasks], length) if len(tasks) > 1 else _NO_GHOSTS
    ghosts = np.arange(length, length + len(owners))
    runs: list[list[Run]] = [[Fronts(kind, length + len(ghosts), *chunk) for chunk in task] for task in tasks]
    halo = Halo(Team(), {0: owners}, np.array([len(ghosts)])) if len(ghosts) else None
    return Stage([runs], ghosts, halo), length + len(ghosts)
