from collections.abc import Sequence

from ..._base.types import Array
from ..workspace import Workspace

class Bisector:
    def __init__(
        self, space: Workspace, layers: Sequence[tuple[Array, Array, Array | None]], weights: Array
    ) -> None: ...
    def bisect(self, nodes: Array, effort: Sequence[float], corner: bool = False) -> tuple[int, int, int, float]: ...
    def dissect(
        self, order: Array, first: int, last: int, effort: Sequence[float], leaf: int
    ) -> tuple[list[list[int]], list[list[int]]]: ...
    def improve(self, sides: Array, effort: Sequence[float]) -> None: ...
