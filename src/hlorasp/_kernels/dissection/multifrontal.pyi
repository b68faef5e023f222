from typing import Any

import numpy as np

from ..._base.types import Array
from ..._dissection.tree import Tree
from ..._parallel.rows import Rows
from ..memory import Budget
from ..workspace import Workspace
from .subdomain import Subdomain

class Imprecise(ArithmeticError): ...

class Forest:
    def __init__(
        self,
        budget: Budget,
        tree: Tree,
        boundary: Array,
        rows: Rows,
        transposed: Array,
        row_scale: Array,
        column_scale: Array,
    ) -> None: ...
    def take_root(self, front: int, kind: int, dtype: str) -> Subdomain: ...

class Eliminator:
    strict: bool
    def __init__(
        self,
        space: Workspace,
        kind: int,
        definite: bool,
        dtype: np.dtype[Any],
        stored: np.dtype[Any],
        length: int,
        patience: int,
    ) -> None: ...
    @property
    def space(self) -> Workspace: ...
    @property
    def tally(self) -> dict[str, Any]: ...
    def store_in(self, headers: Array, slots: Array, values: Array) -> None: ...
    def finish(self) -> list[tuple[Array, Array, Array]]: ...
    def eliminate(self, forest: Forest, first: int, last: int) -> None: ...
    def merge(self, children: list[Subdomain], pivots: Array, boundary: Array) -> Subdomain: ...
    def eliminate_panel(self, panel: Array, slots: Array, diagonals: Array) -> int: ...
