from ..._base.types import Array
from ..._lorasp.settings import Rule
from .store import Worker

def eliminate(
    worker: Worker, rule: Rule, first: int, last: int, headers: Array, slots: Array, values: Array
) -> tuple[int, tuple[int, int, int], tuple[int, int], tuple[int, int, int]]: ...
