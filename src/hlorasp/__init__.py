"""Large sparse linear systems, solved by hierarchical low-rank elimination."""

from . import gallery, petsc
from ._api.analysis import analyze
from ._api.factorization import Factorization, factorize, load
from ._api.modes import eigsh
from ._api.pickles import register_released_names as _register_released_names
from ._api.plot import plot
from ._api.scatter import scatter
from ._api.scipy import factorized, spsolve
from ._api.solve import solve
from ._api.solver import Solver
from ._base.errors import AccuracyWarning, ConvergenceError, HloraspError, SingularMatrixError
from ._base.result import Result
from ._io import read_matrix, read_vector
from ._queries.schur import schur_complement

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Factorization",
    "HloraspError",
    "Result",
    "SingularMatrixError",
    "Solver",
    "analyze",
    "eigsh",
    "factorize",
    "factorized",
    "gallery",
    "load",
    "petsc",
    "plot",
    "read_matrix",
    "read_vector",
    "scatter",
    "schur_complement",
    "solve",
    "spsolve",
]

_register_released_names()
