"""The last, dense level on several ranks: one front that they share, as at the top of a dissection."""

from __future__ import annotations

import numpy as np

from .._base.options import KINDS
from .._base.types import Array, ranges, starts_of
from .._factor.choice import Imprecise
from .._factor.factor import Level
from .._fronts.contribution import Contribution, Piece, assemble
from .._fronts.executor import Executor
from .._fronts.levels import LevelLog
from .._fronts.route import Route
from .._fronts.shared import SharedFront
from .._kernels.dissection.multifrontal import Eliminator
from .matrix import LevelMatrix


def eliminate_together(
    matrix: LevelMatrix, below: Level, kind: str, executor: Executor, log: LevelLog
) -> list[Level] | None:
    """A level for each rank that stores a part. None if pivots need the repairs that only a cluster's step makes."""
    team = executor.team
    offsets, everyone = team.offsets(len(below.outputs)), range(team.size)
    names, starts = np.arange(offsets[-1]), offsets[team.rank] + starts_of(matrix.sizes)
    front = SharedFront(len(names), len(names), everyone, executor, log)
    piece = assemble(Contribution(names, _pieces(matrix, starts, executor)), names, front.layout, executor)

    def work(eliminator: Eliminator, _: None) -> None:
        front.eliminate(eliminator, piece)

    try:
        chunks = executor.eliminate(work, [None], len(names))
    except Imprecise:
        return None
    if executor.arithmetic.definite and team.any(executor.counts.negative or executor.counts.repairs):
        return None
    Route(team, log, names[starts[0] : starts[-1]], below.outputs).visit_owners(front, chunks, names, everyone)
    return [level.finished(kind) for level in log.levels]


def _pieces(matrix: LevelMatrix, starts: Array, executor: Executor) -> list[Piece]:
    """A block row has the nodes from its own on, so its mirror image is some columns of the lower triangle."""
    firsts, sizes = matrix.numbering.halo.extend(np.column_stack([starts[:-1], matrix.sizes])).T
    pieces = []
    for node in np.flatnonzero(matrix.sizes):
        nodes = matrix.indices[matrix.indptr[node] : matrix.indptr[node + 1]]
        rows, part = ranges(firsts[nodes], sizes[nodes]), slice(*matrix.value_start[node : node + 2])
        order = np.argsort(rows)
        block = np.array([side[part].reshape(len(rows), -1)[order].T for side in matrix.values[::-1]], order="C")
        block = block.conj() if executor.arithmetic.kind == KINDS.index("hermitian") else block
        pieces.append(Piece.of(block, rows[order], np.arange(starts[node], starts[node + 1])))
    return pieces
