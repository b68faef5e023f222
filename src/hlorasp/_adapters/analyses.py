"""The analyses of the last few patterns. The packages that call the adapters ask for a new solver for every matrix."""

from functools import lru_cache
from typing import Any

from .._api import factorization
from .._api.analysis import LastAnalysis

_KEPT = 4  # a time step may alternate among several fields, and an analysis takes about as much memory as its matrix


def factorize(A: Any, comm: Any = None, **options: Any) -> factorization.Factorization:
    """As `hlorasp.factorize`. Nothing is kept of a communicator, which its owner may free."""
    if comm is not None or not hasattr(A, "nnz"):
        return factorization.factorize(A, comm=comm, **options)
    return _analysis_for(A.shape, A.nnz).factorize(A, **options)


@lru_cache(_KEPT)
def _analysis_for(shape: tuple[int, int], entries: int) -> LastAnalysis:
    """The counts only pick an analysis. It compares the pattern itself."""
    return LastAnalysis()
