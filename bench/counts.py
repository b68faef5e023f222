"""What is counted in one distributed factorization."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Stage:
    """The analysis, or one level with the planning of the next. Traffic is that of the busiest rank."""

    name: str
    ranks: int  # That have work in it.
    clusters: int
    colours: int
    flops: float  # On all ranks.
    critical_flops: float  # The sum over the phases of the busiest rank's.
    critical_clusters: float  # Likewise.
    messages: int  # Outside reductions.
    nbytes: int
    reductions: int


@dataclass(frozen=True)
class Colouring:
    colours: int
    critical_path: int  # The sum over the colours of the busiest rank's d1 clusters.


@dataclass(frozen=True)
class Counts:
    ranks: int
    side: int  # Of a subdomain.
    iterations: int
    converged: bool
    moved: bool  # Whether the solver repartitioned the rows.
    nbytes: int  # This and the next two are the largest over the ranks.
    messages: int
    boundary: int  # d1 clusters on level 0, which no critical path can undercut.
    ours: Colouring
    plain: Colouring
    stages: list[Stage]

    @property
    def unknowns(self) -> int:
        return self.ranks * self.side**3

    @property
    def levels(self) -> list[Stage]:
        return self.stages[1:]

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), default=lambda number: number.item()))

    @classmethod
    def load(cls, path: Path) -> Counts:
        fields = json.loads(path.read_text())
        colourings = {name: Colouring(**fields[name]) for name in ("ours", "plain")}
        return cls(**{**fields, **colourings, "stages": [Stage(**stage) for stage in fields["stages"]]})
