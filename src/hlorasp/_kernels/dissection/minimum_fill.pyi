from ..._base.types import Array
from ..workspace import Workspace

def order_parts(
    space: Workspace, indptr: Array, indices: Array, weights: Array, order: Array, parts: Array, local: Array
) -> None: ...
