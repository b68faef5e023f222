"""A factor with all that belongs to it: the matrix, the options, the statistics, and what `refactor` can reuse."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.options import Options
from .._base.stats import Stats
from .._check.inputs import as_columns, checked_labels, checked_vectors, require_same
from .._check.system import Pattern, System
from .choice import DIAGONAL, Choice
from .factor import Factor

if TYPE_CHECKING:
    from .._analysis.scaled import Shape
    from .._dissection.build import Dissection
    from .._lorasp.plan import Plan
    from .._pmultigrid.build import VertexLevel


@dataclass(frozen=True, eq=False)
class Symbolic:
    """The analysis of a pattern, with the parts of those algorithms that have been considered for it."""

    shape: Shape
    pattern: Pattern | None = None  # none where the analysis is not handed out
    width: float | None = None  # of its graph
    plans: tuple[Plan, ...] = ()
    dissection: Dissection | None = None
    outgrown: Dissection | None = None  # of an earlier pattern, whose order may serve for this one
    vertex_level: VertexLevel | None = None
    coarse: Symbolic | None = None  # of the vertices' problem
    strict: bool = False  # pivoting was needed
    indefinite: bool = False  # although its diagonal had one sign
    kind: str | None = None  # of the matrix for which the choice was made
    choice: Choice | None = None
    proven: bool = False  # that choice was the last attempt on a matrix


@dataclass(frozen=True)
class Discarded:
    """An attempt that came before the factor. None stands for a default that it had not yet settled."""

    algorithm: str
    eps: float | None
    precision: str | None
    cause: str
    seconds: float

    def __str__(self) -> str:
        eps = "" if self.eps is None else f" at eps={self.eps:g}"
        precision = "" if self.precision is None else f" in {self.precision} precision"
        return f"{self.algorithm}{eps}{precision}: {self.cause} ({self.seconds:.2g} s)"


@dataclass(frozen=True, eq=False)
class Factored:
    system: System
    options: Options  # with their arrays checked and copied
    factor: Factor
    stats: Stats
    symbolic: Symbolic | None  # a loaded factorization has none
    discarded: tuple[Discarded, ...] = ()
    stale: bool = False  # the factor is that of an earlier matrix
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # what solves derive from the rest

    @property
    def kind(self) -> str:
        return self.stats.kind

    @property
    def choice(self) -> Choice:
        """That led to it. After loading, as far as the statistics tell."""
        if self.symbolic is not None and self.symbolic.choice is not None:
            return self.symbolic.choice
        stats, single = self.stats, self.stats.precision == "single"
        if stats.algorithm == "lorasp" and self.options.eps is None and stats.eps == DIAGONAL.eps:
            return DIAGONAL
        return Choice(stats.algorithm, stats.eps if stats.algorithm == "dissection" else None, single, single)

    @property
    def eliminates(self) -> bool:
        """Whether it comes from an elimination of this matrix, so that its pivots tell something about that."""
        return self.stats.algorithm != "pmultigrid" and not self.stale and self.choice != DIAGONAL

    @property
    def exact(self) -> bool:
        """Up to rounding in double precision."""
        stats = self.stats
        return not stats.eps and stats.rank is None and stats.precision == "double" and self.eliminates


def is_final(options: Options, stats: Stats) -> bool:
    """Whether no tighter factor may follow this one."""
    if options.eps is not None or options.rank is not None:
        return True
    exact = not stats.eps and stats.algorithm != "pmultigrid"
    return exact and (stats.precision == "double" or options.precision != "auto")


def own_options(options: Options, system: System) -> Options:
    """The options with checked copies of their arrays."""
    team, partition, modes = system.team, options.partition, options.near_nullspace
    if team.size == 1 and modes is None and isinstance(partition, str):
        return options
    require_same(team, {**options.shared(), "near_nullspace is None": modes is None})
    if not isinstance(partition, str):
        partition = checked_labels(partition, system.rows)
    if modes is not None:
        modes = np.array(as_columns(checked_vectors(modes, "near_nullspace", system.rows, team)), order="C")
    return replace(options, partition=partition, near_nullspace=modes)
