"""BLAS held to one thread for the length of a call.

threadpoolctl finds the libraries, but OpenBLAS and MKL are then called directly. Its own limits differ between its
versions in which threads they reach, and in some a limit belongs to the thread that set it, so that overlapping calls
could not hand it on.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from threadpoolctl import ThreadpoolController

from .system import after_fork, can_map

_BLAS_BUFFERS = 70 << 20  # bytes

# Sets a library's thread count for the calling thread, and returns the value that undoes this.
Swap = Callable[[int], int]


class _Count(NamedTuple):
    """A library's thread count."""

    get: Callable[[], int]
    set: Callable[[int], object]

    def swap(self, count: int) -> int:
        before = self.get()
        self.set(count)
        return before


class _CountOfUnknownScope(_Count):
    """That of BLIS or FlexiBLAS. It is taken to be the process's, but some builds keep one for each thread."""


class _BlasLimit:
    """A count that belongs to a thread is lowered and restored by each call.

    One that belongs to the process is lowered by the first of overlapping calls, and restored by the last.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: dict[object, list[tuple[Swap, int]]] = {}  # with what each must restore in its own thread
        self._lowered: list[tuple[_Count, int]] = []

    def acquire(self, call: object) -> None:
        of_process, of_thread = _libraries()
        with self._lock:
            first = not self._calls
            self._calls[call] = [(swap, swap(1)) for swap in of_thread] if of_thread else []
            if first:
                for count in of_process:
                    if (before := count.get()) > 1:
                        self._lowered.append((count, before))
                        count.set(1)

    def release(self, call: object) -> None:
        """In the thread that acquired. It does no harm if that was interrupted."""
        with self._lock:
            for swap, before in reversed(self._calls.pop(call, ())):
                swap(before)
            if not self._calls:
                self._restore()

    def limit_worker(self) -> None:
        """For a thread that ends with the call that started it."""
        for swap in _libraries()[1]:
            swap(1)
        with self._lock:
            for count, _ in self._lowered:
                if isinstance(count, _CountOfUnknownScope):
                    count.set(1)

    def reset_in_child(self) -> None:
        """The threads that held the limit or the lock do not exist after a fork."""
        self._lock, self._calls = threading.Lock(), {}
        self._restore()

    def _restore(self) -> None:
        while self._lowered:
            count, before = self._lowered.pop()
            if count.get() == 1:  # otherwise the program has chosen another count meanwhile
                count.set(before)


@cache
def _libraries() -> tuple[list[_Count], list[Swap]]:
    """The thread counts that belong to the process, and those that each thread has for itself."""
    _map_work_buffers()
    of_process: list[_Count] = []
    of_thread: list[Swap] = []
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        if swap := _count_of_thread(library):
            of_thread.append(swap)
        elif library.get_num_threads() is not None:
            of_process.append(_count_of_process(library))
    return of_process, of_thread


def _count_of_thread(library: Any) -> Swap | None:
    if library.internal_api == "mkl":
        # It returns 0 for a thread that follows the process's count, and 0 makes it follow again.
        swap: Swap | None = _function(library, "MKL_Set_Num_Threads_Local")
        return swap
    if library.internal_api == "openblas" and library.threading_layer == "openmp":
        count = _Count(_function(library, "omp_get_max_threads"), _function(library, "omp_set_num_threads"))
        return count.swap if all(count) else None
    return None


def _count_of_process(library: Any) -> _Count:
    if library.internal_api == "openblas":
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            name = f"{prefix}openblas_{{}}_num_threads{suffix}"
            count = _Count(_function(library, name.format("get")), _function(library, name.format("set")))
            if all(count):
                return count
    return _CountOfUnknownScope(library.get_num_threads, library.set_num_threads)


def _function(library: Any, name: str) -> Any:
    """A C function of integers, or None. It keeps the GIL, which a busy thread would be slow to give back."""
    function = getattr(library.dynlib, name, None)
    return None if function is None else ctypes.cast(function, ctypes.PYFUNCTYPE(ctypes.c_int))


def _map_work_buffers() -> None:
    """OpenBLAS maps a work buffer on first use, and ends the process if it cannot. Let NumPy's and SciPy's copies do
    so now, while there is room; if there is none, raise MemoryError instead."""
    if not can_map(_BLAS_BUFFERS):
        raise MemoryError(f"there is no room for BLAS's work buffers of {_BLAS_BUFFERS:,} bytes")
    np.linalg.cholesky(np.eye(2))
    scipy.linalg.cholesky(np.eye(2))


blas_limit = _BlasLimit()
after_fork(blas_limit.reset_in_child)
