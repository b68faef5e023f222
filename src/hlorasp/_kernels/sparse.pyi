from typing import Any

from .._base.types import Array

def multiply(rows: Any, x: Array, out: Array) -> None: ...
def row_norms(rows: Any, scale: Array | None, summed: bool, out: Array) -> None: ...
def column_sums(
    indptr: Array, indices: Array, values: Array, weights: Array, partners: Array, pivots: Array, sums: Array
) -> None: ...
def row_influences(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    weights: Array,
    largest: Array,
    influences: Array,
) -> tuple[float, float, float, float, float]: ...
def count_zeros(first: int, last: int, indptr: Array, indices: Array, values: Array, ncolumns: int) -> int: ...
def drop_zeros(
    first: int,
    last: int,
    dropped: int,
    indptr: Array,
    indices: Array,
    values: Array,
    starts: Array,
    columns: Array,
    out: Array,
) -> None: ...
def survey(
    first: int, last: int, indptr: Array, indices: Array, values: Array, balance: float, spread: float, diagonal: Array
) -> tuple[int, int, int, int, int]: ...
def scale_entries(
    first: int, last: int, indptr: Array, indices: Array, values: Array, rows: Array, columns: Array, out: Array
) -> None: ...
def unite(
    indptr: Array,
    indices: Array,
    values: Array,
    other_indptr: Array,
    other_indices: Array,
    other_values: Array,
    starts: Array,
    columns: Array,
    first: Array,
    second: Array,
) -> None: ...
def mirror_entries(
    first: int, last: int, indptr: Array, indices: Array, values: Array, lower_ghosts_end: int, out: Array
) -> bool: ...
def find_asymmetry(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    mirrored: Array,
    scale: Array | None,
    conjugated: bool,
    tolerance: float,
) -> int: ...
