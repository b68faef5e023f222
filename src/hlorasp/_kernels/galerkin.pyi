from .._base.types import Array
from .smoother import Blocks

MOST_COMPONENTS: int

def diagonal_of(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    ghosts_from: int,
    earlier_ghosts: int,
    diagonal: Array,
    alone: Array,
) -> None: ...
def select(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    rows: Array,
    names: Array,
    row_scale: Array,
    scale: Array,
) -> tuple[Array, Array, Array]: ...
def relax(indptr: Array, indices: Array, values: Array, rows: Array, label: Array, x: Array) -> None: ...
def triple_product(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    left: tuple[Array, Array, Array],
    right: tuple[Array, Array],
    weights: Array,
    fine_count: int,
    coarse_count: int,
) -> tuple[Array, Array, Array]: ...
def count_blocks(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    rows: Array,
    node: Array,
    size: int,
    nodes: int,
    early: int,
    chunks: Array,
    spans: Array,
    before: Array,
    behind: Array,
) -> bool: ...
def fill_blocks(
    first: int,
    last: int,
    indptr: Array,
    indices: Array,
    values: Array,
    rows: Array,
    node: Array,
    slot: Array,
    size: int,
    nodes: int,
    early: int,
    longest: int,
    row_scale: Array,
    scale: Array,
    lower: Blocks,
    upper: Blocks,
    inverses: Array,
) -> None: ...
def row_squares(
    first: int, last: int, indptr: Array, indices: Array, values: Array, scale: Array, out: Array
) -> None: ...
