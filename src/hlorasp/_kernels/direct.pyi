from collections.abc import Sequence

from .._base.types import Array
from .._factor.factor import Placement
from .._parallel.rows import Rows
from .waves import Waves

class Direct:
    def solve(self, b: Array, rtol: float) -> Array | None: ...

class Swept(Direct):
    def __init__(
        self,
        rows: Rows,
        stages: list[Waves],
        length: int,
        equations: Placement,
        unknowns: Placement,
        fixed: Array,
        weights: Sequence[Array],
    ) -> None: ...

class Banded(Direct):
    def __init__(self, indptr: Array, indices: Array, values: Array, by_columns: bool, most_flops: float) -> None: ...
    @property
    def ready(self) -> bool: ...
