"""The constants of a front that several ranks share."""

from dataclasses import dataclass


@dataclass
class Parameters:
    least_piece: int = 60_000  # entries for each rank that works on it
    panel: tuple[int, int] = (48, 256)  # the least and the most columns that one rank factors at a time
    panels_a_rank: int = 3


PARAMETERS = Parameters()
