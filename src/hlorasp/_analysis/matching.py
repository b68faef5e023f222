"""The column permutation that puts large entries on a weak diagonal."""

import numpy as np

from .._base.types import Array
from .._kernels import transversal
from .._parallel.halo import Halo
from .._parallel.permutation import Permutation
from .._parallel.rows import Numbering, Rows, send_to_owners
from .._parallel.threads import Pool
from . import augmenting
from .scaling import Scaling, scaled_entries

_WEAK_DIAGONAL = 0.1  # of the largest entry in its equilibrated row
_WEAK_MATCH = 1e-3  # a matched entry below this calls for the matching's own scaling
_SAFE_SCALES = 1e-250, 1e250


def match_to_diagonal(
    matrix: Rows, diagonal: Array, scaling: Scaling, pool: Pool
) -> tuple[Permutation | None, Scaling]:
    """For each row the column that should be its diagonal, or None if the diagonal is strong enough.

    The matching maximizes the product of the entries. If the scaling leaves a matched entry small, the matching's
    dual variables correct it.
    """
    team, numbering = matrix.team, matrix.numbering
    if team.all((np.abs(diagonal) * scaling.rows * scaling.columns >= _WEAK_DIAGONAL).all()):
        return None, scaling
    sizes = matrix.with_data(np.abs(scaled_entries(matrix, scaling.rows, scaling.columns, matrix.data.dtype, pool)))
    sizes = sizes.select(sizes.data > 0)
    costs = sizes.with_data(-np.log(sizes.data))
    if team.size == 1:
        columns, row_prices, column_prices = transversal.cheapest_matching(costs.indptr, costs.indices, costs.data)
    else:
        columns, row_prices, column_prices = augmenting.cheapest_matching(costs)
    complete = team.all((columns >= 0).all())
    if not complete:
        columns[columns < 0] = _unmatched_columns(numbering, columns)
    matching = Permutation.of(numbering, columns)
    if complete and team.max((row_prices + matching.take(column_prices)).max(initial=0)) > -np.log(_WEAK_MATCH):
        with np.errstate(over="ignore", under="ignore"):
            priced = Scaling(scaling.rows * np.exp(row_prices), scaling.columns * np.exp(column_prices))
        if team.all(all(((_SAFE_SCALES[0] < scale) & (scale < _SAFE_SCALES[1])).all() for scale in priced)):
            scaling = priced
    return matching if team.any((columns != numbering.own_names()).any()) else None, scaling


def _unmatched_columns(numbering: Numbering, columns: Array) -> Array:
    """One for each own row that has none."""
    team, (taken,) = numbering.team, send_to_owners(numbering, columns[columns >= 0].astype(np.int64))
    left = np.setdiff1d(numbering.own_names(), taken)
    wanted = team.offsets(int(np.count_nonzero(columns < 0)))[team.rank : team.rank + 2]
    return Halo.plan(team, team.offsets(len(left)), np.arange(*wanted)).pull(left)
