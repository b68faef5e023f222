from .._base.types import Array
from .memory import Budget
from .workspace import Workspace

NO_FRONT: int

def find_parents(headers: Array, slots: Array, length: int) -> tuple[Array, Array]: ...

class Inversion:
    def __init__(
        self,
        budget: Budget,
        kind: int,
        length: int,
        headers: Array,
        slots: Array,
        parents: Array,
        wanted: Array,
        rows: Array,
        columns: Array,
        entries: Array,
    ) -> None: ...

class Inverter:
    def __init__(self, space: Workspace, level: Inversion) -> None: ...
    def give(self, front: int, source: Array, order: Array) -> None: ...
    def invert(self, first: int, last: int, values: Array) -> None: ...
    def read(self, rows: Array, columns: Array, out: Array) -> None: ...
