"""What the options, the traits of the matrix and the parameters make of one factorization."""

from __future__ import annotations

from bisect import bisect
from dataclasses import dataclass, replace

import numpy as np

from .._analysis.traits import Traits
from .._base.options import Options
from .._base.types import Array
from .._factor.choice import SINGLE_FROM, Choice
from .._parallel.rows import Rows
from .parameters import PARAMETERS

_UNBOUNDED = 2**30


@dataclass(frozen=True)
class Rule:
    """The truncation on one level; see `Rule` in the kernels."""

    tolerance: float
    cap: int
    relative: bool = False
    one_basis: bool = False
    exact_modes: bool = True
    weak: float = 0
    bundle: float = 0
    negligible: float = 0


@dataclass(frozen=True)
class Settings:
    kind: str
    options: Options
    traits: Traits
    choice: Choice
    plane: bool = False  # the cluster graph is that of a problem in one or two dimensions

    @property
    def tightening(self) -> int:
        return self.choice.tightening

    def for_graph(self, clusters: Rows, labels: Array) -> Settings:
        """The degree is that of the typical unknown's cluster: isolated unknowns and hubs do not decide."""
        degrees = np.minimum(np.diff(clusters.indptr), 2 * PARAMETERS.plane_degree)[labels[::7]]
        total, count = clusters.team.sum([degrees.sum(), np.count_nonzero(degrees)])
        return replace(self, plane=bool(total <= PARAMETERS.plane_degree * count))

    @property
    def cluster_size(self) -> int:
        options, usual = self.options, PARAMETERS.cluster_sizes[bisect(PARAMETERS.long_rows, self.traits.row_length)]
        for_rank = 2 * (options.rank or 0) if options.eps is None else 0  # or nothing would be fine
        return options.cluster_size or max(min(for_rank, PARAMETERS.largest_for_rank), usual)

    @property
    def eps(self) -> float | None:
        traits, default = self.traits, PARAMETERS.eps
        if self.choice.eps is not None or self.options.rank is not None:
            return self.choice.eps
        if traits.unknowns <= default.exact_up_to:
            return 0.0
        eps = self._usual_eps()
        if traits.diffusive and traits.anisotropic and not (self.plane or traits.convection):
            eps *= default.anisotropic
        eps *= (default.plane if self.plane else 1) * (1, *default.tightenings)[self.tightening]
        return float(f"{eps:.2g}")

    def _usual_eps(self) -> float:
        traits, default = self.traits, PARAMETERS.eps
        if self.options.truncation == "relative":
            return default.relative
        if self.options.near_nullspace is not None and self.kind == "spd":
            return default.guided[int(traits.row_length >= PARAMETERS.long_rows[0])]
        if traits.convection:
            slope, least, most = default.convective
            return min(max(slope * traits.convection, least), most)
        if traits.diffusive and traits.dominant:
            return default.dominant[self.kind == "spd"]
        return default.diffusive_or_general if traits.diffusive or self.kind == "general" else default.other

    @property
    def exact(self) -> bool:
        return not self.eps and self.options.rank is None

    @property
    def single(self) -> bool:
        """Plane problems are worse conditioned for their size, and their factors are small."""
        if self.choice.single is not None:
            return self.choice.single
        return (self.eps or 0) >= SINGLE_FROM and not (self.plane or self.tightening)

    @property
    def keeps_constant(self) -> bool:
        """Whether the constant vector guides the compression. With a loose eps that does harm, except in a flow."""
        options = self.options
        unguided = options.near_nullspace is None and options.rank is None and options.truncation == "scaled"
        tightest, loosest = PARAMETERS.guided_by_constant
        suited = tightest <= (self.eps or 0) <= (1 if self.traits.convection else loosest)
        return unguided and self.traits.diffusive and suited

    def rule(self, level: int, dense: bool) -> Rule:
        options, tolerance = self.options, self.eps or 0.0
        if dense:
            return Rule(0, _UNBOUNDED)
        cap = _UNBOUNDED if options.rank is None else min(options.rank, _UNBOUNDED)
        if options.truncation == "relative":
            return Rule(tolerance, cap, relative=True)
        one_basis = tolerance >= PARAMETERS.one_basis_from or options.rank is not None
        tolerance *= max(PARAMETERS.decay**level, PARAMETERS.deepest_decay)
        exact_modes = options.near_nullspace is not None
        scale = min(tolerance, PARAMETERS.loose)
        weak = PARAMETERS.weak * scale if options.rank is None else 0
        negligible = 0 if exact_modes else PARAMETERS.negligible * scale
        return Rule(tolerance, cap, False, one_basis, exact_modes, weak, PARAMETERS.bundle * scale, negligible)
