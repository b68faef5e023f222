"""All levels on several ranks: within each rank as on one, and then up the tree of the ranks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._analysis.scaled import Scaled
from ..._base.types import Array, inverse_of, ranges
from ..._factor.choice import Choice
from ..._fronts.contribution import Contribution, assemble
from ..._fronts.executor import Executor
from ..._fronts.groups import common_depth, groups_at, height, own_group
from ..._fronts.levels import Chunk, LevelLog, PendingLevel
from ..._fronts.route import Roster, Route, find
from ..._fronts.shared import SharedFront
from ..._kernels.dissection.multifrontal import Eliminator
from ..._kernels.memory import return_free_pages
from ..._kernels.workspace import Workspace
from ..._parallel.team import Team
from ..analysis import Dissection
from ..bottom import eliminate_interiors, renumber
from ..compression import compress
from ..levels import due_merges, merge_neighbours, require_hope
from ..parameters import PARAMETERS
from ..subdomains import first_size
from .clusters import shared_interface
from .top import Top

_WORTH_RETURNING = 1 << 22  # bytes of the matrix
_NONE = np.zeros(0, np.int64)


def eliminate_on_ranks(
    dissection: Dissection,
    top: Top,
    scaled: Scaled,
    choice: Choice,
    modes: Array | None,
    executor: Executor,
    log: LevelLog,
) -> None:
    """At an `eps` of 0, each rank has a single subdomain and nothing is compressed.

    A compression needs all ranks. Otherwise a group waits only for its halves, so groups may be at different depths.
    """
    team, largest, eps = (
        executor.team,
        first_size(scaled.traits.unknowns),
        (choice.eps or 0.0) * dissection.can_compress,
    )
    climb = _Climb(scaled, eps, executor, log)
    joined, compressing = climb.eliminate_interiors(dissection, top, largest, modes), eps > 0
    while compressing and team.any(len(joined)):
        turns = inverse_of(np.argsort(joined, kind="stable"))
        largest, due = due_merges(joined, largest, scaled)
        executor.agree()
        climb.compress(range(team.rank, team.rank + 1), turns, due)
        require_hope(choice, executor)
        joined = joined[~due]
    for depth in reversed(range(height(team.size))):
        half, group = own_group(team, depth + 1), own_group(team, depth)
        if compressing:
            executor.agree()
            if compressing := _compression_pays(top, climb.size, depth + 1, team):
                climb.compress(half, _NONE, None)
        executor.among(group, climb.merge, half, group)
    executor.agree()
    climb.route.align()


def _compression_pays(top: Top, size: int, depth: int, team: Team) -> bool:
    """For the groups of a depth, whose own has `size` unknowns on its boundary.

    All ranks wait for the owner of the largest cluster, whereas they share the fronts that it would make smaller.
    """
    above = np.unique(groups_at(team.size, depth)[0])[1:] - 1  # the fronts that are left, by their groups' middles
    if len(above) < PARAMETERS.last_merges or depth == height(team.size):
        return len(above) >= PARAMETERS.last_merges
    group = own_group(team, depth)
    exact = top.fronts[1, (group.start + group.stop) // 2 - 1] if len(group) > 1 else len(top.keep)
    sizes = team.sum([float(size), exact])
    cluster = sizes[0] / team.size / 2  # on average; a subdomain has several faces, of which some are small
    shrunk = sizes[0] / max(sizes[1], 1)
    return bool(top.flops[above].sum() * shrunk**3 / team.size > PARAMETERS.waiting_flops * cluster**3)


class _Climb:
    """This rank's subdomains, or its group's contribution block, from level to level."""

    _subdomains: list[Any]  # of the kernels, or one contribution block
    _roster: Roster

    def __init__(self, scaled: Scaled, eps: float, executor: Executor, log: LevelLog) -> None:
        self._log = log
        self._scaled, self._eps, self._executor, self._team = scaled, eps, executor, executor.team
        rows = np.arange(scaled.matrix.count)
        log.levels.append(PendingLevel(rows.astype(np.int32), rows, [], [], 0, opens=True))  # it eliminates none
        self.route = Route(executor.team, log, scaled.matrix.numbering.own_names(), rows)

    @property
    def size(self) -> int:
        return len(self._roster.names)

    def eliminate_interiors(self, dissection: Dissection, top: Top, largest: float, modes: Array | None) -> Array:
        """Returns the size of the smallest part that holds each two consecutive subdomains."""
        executor, log, share = self._executor, self._log, top.share
        tree, ends, joined = dissection.tree, None, _NONE
        if self._eps:
            tree, ends, joined = dissection.subdomains(largest, Workspace(executor.budget))
        matrix = top.take_matrix(self._scaled, tree)
        roster = Roster(share.names, share.spans, None if modes is None else share.halo.pull(modes)).take(tree.order)
        join = self.route.join_to(roster.names, share.first_holders)
        if self._scaled.matrix.nbytes > _WORTH_RETURNING:
            return_free_pages()  # those of the analysis

        def alone() -> None:
            self._subdomains = eliminate_interiors(tree, ends, matrix, executor, log)
            level = log.levels[-1]
            self.route.enter(level, join, roster.names, level.outputs)
            self._roster = roster.take(level.outputs)

        executor.budget.reserve(matrix.matrix.nbytes)
        executor.among(own_group(self._team, height(self._team.size)), alone)
        executor.budget.refund(matrix.matrix.nbytes)
        return joined

    def compress(self, group: range, turns: Array, due: Array | None) -> None:
        """And then merge this rank's subdomains that are `due`."""
        log = self._log
        executor, route, offsets = self._executor, self.route, self._scaled.matrix.numbering.offsets
        interface, owners = shared_interface(self._subdomains, turns, self._roster, offsets, group, executor)
        roster, own = self._roster.take(interface.inputs), interface.sharing.own
        transforms, ranks = compress(self._subdomains, interface, self._eps, roster.modes, executor)
        log.report(0.7)
        fronts: list[list[list[Chunk]]] = []
        if due is not None:
            self._subdomains, fronts = merge_neighbours(self._subdomains, np.where(due, turns, -1), interface, executor)
        left = renumber(self._subdomains)
        foreign = np.flatnonzero(np.repeat(owners != self._team.rank, interface.sizes))
        level = PendingLevel(_NONE, np.union1d(left, foreign), transforms, fronts, len(own), ranks[own], "compression")
        targets = np.repeat(owners, interface.sizes)[find(roster.names, route.names)]
        carried = ranges(interface.starts[own], ranks[own]) if due is None else left
        route.enter(level, route.join_to(roster.names, targets), roster.names, carried)
        log.add(level)
        self._roster = roster.take(left)

    def merge(self, half: range, group: range) -> None:
        """Sum the contribution blocks of the group's halves, and eliminate what no other group holds."""
        executor, contribution = self._executor, Contribution.of(self._subdomains.pop())
        roster = self._with_other_half(half, group)
        positions = find(roster.names, self._roster.names)[contribution.slots]
        inner = (roster.spans[:, 0] >= group.start) & (roster.spans[:, 1] < group.stop)
        front = SharedFront(len(inner), int(inner.sum()), group, executor, self._log)
        piece = assemble(contribution, positions, front.layout, executor)

        def work(eliminator: Eliminator, _: None) -> None:
            self._subdomains.append(front.eliminate(eliminator, piece))

        chunks = executor.eliminate(work, [None], len(inner))
        self.route.visit_owners(front, chunks, roster.names, group)
        self._roster = roster.take(renumber(self._subdomains))

    def _with_other_half(self, half: range, group: range) -> Roster:
        """The slots of both halves, in their order of elimination."""
        team, roster = self._team, self._roster
        others = [rank for rank in group if rank not in half][team.rank - half.start :: len(half)]

        def both(own: Array) -> Array:
            theirs = team.exchange(dict.fromkeys(others, own.ravel()), own.dtype).values()
            return np.concatenate([own, *(part.reshape(-1, *own.shape[1:]) for part in theirs)])

        roster = Roster(both(roster.names), both(roster.spans), None if roster.modes is None else both(roster.modes))
        roster = roster.take(np.unique(roster.names, return_index=True)[1])
        return roster.take(np.argsort(-common_depth(team.size, *roster.spans.T), kind="stable"))
