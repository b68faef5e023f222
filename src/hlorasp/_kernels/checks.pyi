from .._base.types import Array

def diagonal_sizes(first: int, last: int, indptr: Array, indices: Array, values: Array, out: Array) -> None: ...
def count_mirrored(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    diagonal: Array,
    conjugated: bool,
    tolerance: float,
) -> int | None: ...
def sum_couplings(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    transposed: Array,
    rows: Array,
    columns: Array,
    least: float,
    wanted: Array,
    weights: Array,
    out: Array,
) -> None: ...
def count_marked(first: int, last: int, indptr: Array, indices: Array, marked: Array, out: Array) -> None: ...
def part_marked(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    marked: Array,
    starts: Array,
    new_indices: Array,
    new_values: Array,
) -> None: ...
