"""Fronts that several threads have eliminated, arranged so that they can be swept by as many."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._factor.factor import Run, Stage
from .._kernels.fronts import Fronts
from .._parallel.halo import Halo
from .._parallel.team import Team

Chunk = tuple[Array, Array, Array]  # headers, slots and values

_NO_GHOSTS = np.zeros(0, np.int64)


def plain_stage(tasks: list[list[Run]]) -> Stage:
    """For tasks that have no slot in common."""
    return Stage([tasks], _NO_GHOSTS, None)


def front_stage(kind: int, length: int, tasks: list[list[Chunk]]) -> tuple[Stage, int]:
    """Where tasks update the same slot, all but the first get a ghost of it. Also returns the length with those."""
    tasks, owners = [task for task in tasks if task], []
    if len(tasks) > 1:
        taken, total = np.zeros(length, bool), length
        for task in tasks:
            touched = np.zeros(length, bool)
            for _, slots, _ in task:
                touched[slots] = True
            owners.append(np.flatnonzero(touched & taken).astype(np.int32))
            renamed = np.arange(length, dtype=np.int32)
            renamed[owners[-1]] = np.arange(total, total := total + len(owners[-1]))
            for _, slots, _ in task if len(owners[-1]) else []:
                slots[:] = renamed.take(slots)
            taken |= touched
    ghosts = np.arange(length, length + sum(map(len, owners)))
    runs: list[list[Run]] = [[Fronts(kind, length + len(ghosts), *chunk) for chunk in task] for task in tasks]
    halo = Halo(Team(), {0: np.concatenate(owners)}, np.array([len(ghosts)])) if len(ghosts) else None
    return Stage([runs], ghosts, halo), length + len(ghosts)
