"""The clusters that ranks share. One of their holders, the *owner*, sums their blocks and finds their transforms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.types import Array, ranges
from ..._fronts.contribution import Contribution, Layout, assemble
from ..._fronts.executor import Executor
from ..._fronts.groups import common_depth, grid_of, height
from ..._fronts.parameters import PARAMETERS as FRONTS
from ..._fronts.route import Roster, find
from ..._kernels.dissection.subdomain import Subdomain
from ..._parallel.halo import Halo, by_rank
from ..._parallel.team import Team
from ..interface import Interface, Link, Sharing, Side, find_clusters, subdomain_keys
from ..parameters import PARAMETERS
from .tiles import Tiles

_FEW_RANKS = 4  # with no more, the first holder of a cluster is too often the same


class Directory:
    """Sums over the groups that hold an unknown, made by the rank that has its row."""

    def __init__(self, team: Team, offsets: Array, names: Array, shared: Array, group: range) -> None:
        self._slots = np.flatnonzero(shared)[np.argsort(names[shared])]
        self._halo, self._speaks = Halo.plan(team, offsets, names[self._slots]), team.rank == group.start
        self._rows = offsets[team.rank + 1] - offsets[team.rank]

    def sum(self, values: Array) -> Array:
        totals, result = np.zeros(self._rows, values.dtype), values.copy()
        self._halo.push(values[self._slots] * self._speaks, totals)
        result[self._slots] = self._halo.pull(totals)
        return result


def shared_interface(
    subdomains: list[Subdomain | Contribution],
    turns: Array,
    roster: Roster,
    offsets: Array,
    group: range,
    executor: Executor,
) -> tuple[Interface, Array]:
    """The interface of a rank's subdomains, or of a group's contribution block, which this sorts.

    Also the owner of each cluster.
    """
    team, (low, high) = executor.team, roster.spans.T
    shared = (low < group.start) | (high >= group.stop)
    directory = Directory(team, offsets, roster.names, shared, group)
    keys = directory.sum(subdomain_keys(subdomains, len(shared), group.start))
    later = np.where(shared, len(turns) + height(team.size) - common_depth(team.size, low, high), -1)
    interface = find_clusters(subdomains, turns, keys, (roster.names, later))
    leaders = interface.inputs[interface.starts[:-1]]
    keys = (keys[leaders] >> np.uint64(1)).astype(np.int64)

    chosen = np.where((keys & 1 == 1) & (team.size <= _FEW_RANKS), high[leaders], low[leaders])
    ours = np.flatnonzero((chosen >= group.start) & (chosen < group.stop))
    owners = np.zeros(len(shared), np.int64)
    owners[leaders[ours[np.argsort(-interface.sizes[ours], kind="stable")]]] = np.resize(group[::-1], len(ours))
    owners = directory.sum(owners)[leaders]

    involved, tiles = np.ones(len(owners), bool), None
    if isinstance(contribution := subdomains[0], Contribution):
        (interface, involved), tiles = (
            _sort_block(contribution, interface, group, executor),
            Tiles(executor.arithmetic.kind),
        )
    every, with_blocks = (_lists(team, keys, owners, some) for some in (np.ones_like(involved), involved))
    sharing = Sharing(
        np.flatnonzero(owners == team.rank), _link(team, *every, np.arange(len(owners) + 1)),
        _link(team, *every, interface.starts), _link(team, *with_blocks, interface.offsets), tiles,
    )  # fmt: skip
    return replace(interface, sharing=sharing), owners


def _sort_block(
    contribution: Contribution, interface: Interface, group: range, executor: Executor
) -> tuple[Interface, Array]:
    """Deal whole clusters, the largest first. Also returns which clusters this rank has tiles of."""
    count, sizes = len(contribution.slots), interface.sizes
    grid = grid_of(group, min(PARAMETERS.compressing_ranks, count * count // FRONTS.least_piece))
    lines = np.array([_deal(sizes, length) for length in grid.shape])
    layout = Layout(grid, np.repeat(lines, sizes, axis=1))
    contribution.pieces = [assemble(contribution, interface.sides[0].slots, layout, executor)]
    contribution.slots = slots = np.arange(count, dtype=np.int32)
    rows, columns = lines == np.array(layout.place_of(executor.team.rank))[:, None]
    involved = (rows & (np.cumsum(columns) > 0)) | (columns & (np.cumsum(rows[::-1])[::-1] > 0))
    return replace(interface, sides=[Side(slots, slots, slots, np.arange(len(sizes)))]), involved


def _deal(sizes: Array, count: int) -> Array:
    lines, loads = np.zeros(len(sizes), np.int64), np.zeros(count)
    for cluster in np.argsort(-sizes, kind="stable"):
        lines[cluster] = line = loads.argmin()
        loads[line] += sizes[cluster]
    return lines


def _lists(team: Team, keys: Array, owners: Array, wanted: Array) -> tuple[dict[int, Array], dict[int, Array]]:
    """By rank: its clusters that this one wants, and this one's that it wants."""
    remote = np.flatnonzero(wanted & (owners != team.rank))
    theirs = {rank: remote[part] for rank, part in by_rank(owners[remote], team.size).items()}
    asked = team.exchange({rank: keys[clusters] for rank, clusters in theirs.items()}, np.int64)
    return theirs, {rank: find(keys, some) for rank, some in asked.items()}


def _link(team: Team, theirs: dict[int, Array], ours: dict[int, Array], starts: Array) -> Link:
    """For an array in which cluster c has the items from starts[c] on."""
    lengths, counts = np.diff(starts), np.zeros(team.size, np.int64)
    for rank, clusters in theirs.items():
        counts[rank] = lengths[clusters].sum()
    wanted = np.concatenate([np.zeros(0, np.int64), *theirs.values()])
    offers = {rank: ranges(starts[clusters], lengths[clusters]) for rank, clusters in ours.items()}
    return Link(ranges(starts[wanted], lengths[wanted]), Halo(team, offers, counts))
