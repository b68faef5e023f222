"""Where one rank's time went, by the headings of the paper's breakdown."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from .._parallel.team import Team


class Clock:
    def __init__(self, team: Team) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._team, self._start = team, (time.perf_counter(), team.messages, team.nbytes)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start[0]

    @property
    def traffic(self) -> tuple[int, int]:
        """Messages and bytes sent since the start."""
        return self._team.messages - self._start[1], self._team.nbytes - self._start[2]

    @contextmanager
    def timing(self, heading: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[heading] += time.perf_counter() - started
