from ..._base.types import Array
from ..._lorasp.matrix import LevelMatrix
from .store import Worker

def count_rows(
    worker: Worker, rows: Array, clusters: Array, next_position: Array, indptr: Array, value_start: Array
) -> None: ...
def assemble_rows(worker: Worker, rows: Array, clusters: Array, next_position: Array, matrix: LevelMatrix) -> None: ...
