"""The analysis above the ranks' subdomains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..._analysis.scaled import Scaled
from ..._analysis.symmetry import Sides
from ..._base.types import Array
from ..._fronts.groups import common_depth, groups_at, height
from ..._kernels.memory import Budget
from ..._parallel.team import Team
from ..._parallel.threads import Pool
from ..tree import Tree, front_entries, front_flops
from .separators import separate
from .share import Share, find_shares


@dataclass(frozen=True, eq=False)
class Top:
    share: Share
    keep: Array  # the share's unknowns that other ranks hold too, in their order of elimination
    fronts: Array  # a column for each group: pivots, boundary unknowns, and all the unknowns within
    ready: WeakKeyDictionary[Scaled, Scaled]  # the share of the matrix that was analysed, until that is factored

    @property
    def flops(self) -> Array:
        return front_flops(*self.fronts[:2])

    @property
    def entries(self) -> Array:
        return front_entries(*self.fronts[:2])

    def take_matrix(self, scaled: Scaled, tree: Tree) -> Scaled:
        """This rank's share. It is a copy, so it keeps only what the fronts read: of each row, the later columns."""
        own = self.ready.pop(scaled, None) or self.share.matrix_of(scaled)
        sides, stages = own.take_sides(), np.minimum(tree.slots, tree.first[-1], dtype=np.int32, casting="unsafe")
        later = stages.take(own.matrix.indices) >= np.repeat(stages, np.diff(own.matrix.indptr))
        matrix = own.matrix.select(later)
        return replace(
            own, matrix=matrix, sides=Sides(matrix, sides.transposed[later] if own.kind == "general" else matrix.data)
        )


def analyse_top(scaled: Scaled, budget: Budget, pool: Pool) -> tuple[Top, Scaled]:
    """Also returns this rank's share of the matrix."""
    matrix = scaled.pattern()
    team, share = matrix.team, find_shares(matrix, *separate(matrix, scaled.system.move is not None, budget, pool))
    keep = np.flatnonzero(share.spans[:, 0] < share.spans[:, 1])
    keep = keep[np.argsort(-common_depth(team.size, *share.spans[keep].T), kind="stable")]
    own = share.matrix_of(scaled)
    return Top(share, keep, _count_fronts(share, team), WeakKeyDictionary({scaled: own})), own


def _count_fronts(share: Share, team: Team) -> Array:
    """A group goes by its middle rank, and only ranks from 1 on are the middle of one."""
    lengths = np.diff(share.starts)
    depths = common_depth(team.size, share.first_holders, share.holders[share.starts[1:] - 1])
    within, table = np.bincount(share.first_holders[lengths == 1], minlength=team.size), np.zeros((3, team.size))
    shared = np.repeat(lengths > 1, lengths)
    rows, holders = np.repeat(np.arange(len(lengths)), lengths)[shared], share.holders[shared]
    for depth in range(height(team.size)):
        first, last = groups_at(team.size, depth)
        middles = np.where(last - first > 1, (first + last) // 2, 0)
        held, groups = np.divmod(np.unique(rows * team.size + middles[holders]), team.size)
        table[0] += np.bincount(groups, depths[held] == depth, team.size)
        table[1] += np.bincount(groups, depths[held] < depth, team.size)
        table[2] += np.bincount(middles, within, team.size)
    fronts: Array = team.sum(table)[:, 1:]
    return fronts
