"""Kernels that need a workspace, on a few shares of the rows. Each row's result is the same in any share."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, starts_of
from .._parallel.threads import Pool

T = TypeVar("T")
Csr = tuple[Array, Array, Array]

_SMALLEST_SHARE = 50_000  # entries


def on_shares(pool: Pool, kernel: Callable[..., T], work: Array, *arguments: Any) -> list[T]:
    """``kernel(first, last, *arguments)``. `work` has about the number of entries before each row, and the total."""
    shares = int(work[-1]) // _SMALLEST_SHARE
    if shares < 2 or pool.size < 2:
        return [kernel(0, len(work) - 1, *arguments)]
    shares = min(shares, 2 * pool.size)
    cuts = [0, *np.searchsorted(work, np.arange(1, shares) * (work[-1] / shares)).tolist(), len(work) - 1]
    return pool.run([partial(kernel, first, last, *arguments) for first, last in pairwise(cuts)])


def rows_from(pool: Pool, kernel: Callable[..., tuple[Array, ...]], work: Array, *arguments: Any) -> list[Array]:
    """The starts and the other arrays of a CSR matrix, from a kernel that returns lengths in place of starts."""
    lengths, *others = zip(*on_shares(pool, kernel, work, *arguments), strict=True)
    return [starts_of(np.concatenate(lengths)), *(_joined(parts, pool) for parts in others)]


def _joined(parts: tuple[Array, ...], pool: Pool) -> Array:
    if len(parts) == 1:
        return parts[0]
    places = starts_of(np.array([len(part) for part in parts]))
    whole = np.empty(places[-1], parts[0].dtype)
    pool.run([partial(np.copyto, whole[at : at + len(part)], part) for at, part in zip(places, parts, strict=False)])
    return whole


def arrays_of(matrix: csr_array) -> Csr:
    return matrix.indptr.astype(np.int64, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data


def work_of(indptr: Array, starts: Array, members: Array) -> Array:
    """The entries before each list of rows."""
    work: Array = starts_of(np.diff(indptr)[members])[starts]
    return work
