from typing import Any

from .._base.types import Array

def heaviest_labels(
    indptr: Array, indices: Array, weights: Array, labels: Array, nodes: Array, foreign: bool
) -> Array: ...
def shorten_cut(
    adjacency: Any, sizes: Array, side: Array, excess: float, tolerance: float, patience: int, fixed: int = 0
) -> float: ...
