from .._types import Array

def pair_up(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    weights: Array,
    size: Array,
    limit: int,
    jitter: float,
    leader: Array,
) -> None: ...
def label_groups(indptr: Array, indices: Array, weights: Array, sizes: Array, limit: int, leader: Array) -> Array: ...
def group(labels: Array, count: int) -> tuple[Array, Array]: ...
def contract(
    indptr: Array,
    indices: Array,
    weights: Array,
    labels: Array,
    start: Array,
    members: Array,
    first: int,
    last: int,
    ncolumns: int,
) -> tuple[Array, Array, Array]: ...
def strongest(indptr: Array, weights: Array, count: int) -> Array: ...
def sort_rows(indptr: Array, indices: Array) -> None: ...
def breadth_first(indptr: Array, indices: Array, subset: Array) -> Array: ...
def colour_greedily(indptr: Array, conflicts: Array, rows: Array, colours: Array, capacity: int) -> None: ...
def pattern_keys(indptr: Array, indices: Array, rows: Array, block: int) -> Array: ...
