"""Threads for the length of one call."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._base.types import Array
from .._host.blas import blas_limit

T = TypeVar("T")
H = TypeVar("H")
U = TypeVar("U")

_SMALLEST_SHARE = 30_000  # rows; below this, waking a thread costs more than it saves
_PIECE = 1 << 16  # rows


def even_cuts(count: int, shares: int) -> list[tuple[int, int]]:
    return list(pairwise(count * share // shares for share in range(shares + 1)))


class Pool:
    """Runs tasks side by side. The calling thread takes the first, so that it sees Ctrl-C.

    Threads start when there is work for them. `size` may be a function, which is asked once, when the answer matters.
    """

    def __init__(self, size: int | Callable[[], int] = 1) -> None:
        self._size = size
        self._executor: ThreadPoolExecutor | None = None

    @property
    def size(self) -> int:
        if callable(self._size):
            self._size = self._size()
        return self._size

    def run(self, tasks: Sequence[Callable[[], T]], cancel: Callable[[], None] | None = None) -> list[T]:
        """The results in order. Whatever happens, no task is still running on return."""
        if len(tasks) < 2 or self.size < 2:
            return [task() for task in tasks]
        if self._executor is None:
            self._executor = ThreadPoolExecutor(self.size - 1, "hlorasp", blas_limit.limit_worker)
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

    def each(
        self, work: Callable[[H, U], T], hands: Sequence[H], items: Sequence[U], cancel: Callable[[], None]
    ) -> list[T]:
        """``work(hand, item)`` for all items, in their order. A thread has one hand, and takes whatever is next."""
        waiting = deque(enumerate(items))
        results: dict[int, T] = {}

        def serve(hand: H) -> None:
            while True:
                try:
                    number, item = waiting.popleft()
                except IndexError:
                    return
                results[number] = work(hand, item)

        self.run([partial(serve, hand) for hand in hands[: len(items)]], cancel)
        return [results[number] for number in range(len(items))]

    def over_rows(
        self, kernel: Callable[..., T], count: int, *arguments: Any, smallest: int = _SMALLEST_SHARE
    ) -> list[T]:
        """Call ``kernel(first, last, *arguments)`` on even shares of `count` rows."""
        if count < 2 * smallest or self.size < 2:
            return [kernel(0, count, *arguments)]
        shares = min(self.size, count // smallest)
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
