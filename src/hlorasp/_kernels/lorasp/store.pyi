from ..._base.types import Array
from ..._lorasp.matrix import LevelMatrix
from ..._lorasp.slots import Clusters
from ..memory import Budget

class Store:
    def __init__(
        self,
        budget: Budget,
        kind: int,
        clusters: Clusters,
        nodes: Array,
        matrix: LevelMatrix,
        weights: Array,
        modes: Array,
    ) -> None: ...
    def drop_matrix(self) -> None: ...
    def coarse_sizes(self) -> Array: ...

class Worker:
    def __init__(self, store: Store) -> None: ...
    @property
    def flops(self) -> float: ...
