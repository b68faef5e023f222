"""Handing out a matrix or vectors that one rank holds."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._inputs import is_sparse, require_same, scalar_type
from ._options import check_integer
from ._parallel.halo import Halo
from ._parallel.team import team_of
from ._types import starts_of


def scatter(whole: Any, comm: Any, root: int = 0) -> Any:
    """This rank's block of the rows of a sparse matrix or an (n,) or (n, k) array that is given on `root`.

    Collective; `whole` is ignored on the other ranks. The blocks are even, so a matrix and its vectors match.
    """
    team = team_of(comm)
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
