"""One thread's work on a level, and the arrays that take its part of the factor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._kernels.lorasp.eliminate import eliminate
from .._kernels.lorasp.store import Store, Worker
from .._kernels.memory import Budget
from .._kernels.sweep import Sweeper
from .settings import Rule

_CHUNKS = 1 << 20, 12 << 20  # bytes of the first and the largest, which lets malloc reuse what the analysis has freed
_VALUES_PER_SLOT = 24  # a guess, and the slots array is sized by it


@dataclass(frozen=True, eq=False)
class Storage:
    """How the threads of a level store their parts of the factor."""

    kind: int
    dtype: np.dtype
    length: int
    sizes: Array
    rule: Rule
    budget: Budget


class Writer:
    """The factor's size is not known beforehand, so it goes into chunks that grow. A run lies within one."""

    def __init__(self, store: Store, storage: Storage) -> None:
        self.worker, self._storage, self._chunk_bytes = Worker(store), storage, _CHUNKS[0]
        self.tally = np.zeros(3, np.int64)  # repairs, delayed pivots, null pivots
        self._slots, self._values = np.empty(0, np.int32), np.empty(0, storage.dtype)

    def eliminate(self, first: int, last: int) -> list[Sweeper]:
        storage, headers, runs = self._storage, np.empty((last - first, 5), np.int32), []
        while first < last:
            arrays = headers, self._slots, self._values
            first, used, wanted, tally = eliminate(self.worker, storage.rule, first, last, *arrays)
            self.tally += tally
            if used[0]:
                runs.append(Sweeper(storage.kind, storage.length, *(a[:n] for a, n in zip(arrays, used, strict=True))))
                headers, self._slots, self._values = (a[n:] for a, n in zip(arrays, used, strict=True))
            if first < last:
                self._open_chunk(first, *wanted)
        return runs

    def _open_chunk(self, cluster: int, slots: int, values: int) -> None:
        self.close_chunk()
        storage = self._storage
        limit = np.inf if storage.budget.limit is None else storage.budget.limit / 256
        nbytes, self._chunk_bytes = min(self._chunk_bytes, limit), min(4 * self._chunk_bytes, _CHUNKS[1])
        values += int(nbytes) // storage.dtype.itemsize
        slots += int(values / max(1.0, min(_VALUES_PER_SLOT, 0.75 * storage.sizes[cluster : cluster + 100].mean())))
        storage.budget.reserve(4 * slots + values * storage.dtype.itemsize)
        self._slots, self._values = np.empty(slots, np.int32), np.empty(values, storage.dtype)

    def close_chunk(self) -> None:
        """What is left of it is never touched."""
        self._storage.budget.refund(self._slots.nbytes + self._values.nbytes)
        self._slots, self._values = self._slots[:0], self._values[:0]
