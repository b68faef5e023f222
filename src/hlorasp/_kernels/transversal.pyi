from typing import Any

from .._base.types import Array

def cheapest_matching(indptr: Array, indices: Array, costs: Array) -> tuple[Array, Array, Array]: ...
def extend_forest(
    costs: Any, prices: tuple[Array, Array], forest: Any, seeds: Array, hop: float, radius: float
) -> None: ...
