"""The ranks that share a factorization. This base class is the team of one."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._base.types import Array, starts_of
from .._host.cores import default_threads, share_of_host

_ALONE = nullcontext()


class Team:
    """Every method is collective, and is called inside `together`."""

    rank = 0
    size = 1
    comm: Any = None  # the user's communicator
    messages = 0  # sent by this rank so far
    nbytes = 0

    def together(self) -> AbstractContextManager[None]:
        """A stretch of work in which an exception on one rank is raised on all."""
        return _ALONE

    def among(self, ranks: range) -> AbstractContextManager[None]:
        """A stretch in which reductions and exchanges are those of these ranks alone, which keep their numbers."""
        return _ALONE

    def cores(self) -> int:
        """This rank's fair share of its host. It does not communicate."""
        return default_threads(share_of_host())

    def reduce(self, values: Array, operation: np.ufunc) -> Array:
        """Combine equal-shaped arrays. Every rank gets the same bits."""
        return values

    def transfer(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        """Send contiguous arrays to other ranks, and fill the given ones from other ranks."""

    def exchange(self, outgoing: Mapping[int, Array], dtype: Any) -> dict[int, Array]:
        """Send flat arrays to ranks that do not expect them. Returns what came, by sender in rank order."""
        return {rank: np.asarray(values, dtype) for rank, values in outgoing.items() if len(values)}

    def collect(self, values: Array, offsets: Array) -> Array:
        """All ranks' rows on rank 0, and none elsewhere. `offsets` says where each rank's begin."""
        return values

    def deal(self, whole: Array, offsets: Array) -> Array:
        """The inverse of `collect`."""
        return whole

    def sum(self, value: Any) -> Any:
        return value if self.size == 1 else self.reduce(np.array(value), np.add)[()]

    def max(self, value: Any) -> Any:
        return value if self.size == 1 else self.reduce(np.array(value), np.maximum)[()]

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(flag)))

    def all(self, flag: Any) -> bool:
        return not self.any(not flag)

    def gather(self, value: Any) -> Array:
        """Every rank's small array, stacked."""
        value = np.asarray(value)
        table = np.zeros((self.size, *value.shape), value.dtype)
        table[self.rank] = value
        return self.reduce(table, np.add)

    def offsets(self, count: int) -> Array:
        """Where each rank's items begin in a global numbering, and their total."""
        return starts_of(self.gather(np.int64(count)))


def team_of(comm: Any) -> Team:
    if comm is None:
        return Team()
    if not type(comm).__module__.startswith("mpi4py") and not hasattr(comm, "Get_attr"):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    from .mpi import cached_team

    return cached_team(comm)
