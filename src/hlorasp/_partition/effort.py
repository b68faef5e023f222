"""How hard a separator is sought."""

from typing import NamedTuple


class Effort(NamedTuple):
    """For one separator; see `Effort` in the kernels."""

    coarsest: int = 40
    seeds: int = 2
    trials: int = 1
    patience: int = 60
    passes: int = 6
    heaviest: float = 0.65
