"""The module names that pickles of earlier releases refer to."""

import sys

from .._base import errors, result, stats
from . import factorization, scipy

_RELEASED = {"_errors": errors, "_factorization": factorization, "_result": result, "_scipy": scipy, "_stats": stats}


def register_released_names() -> None:
    sys.modules.update({f"hlorasp.{name}": module for name, module in _RELEASED.items()})
