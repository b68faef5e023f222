from ..._base.types import Array
from ..workspace import Workspace

def count_entries(tops: Array, rows: Array, columns: Array, counts: Array) -> None: ...
def deal_entries(
    kind: int,
    values: Array,
    starts: Array,
    tops: Array,
    rows: Array,
    columns: Array,
    own_rank: int,
    own: Array,
    cursors: Array,
    offsets: Array,
    leaving: Array,
) -> None: ...
def add_entries(offsets: Array, arrived: Array, own: Array) -> None: ...
def subtract_product(space: Workspace, left: Array, right: Array, tops: Array, out: Array) -> None: ...
def count_flops(space: Workspace, flops: float) -> None: ...
