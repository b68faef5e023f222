"""Large entries for the pivots where the diagonal is weak: by permuting the columns, or by pairing the unknowns."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels import checks, transversal
from .._parallel.halo import Halo
from .._parallel.permutation import Permutation
from .._parallel.rows import Numbering, Rows, send_to_owners
from .._parallel.threads import Pool
from . import augmenting
from .parameters import PARAMETERS
from .scaling import Scaling
from .symmetry import Sides


class _Matching(NamedTuple):
    columns: Array  # of each own row by global number, or -1
    prices: tuple[Array, Array] | None  # logarithms that scale the matched entries to one, and none above; if complete


def match_to_diagonal(
    matrix: Rows, sides: Sides, diagonal: Array, scaling: Scaling, kept: Permutation | None, pool: Pool
) -> tuple[Permutation | None, Scaling]:
    """For each row the column that should be its diagonal, or None if pivoting will cope with the diagonal as it is.

    The matching maximizes the product of the entries. If the scaling leaves a matched entry small, the matching's
    dual variables correct it. One that is `kept` from another matrix with this pattern stays while it is good.
    """
    team, numbering = matrix.team, matrix.numbering
    if kept is None:
        weak, starved = _count_starved(sides, diagonal, scaling, pool)
        if starved <= PARAMETERS.few_starved * weak:
            return None, scaling
    else:
        partners = numbering.to_local(kept.take(numbering.own_names()))
        if team.all((_sizes_at(matrix, scaling, partners) >= PARAMETERS.weak_match).all()):
            return kept, scaling
    columns, prices = _largest_product(matrix, scaling, pool)
    if prices is None:
        columns[columns < 0] = _unmatched_columns(numbering, columns)
    matching = Permutation.of(numbering, columns)
    if prices and team.max((prices[0] + matching.take(prices[1])).max(initial=0)) > -np.log(PARAMETERS.weak_match):
        scaling = _corrected(matrix, scaling, *prices)
    if kept is not None and _are_good(_sizes_at(matrix, scaling, partners), PARAMETERS.weak_match, numbering):
        return kept, scaling
    return matching if team.any((columns != numbering.own_names()).any()) else None, scaling


def pair_up(
    sides: Sides, diagonal: Array, scaling: Scaling, kept: Array | None, pool: Pool
) -> tuple[Array | None, Scaling]:
    """For a symmetric matrix: each unknown's mate in a 2 x 2 pivot, or itself; and a scaling in which those are stable.

    Pairs cost fill, so there are none unless many pivots would be delayed without. Those `kept` from another matrix
    with this pattern stay while they are good. Mates lie on one rank.
    """
    matrix = sides.rows
    if _count_starved(sides, diagonal, scaling, pool)[1] <= PARAMETERS.few_starved * matrix.numbering.total:
        return kept, scaling
    columns, prices = _largest_product(matrix, scaling, pool)
    if prices:
        mean = (prices[0] + prices[1]) / 2
        scaling = Scaling(scale := _corrected(matrix, scaling, mean, mean).rows, scale)
    sizes = np.abs(diagonal) * scaling.rows * scaling.columns
    if kept is not None and _are_good(
        np.maximum(sizes, _sizes_at(matrix, scaling, kept)), PARAMETERS.weak, matrix.numbering
    ):
        return kept, scaling
    local = matrix.numbering.to_local(columns)
    local[local >= matrix.count] = -1
    return transversal.pair_along_cycles(local, sizes, PARAMETERS.weak), scaling


def _count_starved(sides: Sides, diagonal: Array, scaling: Scaling, pool: Pool) -> tuple[int, int]:
    """The unknowns with a weak diagonal, and those of them that cannot count on a strong neighbour to fill it.

    A strong unknown is shared evenly among the weak ones that it is coupled to. A pressure has two velocities or more
    to itself. The multiplier of a state equation has one state at best, and must be eliminated along with that.
    """
    matrix, team, halo = sides.rows, sides.rows.team, sides.rows.numbering.halo
    strong = np.abs(diagonal) * scaling.rows * scaling.columns >= PARAMETERS.weak
    if not (weak := int(team.sum(np.count_nonzero(~strong)))):
        return 0, 0
    arrays = matrix.indptr, matrix.indices, matrix.data, sides.transposed, *halo.extend_all(*scaling)

    def sums(wanted: Array, weights: Array) -> Array:
        out = np.empty(matrix.count)
        rest = PARAMETERS.weak**2, wanted.view(np.uint8), halo.extend(weights), out
        pool.over_rows(checks.sum_couplings, matrix.count, *arrays, *rest, smallest=matrix.grain)
        return out

    supplies = sums(~strong, strong / np.maximum(sums(strong, 1.0 - strong), 1))
    return weak, int(team.sum(np.count_nonzero(~strong & (supplies < PARAMETERS.least_supply))))


def _sizes_at(matrix: Rows, scaling: Scaling, columns: Array) -> Array:
    """Of one scaled entry in each row. A column of -1 has none."""
    entries = transversal.sizes_at(matrix.indptr, matrix.indices, matrix.data, columns)
    sizes: Array = entries * scaling.rows * matrix.numbering.halo.extend(scaling.columns)[columns]
    return sizes


def _are_good(pivots: Array, least: float, numbering: Numbering) -> bool:
    """Whether delaying the weak ones costs less than a new ordering."""
    return bool(numbering.team.sum(np.count_nonzero(pivots < least)) <= PARAMETERS.few_stale * numbering.total)


def _largest_product(matrix: Rows, scaling: Scaling, pool: Pool) -> _Matching:
    unit, costs = PARAMETERS.cost_unit, np.empty(len(matrix.data))
    arrays = matrix.indptr, matrix.indices, matrix.data, scaling.rows, matrix.numbering.halo.extend(scaling.columns)
    pool.over_rows(transversal.costs_of, matrix.count, *arrays, unit, costs, smallest=matrix.grain)
    graph = matrix.with_data(costs)
    graph = graph if costs.max(initial=0) < np.inf else graph.select(costs < np.inf)
    if matrix.team.size == 1:
        columns, *prices = transversal.cheapest_matching(graph.indptr, graph.indices, graph.data)
    else:
        columns, *prices = augmenting.cheapest_matching(graph)
    return _Matching(columns, (unit * prices[0], unit * prices[1]) if matrix.team.all((columns >= 0).all()) else None)


def _corrected(matrix: Rows, scaling: Scaling, row_prices: Array, column_prices: Array) -> Scaling:
    """Unless that leaves the range of the numbers."""
    with np.errstate(over="ignore", under="ignore"):
        priced = Scaling(scaling.rows * np.exp(row_prices), scaling.columns * np.exp(column_prices))
    safe = all(((1 / PARAMETERS.largest_scale < scale) & (scale < PARAMETERS.largest_scale)).all() for scale in priced)
    return priced if matrix.team.all(safe) else scaling


def _unmatched_columns(numbering: Numbering, columns: Array) -> Array:
    """One for each own row that has none."""
    team, (taken,) = numbering.team, send_to_owners(numbering, columns[columns >= 0].astype(np.int64))
    left = np.setdiff1d(numbering.own_names(), taken)
    wanted = team.offsets(int(np.count_nonzero(columns < 0)))[team.rank : team.rank + 2]
    return Halo.plan(team, team.offsets(len(left)), np.arange(*wanted)).pull(left)
