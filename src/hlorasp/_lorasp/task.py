"""One thread's range of clusters, and the arrays that take its part of the factor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._kernels.lorasp.eliminate import eliminate
from .._kernels.lorasp.store import Worker
from .._kernels.memory import Budget
from .._kernels.sweep import Sweeper
from .settings import Rule

_LARGEST_CHUNK = 12 << 20  # bytes; small enough for malloc to reuse what the analysis has freed
_VALUES_PER_SLOT = 24  # a guess, and the slots array is sized by it


@dataclass(frozen=True, eq=False)
class Storage:
    """How the tasks of a level store their parts of the factor."""

    kind: int
    dtype: np.dtype
    length: int
    sizes: Array
    rule: Rule
    budget: Budget


class Task:
    """The factor's size is not known beforehand, so it goes into chunks: each full one becomes a run."""

    def __init__(self, clusters: range, storage: Storage) -> None:
        self.next, self.last = clusters.start, clusters.stop
        self.runs: list[Sweeper] = []
        self.tally = np.zeros(3, np.int64)  # repairs, delayed pivots, null pivots
        self._storage = storage
        self._headers = np.empty((len(clusters), 5), np.int32)
        self._slots, self._values = np.empty(0, np.int32), np.empty(0, storage.dtype)
        self._used = np.zeros(3, np.int64)

    @property
    def finished(self) -> bool:
        return self.next == self.last

    def advance(self, worker: Worker, count: int) -> None:
        stop = min(self.last, self.next + count)
        while self.next < stop:
            free = (
                array[used:] for array, used in zip((self._headers, self._slots, self._values), self._used, strict=True)
            )
            self.next, used, wanted, tally = eliminate(worker, self._storage.rule, self.next, stop, *free)
            self._used += used
            self.tally += tally
            if self.next < stop:
                self._close_chunk()
                self._open_chunk(*wanted)
        if self.finished:
            self._close_chunk()

    def _open_chunk(self, slots: int, values: int) -> None:
        storage = self._storage
        sizes = storage.sizes[self.next : min(self.last, self.next + 100_000)].astype(np.float64)
        guess = (12 * sizes @ sizes + 100 * sizes.sum()) * storage.dtype.itemsize
        nbytes = min(guess, _LARGEST_CHUNK, np.inf if storage.budget.limit is None else storage.budget.limit / 64)
        values += int(nbytes) // storage.dtype.itemsize
        slots += int(values / max(1.0, min(_VALUES_PER_SLOT, 0.75 * sizes.mean())))
        storage.budget.reserve(4 * slots + values * storage.dtype.itemsize)
        self._slots, self._values = np.empty(slots, np.int32), np.empty(values, storage.dtype)

    def _close_chunk(self) -> None:
        storage, (headers, slots, values) = self._storage, self._used
        if headers:
            arrays = self._headers[:headers], self._slots[:slots], self._values[:values]
            self.runs.append(Sweeper(storage.kind, storage.length, *arrays))
        storage.budget.refund(self._slots[slots:].nbytes + self._values[values:].nbytes)
        self._headers, self._slots, self._values = self._headers[headers:], self._slots[:0], self._values[:0]
        self._used[:] = 0
