from .._parallel.threads import Pool
from .memory import Budget

class Crew:
    def __init__(self, budget: Budget, pool: Pool | None = None) -> None: ...
    @property
    def flops(self) -> float: ...
