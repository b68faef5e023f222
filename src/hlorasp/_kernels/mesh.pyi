from .._base.types import Array

def look_at_rows(indptr: Array, indices: Array, label: Array, rows: Array, larger: float) -> tuple[Array, Array]: ...
def nearest_rows(
    first: int, last: int, indptr: Array, indices: Array, label: Array, rows: Array, likeness: float, out: Array
) -> None: ...
def row_keys(first: int, last: int, indptr: Array, indices: Array, codes: Array, keys: Array) -> None: ...
def codes_of(label: Array) -> Array: ...
def label_by_key(keys: Array, label: Array) -> Array: ...
def members_of(label: Array, count: int) -> tuple[Array, Array]: ...
def count_repeats(keys: Array, end: int) -> Array: ...
def quotient(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    label: Array,
    starts: Array,
    members: Array,
    count: int,
) -> tuple[Array, Array]: ...
def signatures(first: int, last: int, indptr: Array, indices: Array, out: Array) -> None: ...
def containers(
    first: int, last: int, indptr: Array, indices: Array, signature: Array, several: Array, holes: float, larger: float
) -> tuple[Array, Array]: ...
def find_corners(starts: Array, holders: Array, order: Array, leads: Array) -> tuple[Array, Array]: ...
def spread_components(
    indptr: Array,
    indices: Array,
    values: Array,
    scale: Array,
    label: Array,
    starts: Array,
    members: Array,
    components: int,
    component: Array,
) -> None: ...
def review_components(
    indptr: Array,
    indices: Array,
    values: Array,
    scale: Array,
    starts: Array,
    members: Array,
    groups: Array,
    components: int,
    phase: complex,
    component: Array,
) -> None: ...
def grow_chunks(indptr: Array, indices: Array, vertex: Array, weight: Array, target: int) -> tuple[Array, Array]: ...
def colour_greedily(indptr: Array, indices: Array) -> Array: ...
