"""The threads of one call. They are those of the compiled runtime, which kernels reach without being told."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._base.types import Array, starts_of
from .._host.blas import blas_limit
from .._host.cores import release_worker, usable_cores
from .._kernels.runtime import Session, run_jobs

T = TypeVar("T")
U = TypeVar("U")

_SMALLEST_SHARE = 30_000  # rows; below this, a piece's Python costs more than a thread saves
_MOST_SHARES = 64
_PIECE = 1 << 16  # rows
_PLENTY = 1e12  # flops, for tasks that are known to be worth a thread each


def even_cuts(count: int, shares: int) -> list[tuple[int, int]]:
    return list(pairwise(count * share // shares for share in range(shares + 1)))


def _prepare_worker() -> None:
    release_worker()
    blas_limit.limit_worker()


def _measure(size: int | Callable[[], int]) -> tuple[int, bool]:
    count = size() if callable(size) else size
    return count, 1 < count <= len(usable_cores())


class Pool(Session):
    """Runs tasks side by side while it is entered, and one by one otherwise. No result may depend on which.

    `size` may be a function, which is asked once, when the answer matters.
    """

    def __init__(self, size: int | Callable[[], int] = 1) -> None:
        super().__init__(partial(_measure, size), _prepare_worker)

    def map(
        self, work: Callable[[U], T], items: Sequence[U], flops: float = _PLENTY,
        edges: tuple[Array, Array] | None = None,
    ) -> list[T]:  # fmt: skip
        """The results in order. Whatever happens, no task is still running on return.

        Item edges[1][k] waits for the earlier item edges[0][k]. `flops` says how long all take together.
        """
        if len(items) < 2:
            return [work(item) for item in items]
        results: list[Any] = [None] * len(items)

        def job(index: int) -> None:
            results[index] = work(items[index])

        starts = successors = None
        if edges is not None:
            starts = starts_of(np.bincount(edges[0], minlength=len(items)))
            successors = edges[1][np.argsort(edges[0], kind="stable")].astype(np.int32)
        try:
            run_jobs(job, len(items), flops, starts, successors)
        except BaseException:
            results.clear()  # or the traceback would keep their memory
            raise
        return results

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        return self.map(lambda task: task(), tasks)

    def over_rows(
        self, kernel: Callable[..., T], count: int, *arguments: Any, smallest: int = _SMALLEST_SHARE
    ) -> list[T]:
        """Call ``kernel(first, last, *arguments)`` on even shares of `count` rows, which depend on nothing else."""
        if count < 2 * smallest:
            return [kernel(0, count, *arguments)]
        return self.map(lambda cut: kernel(*cut, *arguments), even_cuts(count, min(_MOST_SHARES, count // smallest)))

    def fill(self, out: Array, function: Callable[..., Array], *arrays: Array) -> Array:
        """``out[:] = function(*arrays)`` for a function that works row by row, in pieces that stay in cache."""

        def fill_share(first: int, last: int) -> None:
            for at in range(first, last, _PIECE):
                rows = slice(at, min(at + _PIECE, last))
                out[rows] = function(*(array[rows] for array in arrays))

        self.over_rows(fill_share, len(out))
        return out

    def copy(self, source: Array, target: Array) -> Array:
        """Most of a large copy's time goes into touching new pages, and threads can share that."""
        return self.fill(target, np.asarray, source)

    def take(self, values: Array, rows: Array) -> Array:
        out = np.empty((len(rows), *values.shape[1:]), values.dtype)
        return self.fill(out, partial(values.take, axis=0), rows)
