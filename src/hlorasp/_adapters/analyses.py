"""The analyses of the last few patterns. The packages that call the adapters ask for a new solver for every matrix."""

import hashlib
import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api import factorization
from .._base.options import Options
from .._base.types import Array
from .._factor.factored import Symbolic
from .._parallel.resources import resources
from .._parallel.team import Team
from .._plan.attempts import factor_successor

_KEPT = 4  # a time step may alternate among several fields, and an analysis takes about as much memory as its matrix

_analyses: dict[tuple[Any, ...], tuple[Symbolic, Options]] = {}  # the oldest first
_lock = threading.Lock()


def factorize(A: Any, comm: Any = None, **options: Any) -> factorization.Factorization:
    """As `hlorasp.factorize`. Nothing is kept of a communicator, which its owner may free."""
    if comm is not None or not sp.issparse(A):
        return factorization.factorize(A, comm=comm, **options)
    A = A.tocsr()
    key = (A.shape, A.dtype, fingerprint(A.indptr), fingerprint(A.indices), *options_key(options))
    if known := _analyses.get(key):
        with resources(Team(), known[1]) as (pool, progress):
            made = factorization.Factorization(factor_successor(A, *known, pool, progress))
    else:
        made = factorization.factorize(A, **options)
    with _lock:
        _analyses.pop(key, None)
        if made._factored.symbolic is not None:
            _analyses[key] = made._factored.symbolic, made._factored.options
        if len(_analyses) > _KEPT:
            del _analyses[next(iter(_analyses))]
    return made


def fingerprint(array: Array) -> tuple[Any, ...]:
    return array.dtype, array.shape, hashlib.sha256(np.ascontiguousarray(array).data).digest()


def options_key(options: dict[str, Any]) -> list[tuple[str, Any]]:
    return [
        (name, fingerprint(np.asarray(value)) if np.ndim(value) or isinstance(value, np.ndarray) else value)
        for name, value in sorted(options.items())
    ]
