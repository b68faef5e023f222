"""Handing out a matrix or vectors that one rank holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.options import check_integer
from .._base.types import Array, Comm, Csr, Matrix, starts_of
from .._check.inputs import is_sparse, require_same, scalar_type
from .._parallel.halo import Halo
from .._parallel.team import Team, team_of


def scatter(whole: Matrix | None, comm: Comm | None, root: int = 0) -> Csr | Array:
    """This rank's block of the rows of a sparse matrix or an (n,) or (n, k) array that is given on `root`.

    Collective. The blocks are even, so a matrix and its vectors match.

    Parameters
    ----------
    whole : sparse array or matrix, array, or None
        It is ignored on the other ranks.
    comm : mpi4py communicator, or None
        None stands for a single process.
    root : int, optional
        The rank that holds `whole`.

    Returns
    -------
    scipy.sparse.csr_array or ndarray
        The rows, with all their columns: what `factorize` and `solve` take with this `comm`.

    Examples
    --------
    >>> import hlorasp
    >>> comm = None  # under mpiexec, mpi4py.MPI.COMM_WORLD
    >>> hlorasp.scatter(hlorasp.gallery.poisson((4, 4)), comm).shape
    (16, 16)
    """
    return _scatter(whole, team_of(comm), root)


def _scatter(whole: Any, team: Team, root: int) -> Csr | Array:
    with team.together():
        require_same(team, {"root": check_integer("root", root, 0)})
        if root >= team.size:
            raise ValueError(f"root must be below the number of ranks, {team.size}, not {root}")
        facts = np.zeros(5, np.int64)
        if team.rank == root:
            whole = sp.csr_array(whole) if is_sparse(whole) else np.asarray(whole)
            dtype = scalar_type(whole.dtype, "the array to scatter")
            if whole.ndim not in (1, 2):
                raise ValueError(f"only matrices and vectors can be scattered, not the shape {whole.shape}")
            facts[:] = is_sparse(whole), ord(dtype.char), whole.ndim, whole.shape[0], whole.shape[-1]
        sparse, code, ndim, rows, columns = team.sum(facts).tolist()
        if team.rank != root:
            whole = sp.csr_array((0, columns)) if sparse else np.zeros((0, columns)[:ndim])
        mine = np.arange(rows * team.rank // team.size, rows * (team.rank + 1) // team.size)
        halo = Halo.plan(team, starts_of(rows * (np.arange(team.size) == root)), mine)
        if not sparse:
            return halo.pull(whole.astype(chr(code), copy=False))
        lists = whole.indices.astype(np.int64), whole.data.astype(chr(code), copy=False)
        indptr, (indices, data) = halo.pull_lists(whole.indptr.astype(np.int64), *lists)
        return sp.csr_array((data, indices, indptr), shape=(len(mine), columns))
