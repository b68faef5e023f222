"""The plainest calls on small systems, answered by one kernel. None means that the general path must answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.types import Array
from .._factor.factored import Factored
from .._kernels.direct import Banded, Swept
from .._parallel.threads import Pool
from .system import DEFAULT_RTOL
from .units import units_of

_MOST_FLOPS = 2e7  # of a band's LU: they take about as long as the general path's Python
_MOST_STORED = 100_000  # entries of a matrix whose band is worth measuring
_MOST_SWEPT = 3_000_000  # entries of a factor, beyond which the Python no longer counts
_NO_ROWS = np.zeros(0, np.int64)


def solve_by_band(A: Any, b: Any, rtol: Any, keywords: Mapping[str, Any]) -> Array | None:
    """For `solve`, where no factorization is handed out."""
    form = getattr(A, "format", None)
    if form not in ("csr", "csc") or type(A).__module__[:6] != "scipy." or not _leaves_it_to_us(keywords):
        return None
    values, indices, indptr = A.data, A.indices, A.indptr
    if len(values) > _MOST_STORED or not _is_plain(b, len(indptr) - 1, values.dtype, rtol) or A.shape != (len(b),) * 2:
        return None
    if indices.dtype != np.int32 and not np.array_equal(indices, indices := indices.astype(np.int32)):
        return None
    if not all(part.ndim == 1 and part.flags.carray for part in (values, indices)):
        values, indices = values.ravel().copy(), indices.ravel().copy()
    band = Banded(indptr.astype(np.int64), indices, values, form == "csc", _MOST_FLOPS)
    return _shaped(band.solve(np.array(b, order="C"), rtol or DEFAULT_RTOL["d"]), b) if band.ready else None


def solve_by_sweeps(factored: Factored, b: Any, rtol: Any) -> Array | None:
    system = factored.system
    if not _is_plain(b, system.rows, system.dtype, rtol):
        return None
    if "swept" not in factored.cache:
        factored.cache["swept"] = _swept(factored)
    swept: Swept | None = factored.cache["swept"]
    return None if swept is None else _shaped(swept.solve(np.array(b, order="C"), rtol or DEFAULT_RTOL["d"]), b)


def _leaves_it_to_us(keywords: Mapping[str, Any]) -> bool:
    threads, eps = keywords.get("threads", 1), keywords.get("eps", 0)
    return (
        keywords.keys() <= {"threads", "eps"}
        and type(threads) is int
        and threads > 0
        and type(eps) in (int, float)
        and not eps
    )


def _is_plain(b: Any, rows: int, dtype: np.dtype[Any], rtol: Any) -> bool:
    if type(b) is not np.ndarray or b.dtype != dtype or dtype.char not in "dD" or not dtype.isnative or not rows:
        return False
    return b.shape in ((rows,), (rows, 1)) and (rtol is None or (type(rtol) is float and 0 < rtol < 1))


def _shaped(x: Array | None, b: Array) -> Array | None:
    return x if x is None or b.ndim == 1 else x[:, None]


def _swept(factored: Factored) -> Swept | None:
    system, factor, stats = factored.system, factored.factor, factored.stats
    if system.team.comm is not None or system.move is not None or factored.options.progress:
        return None
    if not (factored.exact and not stats.null_pivots and stats.entries <= _MOST_SWEPT and len(factor.levels) == 1):
        return None
    level, units = factor.levels[0], units_of(factored, False, Pool())
    if factor.blocks is not None:
        return None
    fixed = _NO_ROWS if factor.fixed is None else factor.fixed.rows
    weights = units.equations, units.influence
    stages = [stage.kernel for stage in level.stages]
    return Swept(system.matrix, stages, level.length, factor.equations, factor.unknowns, fixed, weights)
