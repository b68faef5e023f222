"""The order of the smoother: nodes in chunks, chunks in colours. It does not depend on the number of threads.

A vector of the cycle has `size` slots for each own node, then the own constraints, and then the ghosts. Chunks of one
colour are not coupled, so threads may sweep them at once. The ranks are coloured too: a node that is coupled to a rank
of a lower colour is late, and waits for its rank's turn. So the sweep is Gauss and Seidel's on any number of ranks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, ranges, starts_of
from .._kernels import mesh
from .._parallel.halo import Halo, owners_of
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .overlap import CONSTRAINT, HELD, Overlap
from .parameters import PARAMETERS
from .shares import rows_from, work_of
from .topology import Topology


@dataclass(frozen=True, eq=False)
class Layout:
    size: int  # of a node
    slots: Array  # of the own unknowns; a node that lacks a component has an idle slot
    chunks: Array  # the first node of each, and the number of nodes
    colours: Array  # the first chunk of each, likewise
    late: int  # the first colour of the late nodes

    @property
    def smoothed(self) -> int:
        """The slots of the nodes."""
        return int(self.chunks[-1]) * self.size

    def rows(self) -> Array:
        """The unknown in each own slot, or -1."""
        rows = np.full(max(self.smoothed, int(self.slots.max(initial=-1)) + 1), -1, np.int32)
        rows[self.slots] = np.arange(len(self.slots), dtype=np.int32)
        return rows

    def order(self) -> Array:
        """The own unknowns by their slots."""
        rows = self.rows()
        order: Array = rows[rows >= 0]
        return order


@dataclass(frozen=True, eq=False)
class Slots:
    """A layout with the ghosts of one matrix: the nodes of later ranks, then of earlier ones, then constraints."""

    slot: Array  # of each column
    node: Array  # likewise; -1 for a constraint
    nodes: int  # an end to their numbers
    early: int  # the first node of an earlier rank
    length: int
    halo: Halo  # pulls the ghosts' slots

    @classmethod
    def of(cls, layout: Layout, matrix: Rows, turns: Array) -> Slots:
        size, slots, numbering = layout.size, layout.slots, matrix.numbering
        node = np.where(slots < layout.smoothed, slots // size, -1).astype(np.int32)
        first = -(-max(layout.smoothed, int(slots.max(initial=-1)) + 1) // size)
        their_node, their_slot = numbering.halo.pull(node), numbering.halo.pull(slots)
        owners, meshed = owners_of(numbering.offsets, numbering.ghosts), their_node >= 0
        earlier = turns[owners] < turns[matrix.team.rank]
        keys, ghost = np.unique(((earlier * len(turns) + owners) << 32 | their_node)[meshed], return_inverse=True)
        nodes, early = first + len(keys), first + int(np.searchsorted(keys, len(turns) << 32))
        their_node[meshed], their_slot[meshed] = first + ghost, (first + ghost) * size + their_slot[meshed] % size
        their_slot[~meshed] = nodes * size + np.arange(np.count_nonzero(~meshed))
        halo = Halo(
            matrix.team, {rank: slots[rows] for rank, rows in numbering.halo.offers.items()}, numbering.halo.counts
        )
        length = nodes * size + int(np.count_nonzero(~meshed))
        return cls(np.concatenate([slots, their_slot]), np.concatenate([node, their_node]), nodes, early, length, halo)


def turns_of(matrix: Rows) -> Array:
    """The colour of each rank."""
    if matrix.team.size == 1:
        return np.zeros(1, np.int32)
    return _coloured(csr_array(matrix.team.gather((matrix.numbering.halo.counts > 0).astype(np.int32))))


def _coloured(graph: csr_array) -> Array:
    graph = graph + graph.T
    return mesh.colour_greedily(graph.indptr.astype(np.int64), graph.indices.astype(np.int32))


def lay_out(overlap: Overlap, topology: Topology, component: Array, second: Array, pool: Pool) -> Layout:
    matrix, size = overlap.matrix, topology.components
    rows, node, component, chunk = _nodes_in_chunks(overlap, topology, component, second)
    late = np.zeros(len(chunk), bool)
    late[node[_waiting(matrix)[rows]]] = True
    chunk = (2 * chunk + late).astype(np.int32)
    colour = _colour_chunks(matrix, rows, chunk[node], int(chunk.max(initial=0)) + 1, pool)
    first_late = int(colour.max()) + 1
    colour[1::2] += first_late

    starts, members = mesh.members_of(chunk, len(colour))
    sequence = np.argsort(colour, kind="stable")
    sequence = sequence[np.diff(starts)[sequence] > 0]
    lengths, position = np.diff(starts)[sequence], np.empty(len(chunk), np.int64)
    position[members[ranges(starts[sequence], lengths)]] = np.arange(len(chunk))
    slots, constraints = np.empty(matrix.count, np.int32), np.flatnonzero(overlap.roles[overlap.own] == CONSTRAINT)
    slots[rows], slots[constraints] = position[node] * size + component, len(chunk) * size + np.arange(len(constraints))
    used, counts = np.unique(colour[sequence], return_counts=True)
    chunks, colours = (starts_of(some).astype(np.int32) for some in (lengths, counts))
    return Layout(size, slots, chunks, colours, int(np.searchsorted(used, first_late)))


def _nodes_in_chunks(overlap: Overlap, topology: Topology, component: Array, second: Array) -> tuple[Array, ...]:
    """The own rows that are smoothed, with their nodes and components, and each node's chunk.

    A group makes as many nodes as it has unknowns of one component. The held unknowns come last, packed into nodes.
    """
    groups, size, own, target = topology.groups, topology.components, overlap.own, PARAMETERS.chunk_entries
    weight = np.diff(work_of(overlap.indptr, groups.starts, groups.members))
    order, chunk = mesh.grow_chunks(groups.indptr, groups.indices, topology.vertex.view("u1"), weight, target)
    sizes = groups.sizes[order]
    rows, place = (
        groups.members[ranges(groups.starts[order], sizes)],
        np.repeat(np.arange(len(order), dtype="i8"), sizes),
    )
    mine, later = (rows >= own.start) & (rows < own.stop), second[rows]
    mine = np.concatenate([np.flatnonzero(mine & ~later), np.flatnonzero(mine & later)])
    rows, place, component = rows[mine] - own.start, place[mine], component[rows[mine]]
    repeat, depth = mesh.count_repeats(place * size + component, len(order) * size), np.zeros(len(order), np.int32)
    np.maximum.at(depth, place, repeat + 1)
    node, chunk = starts_of(depth)[place] + repeat, np.repeat(chunk, depth)

    held = np.flatnonzero(overlap.roles[own] == HELD)
    held_node, held_component = np.divmod(np.arange(len(held)), size)
    held_chunk = np.unique(held_node) * size // target + int(chunk.max(initial=-1)) + 1
    pairs = (rows, held), (node, len(chunk) + held_node), (component, held_component), (chunk, held_chunk)
    return tuple(map(np.concatenate, pairs))


def _waiting(matrix: Rows) -> Array:
    """The rows that are coupled to a rank of a lower colour."""
    if matrix.team.size == 1:
        return np.zeros(matrix.count, bool)
    turns, numbering = turns_of(matrix), matrix.numbering
    earlier = turns[owners_of(numbering.offsets, numbering.names())] < turns[matrix.team.rank]
    return np.diff(starts_of(earlier[matrix.indices])[matrix.indptr]) > 0


def _colour_chunks(matrix: Rows, rows: Array, chunk: Array, count: int, pool: Pool) -> Array:
    label = np.full(matrix.numbering.known, -1, np.int32)
    label[rows] = chunk
    starts, places = mesh.members_of(chunk, count)
    members = rows[places].astype(np.int32)  # node by node, so that equal rows are read once
    work = work_of(matrix.indptr, starts, members)
    indptr, indices = rows_from(pool, mesh.quotient, work, matrix.indptr, matrix.indices, label, starts, members, count)
    return _coloured(csr_array((np.ones(len(indices), np.int8), indices, indptr), (count, count)))
