"""How many vectors an iteration may keep."""

from __future__ import annotations

from typing import NamedTuple

from .._factor.factored import Factored

_BASIS_BYTES = 1 << 31  # for the vectors of one GMRES cycle on one rank
_RESTART, _SHORTEST_CYCLE = (30, 100), 10
_MOST_AT_ONCE = 34  # more would sweep no faster
_BATCH_ENTRIES = 1 << 25  # rows times columns
_BASIS_SHARE = 8  # of those for GMRES with a compressed factor, since it keeps every vector
_PLAIN_VECTORS = 16  # of one right-hand side, beside the basis
_PLENTY = 1 << 30


class Widths(NamedTuple):
    restart: int  # of GMRES
    width: int  # the most right-hand sides at a time


def plan_widths(factored: Factored, method: str) -> Widths:
    """The same on all ranks. Under `memory_limit`, batches narrow first, and then GMRES restarts sooner."""
    matrix = factored.system.matrix
    offsets = matrix.numbering.offsets
    rows = max(1, int((offsets[1:] - offsets[:-1]).max()))
    restart = min(max(_BASIS_BYTES // (2 * matrix.data.itemsize * rows), _RESTART[0]), _RESTART[1])
    approximate = factored.stats.eps != 0 or factored.stats.algorithm == "pmultigrid"
    entries = _BATCH_ENTRIES // (_BASIS_SHARE if method == "gmres" and approximate else 1)
    width = min(max(entries // rows, 1), _MOST_AT_ONCE)
    vectors = spare_vectors(factored)
    fitting = (vectors - _PLAIN_VECTORS) // 2
    if vectors < _PLAIN_VECTORS or (method == "gmres" and fitting < _SHORTEST_CYCLE):
        raise MemoryError("the factor and the vectors of the iteration need more than memory_limit")
    restart = min(restart, max(fitting, 1))
    width = min(width, max(1, vectors // (_PLAIN_VECTORS + 2 * restart)))
    return Widths(min(restart, matrix.numbering.total), width)


def spare_vectors(factored: Factored, taken: int = 0) -> int:
    """How many `memory_limit` has room for on every rank, beside the matrix, the factor and `taken` bytes."""
    matrix, team, limit = factored.system.matrix, factored.system.team, factored.options.memory_limit
    room = _PLENTY
    if limit is not None:
        held = matrix.nbytes + taken + sum(level.nbytes for level in factored.factor.levels)
        room = min(room, int(limit - held) // (matrix.data.itemsize * max(1, matrix.count)))
    return int(-team.max(-room))
