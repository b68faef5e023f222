"""The numerical constants of the matching, the pairs, the blocks and the check of a factor."""

from dataclasses import dataclass


@dataclass
class Parameters:
    weak: float = 0.1  # an equilibrated entry below this makes a doubtful pivot
    least_supply: float = 1.25  # strong neighbours that an unknown with a weak diagonal needs to itself
    few_starved: float = 0.03  # share of those with less, up to which their delays cost less than a matching
    few_stale: float = 0.03  # share of the unknowns that a kept matching may fail, before a new ordering pays
    cost_unit: float = 1 / 32  # the matching's logarithms are multiples of this, so that its sums are exact
    weak_match: float = 1e-3  # a matched entry below this calls for the matching's own scaling
    largest_scale: float = 1e250
    small_block: int = 64  # unknowns of a diagonal block that is factored as a dense matrix
    least_split: float = 0.01  # of the entries without a mirror image, and of the unknowns outside the largest block
    stable: float = 1000  # unit roundoffs: the backward error that an exact factor may have
    stable_growth: float = 40  # and more of them for each square root of its unknowns
    last_resort: float = 100  # times both, for a factor whose pivots were strict already


PARAMETERS = Parameters()
