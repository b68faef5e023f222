from collections.abc import Sequence

from ..._base.types import Array
from ..workspace import Workspace

def fronts_of(
    space: Workspace,
    indptr: Array,
    indices: Array,
    weights: Array,
    order: Array,
    eliminated: int,
    parts: Array,
    prices: Sequence[float],
) -> Array: ...
def boundaries_of(
    space: Workspace,
    indptr: Array,
    indices: Array,
    weights: Array,
    order: Array,
    fronts: Array,
    starts: Array,
    subtrees: Array,
) -> Array: ...
def width_of(indptr: Array, indices: Array, hub: float) -> int: ...
def first_in_common(starts: Array, members: Array, left: Array, right: Array) -> Array: ...
def subtree_sums(parents: Array, values: Array) -> Array: ...
