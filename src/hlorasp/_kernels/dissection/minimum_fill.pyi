from ..._base.types import Array
from ..crew import Crew

def order_parts(
    crew: Crew, indptr: Array, indices: Array, weights: Array, order: Array, parts: Array, local: Array
) -> None: ...
