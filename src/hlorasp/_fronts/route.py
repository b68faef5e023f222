"""The way of a vector through the levels. Ranks that hold one unknown each have a summand of its right-hand side."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._factor.factor import Join
from .._parallel.halo import Halo, by_rank
from .._parallel.team import Team
from .levels import Chunk, LevelLog, PendingLevel
from .shared import SharedFront

_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Roster:
    """What is known of each of a rank's slots. A coarse unknown inherits from the one whose place it takes."""

    names: Array
    spans: Array  # the first and the last rank that held it at the bottom
    modes: Array | None

    def take(self, slots: Array) -> Roster:
        return Roster(self.names[slots], self.spans[slots], None if self.modes is None else self.modes[slots])


def find(names: Array, wanted: Array) -> Array:
    """The positions of some of the names."""
    order = np.argsort(names, kind="stable")
    return order[np.searchsorted(names, wanted, sorter=order)].astype(np.int32)


class Route:
    """Its methods are collective."""

    def __init__(self, team: Team, log: LevelLog, names: Array, slots: Array) -> None:
        """It begins with the summands in these slots of the level below."""
        self._log, self._team, self._slots, self.names = log, team, slots.astype(np.int32), names

    def join_to(self, names: Array, targets: Array) -> Join:
        """The way to a level whose slots have `names`. The summands in hand go to the ranks `targets`."""
        team = self._team
        stays = targets == team.rank
        gone = np.flatnonzero(~stays)
        parts = {rank: gone[part] for rank, part in by_rank(targets[gone], team.size).items()}
        arrived = team.exchange({rank: self.names[part] for rank, part in parts.items()}, np.int64)
        offers = {rank: find(names, some) for rank, some in arrived.items()}
        halo = Halo(team, offers, np.bincount(targets[gone], minlength=team.size))
        sent = self._slots[np.concatenate([gone[:0], *parts.values()])]
        return Join(self._slots[stays], find(names, self.names[stays]), sent, halo)

    def enter(self, level: PendingLevel, join: Join, names: Array, carried: Array) -> None:
        """Go that way. The level's `carried` slots are in hand afterwards."""
        level.join, level.inputs = join, np.arange(len(names), dtype=np.int32)
        self._slots, self.names = carried.astype(np.int32), names[carried]

    def visit_owners(self, front: SharedFront, chunks: list[list[Chunk]], names: Array, group: range) -> None:
        """Add a level for each owner, which hands the vector on to the next."""
        rank = self._team.rank
        owners = front.owners or [rank]  # without pivots, the summands stay where they are
        for before, owner in zip([None, *owners], owners, strict=False):
            own = _NONE if owner != rank else names if front.owners else self.names
            slots, counts = np.arange(len(own)), rank == group.start and before is None
            level = PendingLevel(_NONE, slots, [], [], int(counts), _NONE, "shared", opens=owner != owners[-1])
            if owner == rank and front.owners:
                level.outputs, level.fronts, slots = np.delete(slots, front.eliminated), [chunks], front.left
            pair = group if before is None else range(before, owner + 1, owner - before)
            with self._team.among(pair if rank in pair else range(rank, rank + 1)):
                self.enter(level, self.join_to(own, np.full(len(self.names), owner)), own, slots)
            self._log.add(level)

    def align(self) -> None:
        """Give all ranks as many levels, although fronts of one depth may differ in their numbers of owners."""
        levels = self._log.levels
        ends = np.flatnonzero([not level.opens for level in levels]) + 1
        starts = np.append(0, ends[:-1])
        for at, missing in zip(starts[::-1], (self._team.max(ends - starts) - (ends - starts))[::-1], strict=True):
            for _ in range(missing):
                levels.insert(at, self._detour(levels[at]))

    def _detour(self, level: PendingLevel) -> PendingLevel:
        """A level to go before this one, which only passes on what that takes from below."""
        join, team = level.join, self._team
        assert join is not None
        taken, silent = np.append(join.kept, join.sent), Halo(team, {}, np.zeros(team.size, np.int64))
        slots = np.arange(len(taken), dtype=np.int32)
        level.join = replace(join, kept=slots[: len(join.kept)], sent=slots[len(join.kept) :])
        way = Join(taken, slots, slots[:0], silent)
        return PendingLevel(slots, slots.astype(np.int64), [], [], 0, _NONE, "shared", opens=True, join=way)
