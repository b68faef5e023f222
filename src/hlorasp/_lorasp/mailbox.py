"""Non-blocking delivery of cluster records: from each source, one parcel for each phase in which it has any."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import cast

from mpi4py import MPI

from .._base.types import Array
from .._parallel.mpi import RECORD, MpiTeam
from .._parallel.team import Team


class Mailbox:
    def __init__(self, team: Team, sources: list[list[int]], deliver: Callable[[Array, int], None]) -> None:
        self._team, self._deliver = cast(MpiTeam, team), deliver
        self._sending: list[MPI.Request] = []
        self._arrived: list[list[Array]] = [[] for _ in sources]  # by phase
        self._missing = [len(ranks) for ranks in sources]
        self._expected: dict[int, deque[int]] = {}  # the phases of each source
        for phase, ranks in enumerate(sources):
            for rank in ranks:
                self._expected.setdefault(rank, deque()).append(phase)

    def post(self, message: Array, rank: int) -> None:
        self._sending += self._team.post(message, rank, RECORD)

    def progress(self) -> None:
        """Move the messages in flight along, without touching the level."""
        self._team.check_alarm()
        for rank, message in self._team.accept(RECORD):
            self._arrived[self._expected[rank].popleft()].append(message)

    def has(self, phase: int) -> bool:
        """Deliver what has arrived of the phases up to this one, which are over here. Tell whether that is all."""
        self.progress()
        for number, messages in enumerate(self._arrived[: phase + 1]):
            while messages:
                self._deliver(messages.pop(), number)
                self._missing[number] -= 1
        return not any(self._missing[: phase + 1])

    def wait_for(self, phase: int) -> None:
        self._team.wait_until(lambda: self.has(phase))

    def flush(self) -> None:
        """Wait until all that was posted has left, receiving meanwhile."""
        self._team.wait_until(lambda: self.has(-1) and self._team.done(self._sending))
