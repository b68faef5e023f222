"""How the fronts of one factorization are computed and stored."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.options import KINDS
from .._base.types import scalar_of
from .._factor.choice import FEW_PIVOTS, Choice
from .._kernels.dissection.multifrontal import Eliminator
from .._kernels.workspace import Workspace


@dataclass(frozen=True)
class Arithmetic:
    kind: int  # as the kernels number them; a definite matrix counts as Hermitian until its pivots are known
    definite: bool  # it may be
    dtype: np.dtype[Any]  # of the fronts
    stored: np.dtype[Any]  # of the factor
    tolerated: int  # pivots near rounding, after which the precision is given up
    strict: bool  # the pivoting

    @classmethod
    def of(cls, kind: str, dtype: np.dtype[Any], choice: Choice, strict: bool = False) -> Arithmetic:
        types = scalar_of(dtype, single=choice.single_arithmetic), scalar_of(dtype, single=bool(choice.single))
        tolerated = FEW_PIVOTS if choice.single_arithmetic else 2**31 - 1
        return cls(KINDS.index("hermitian" if kind == "spd" else kind), kind == "spd", *types, tolerated, strict)

    @property
    def sides(self) -> int:
        return 2 if KINDS[self.kind] == "general" else 1

    def eliminator(self, space: Workspace, length: int) -> Eliminator:
        """For one thread's fronts, on `length` slots."""
        eliminator = Eliminator(space, self.kind, self.definite, self.dtype, self.stored, length, self.tolerated)
        eliminator.strict = self.strict
        return eliminator
