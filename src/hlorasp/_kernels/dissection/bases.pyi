from ..._base.types import Array
from ..workspace import Workspace

def normalize_blocks(
    space: Workspace,
    kind: int,
    clusters: Array,
    sizes: Array,
    offsets: Array,
    blocks: Array,
    left: Array,
    right: Array,
    floor: float,
) -> Array: ...
def eigenvalues_in_place(space: Workspace, a: Array) -> Array: ...
def decouple(
    space: Workspace, kind: int, block: Array, left: Array, right: Array, coarse: int, threshold: float
) -> int: ...
