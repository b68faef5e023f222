"""One way to factor a matrix, and the ways in which an algorithm can refuse it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._kernels.dissection.multifrontal import Imprecise

__all__ = ["DIAGONAL", "FEW_PIVOTS", "SINGLE_FROM", "Choice", "Hopeless", "Imprecise", "Indefinite", "Unstable"]

FEW_PIVOTS = 6  # bad ones, each of which costs only an iteration or two
SINGLE_FROM = 1e-3  # single precision resolves no smaller eps


@dataclass(frozen=True)
class Choice:
    algorithm: str
    eps: float | None  # None leaves it to the paper's scheme
    single: bool | None  # the stored factor; likewise
    single_arithmetic: bool = False
    tightening: int = 0  # how many looser factors of this algorithm were discarded
    most_flops: float = math.inf  # on all ranks together; an attempt that would take more is `Hopeless`


DIAGONAL = Choice("diagonal", 1.0, False)  # its statistics call it the paper's scheme, whose limit it is


class Hopeless(Exception):
    """The attempt will not pay, for the reason that the message gives. All ranks raise it together."""


class Unstable(Exception):
    """An exact factor does not stand for its matrix, since its entries have grown."""


class Indefinite(Exception):
    """The matrix is not definite, although its diagonal has one sign."""
