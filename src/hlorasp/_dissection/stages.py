"""Fronts that were eliminated in tasks, arranged so that they can be swept in the same tasks."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._factor.factor import Run, Stage
from .._kernels.fronts import Fronts
from .._kernels.waves import make_ghosts
from .._parallel.halo import Halo
from .._parallel.team import Team

Chunk = tuple[Array, Array, Array]  # headers, slots and values

_NO_GHOSTS = np.zeros(0, np.int64)


def plain_stage(tasks: list[list[Run]]) -> Stage:
    """For tasks that have no slot in common."""
    return Stage([tasks], _NO_GHOSTS, None)


def front_stage(kind: int, length: int, tasks: list[list[Chunk]]) -> tuple[Stage, int]:
    """Where tasks update the same slot, all but the first get a ghost of it. Also returns the length with those."""
    tasks = [task for task in tasks if task]
    owners = make_ghosts([[chunk[1] for chunk in task] for task in tasks], length) if len(tasks) > 1 else _NO_GHOSTS
    ghosts = np.arange(length, length + len(owners))
    runs: list[list[Run]] = [[Fronts(kind, length + len(ghosts), *chunk) for chunk in task] for task in tasks]
    halo = Halo(Team(), {0: owners}, np.array([len(ghosts)])) if len(ghosts) else None
    return Stage([runs], ghosts, halo), length + len(ghosts)
