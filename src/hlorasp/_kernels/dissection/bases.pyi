from ..._base.types import Array
from ..crew import Crew

def normalize_blocks(
    crew: Crew,
    kind: int,
    clusters: Array,
    sizes: Array,
    offsets: Array,
    blocks: Array,
    left: Array,
    right: Array,
    floor: float,
) -> Array: ...
def eigenvalues_in_place(crew: Crew, a: Array) -> Array: ...
def decouple(crew: Crew, kind: int, block: Array, left: Array, right: Array, coarse: int, threshold: float) -> int: ...
