from typing import Any

from .._base.types import Array

def cheapest_matching(indptr: Array, indices: Array, costs: Array) -> tuple[Array, Array, Array]: ...
def costs_of(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    rows: Array,
    columns: Array,
    unit: float,
    out: Array,
) -> None: ...
def sizes_at(indptr: Array, indices: Array, values: Array, columns: Array) -> Array: ...
def pair_along_cycles(columns: Array, diagonal: Array, weak: float) -> Array: ...
def extend_forest(
    costs: Any, prices: tuple[Array, Array], forest: Any, seeds: Array, hop: float, radius: float
) -> None: ...
