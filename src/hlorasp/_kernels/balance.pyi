from .._base.types import Array
from .._parallel.rows import Rows

def rescale(matrix: Rows, rows: Array, columns: Array, crowd: float, halved: bool) -> tuple[Array, float]: ...
