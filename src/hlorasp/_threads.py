"""Threads for the length of one call, and BLAS held to one thread meanwhile."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from threadpoolctl import ThreadpoolController

from ._types import Array

T = TypeVar("T")

_BLAS_BUFFERS = 70 << 20  # bytes
_SMALLEST_SHARE = 30_000  # rows; below this, waking a thread costs more than it saves
_PIECE = 1 << 16  # rows


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def even_cuts(count: int, shares: int) -> list[tuple[int, int]]:
    return list(pairwise(count * share // shares for share in range(shares + 1)))


class Pool:
    """Runs tasks side by side. The calling thread takes the first, so that it sees Ctrl-C."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._executor = ThreadPoolExecutor(size - 1, "hlorasp") if size > 1 else None

    def run(self, tasks: Sequence[Callable[[], T]], cancel: Callable[[], None] | None = None) -> list[T]:
        """The results in order. Whatever happens, no task is still running on return."""
        if self._executor is None or len(tasks) < 2:
            return [task() for task in tasks]
        futures: list[Future[T]] = []
        try:
            for task in tasks[1:]:
                try:
                    futures.append(self._executor.submit(task))
                except RuntimeError as error:
                    raise MemoryError(f"could not start a thread ({error}); try threads=1") from None
            return [tasks[0](), *map(Future.result, futures)]
        except BaseException:
            if cancel is not None:
                cancel()
            wait(futures)
            futures.clear()  # or they and the traceback would keep each other, and the tasks' memory, alive
            raise

    def over_rows(
        self, kernel: Callable[..., T], count: int, *arguments: Any, smallest: int = _SMALLEST_SHARE
    ) -> list[T]:
        """Call ``kernel(first, last, *arguments)`` on even shares of `count` rows."""
        shares = min(self.size, count // smallest)
        if shares < 2:
            return [kernel(0, count, *arguments)]
        return self.run([partial(kernel, first, last, *arguments) for first, last in even_cuts(count, shares)])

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

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)


class _BlasLimit:
    """BLAS's thread count belongs to the process: the first of overlapping calls lowers it, the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._calls == 0:
                self._limit = _blas_libraries().limit(limits=1)
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                self._limit.restore_original_limits()

    def reset_in_child(self) -> None:
        """The threads that held the limit or the lock do not exist after a fork."""
        if self._calls:
            self._limit.restore_original_limits()
        self._lock, self._calls = threading.Lock(), 0


@cache
def _blas_libraries() -> Any:
    # OpenBLAS maps a work buffer on first use, and ends the process if it cannot. Let NumPy's and SciPy's copies do
    # so now, while there is room; if there is none, the first line raises MemoryError instead.
    np.empty(_BLAS_BUFFERS, np.uint8)
    np.linalg.cholesky(np.eye(2))
    scipy.linalg.cholesky(np.eye(2))
    return ThreadpoolController().select(user_api="blas")


_blas_limit = _BlasLimit()
os.register_at_fork(after_in_child=_blas_limit.reset_in_child)


@contextmanager
def thread_pool(size: int) -> Iterator[Pool]:
    with _blas_limit:
        pool = Pool(size)
        try:
            yield pool
        finally:
            pool.close()
