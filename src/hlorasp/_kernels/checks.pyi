from .._base.types import Array

GAP_UNIT: float

def diagonal_scales(first: int, last: int, indptr: Array, indices: Array, values: Array, out: Array) -> None: ...
def mirror_sums(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    scales: Array,
    shift: int,
    ghosts: Array,
    conjugated: bool,
) -> tuple[int, int, int]: ...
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
