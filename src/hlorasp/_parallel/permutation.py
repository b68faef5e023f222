"""A permutation of items that are distributed by blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array, inverse_of
from .halo import Halo
from .rows import Numbering
from .team import Team


@dataclass(frozen=True, eq=False)
class Permutation:
    move: Halo | None  # brings each rank the items that it takes, unless it has them all
    places: Array  # of each own item's source among those

    @classmethod
    def of(cls, numbering: Numbering, sources: Array) -> Permutation:
        """Own item i takes the item with the global number sources[i]."""
        local = sources - np.int64(numbering.first)
        if numbering.team.all(((local >= 0) & (local < numbering.own)).all()):
            return cls(None, local.astype(np.int32))
        order = np.argsort(sources).astype(np.int32)
        return cls(Halo.plan(numbering.team, numbering.offsets, sources[order]), inverse_of(order))

    def take(self, values: Array) -> Array:
        taken: Array = (values if self.move is None else self.move.pull(values))[self.places]
        return taken

    def give_back(self, values: Array) -> Array:
        """The inverse of `take`."""
        values = values[inverse_of(self.places)]
        return values if self.move is None else self.move.push_back(values, len(values))


def count_cycles(team: Team, targets: Array) -> int:
    """In the permutation that takes each own item to a global number: those whose least item is an own one."""
    offsets = team.offsets(len(targets))
    least = own = offsets[team.rank] + np.arange(len(targets))
    for _ in range(int(offsets[-1]).bit_length()):  # each round doubles the stretch of its cycle that an item has seen
        order = np.argsort(targets)
        ahead = Halo.plan(team, offsets, targets[order]).pull(np.column_stack([least, targets]))[inverse_of(order)]
        least, targets = np.minimum(least, ahead[:, 0]), ahead[:, 1]
    return int(np.count_nonzero(least == own))
