"""Progress reports: to the caller's function, or as bars on the standard error of rank 0."""

from __future__ import annotations

from typing import Any

from .options import ProgressCallback

_BAR = "{desc:>10} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Progress:
    def __init__(self, target: bool | ProgressCallback | None = None, rank: int = 0) -> None:
        self._callback = target if callable(target) else None
        self._draws = target is True and rank == 0
        self._bar: Any = None
        self._stage = ""

    @property
    def wanted(self) -> bool:
        return self._draws or self._callback is not None

    def report(self, stage: str, done: float, total: float) -> None:
        if self._callback is not None:
            self._callback(stage, done, total)
        if self._draws:
            if stage != self._stage:
                from tqdm import tqdm

                self.close()
                self._bar, self._stage = tqdm(desc=stage, total=total, leave=False, bar_format=_BAR), stage
            self._bar.update(max(0, min(done, self._bar.total) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._stage = None, ""
