"""`Solver`: `solve` for a loop."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._base.options import OptionKeywords, Options, suggests_keywords
from .._base.types import Array, Matrix, Trans
from .._check.snapshot import Snapshot
from .._check.system import read_system
from .._iterate.outcomes import settle
from .._iterate.shortcuts import solve_by_band, solve_by_sweeps
from .._iterate.system import checked_problem
from .._parallel.resources import resources
from .._parallel.team import team_of
from .._plan.parameters import PARAMETERS
from .._plan.sequence import Sequence

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Solver:
    """Solves one system after another, and reuses what it can: the factor, its ordering, and earlier solutions.

    An unchanged matrix keeps its factor. For a changed one, the old factor is the preconditioner for as long as that
    costs less than a new one. The logger ``hlorasp`` reports each decision at ``INFO``. A solver holds one factor and
    a copy of the matrix, and serves one thread at a time.

    Parameters
    ----------
    **options
        Those of `factorize`. With `comm`, `solve` is collective.

    Examples
    --------
    >>> import hlorasp, numpy as np, scipy.sparse as sp
    >>> K, solver, u = hlorasp.gallery.poisson((10, 10, 10)), hlorasp.Solver(), np.zeros(1000)
    >>> for _ in range(12):
    ...     u -= solver.solve(K + sp.diags_array(3 * u**2), K @ u + u**3 - 1)
    >>> bool(np.allclose(K @ u + u**3, 1))
    True
    """

    def __init__(self, **options: Unpack[OptionKeywords]) -> None:
        self._keywords: dict[str, Any] = dict(options)
        self._team = team_of(self._keywords.get("comm"))
        self._options = Options.from_keywords({name: value for name, value in options.items() if name != "comm"})
        self._sequence = Sequence(self._options, self._team)
        self._snapshot: Snapshot | None = None  # of the sequence's latest matrix
        self._banded, self._banded_entries = b"", 0  # the last small matrix's values, and how many have come alike

    @suggests_keywords
    def solve(
        self, A: Matrix, b: ArrayLike, rtol: float | None = None, x0: ArrayLike | None = None,
        maxiter: int | None = None, trans: Trans = "N",
    ) -> Array:  # fmt: skip
        """Solve ``A x = b`` accurately, or raise. After an error the solver can be used again.

        Parameters
        ----------
        A : sparse array or matrix, or 2-D array
            Any matrix, of any size and pattern. It may be the last one, changed in place or not.
        b, rtol, x0, maxiter, trans
            As for `hlorasp.solve`, whose warning and errors apply too.

        Returns
        -------
        ndarray
            x, with the shape of b and the common type of A and b.
        """
        team, sequence = self._team, self._sequence
        unchanged = self._snapshot is not None and self._snapshot.matches(A)
        plain = x0 is None and maxiter is None and isinstance(trans, str) and trans == "N"
        if plain and (x := self._solve_small(A, b, rtol, unchanged=unchanged)) is not None:
            return x
        with resources(team, self._options) as (pool, progress):
            snapshot, self._snapshot = self._snapshot, None
            if team.all(unchanged):
                system, symbolic = sequence.latest()
            else:
                snapshot, read = None, read_system(A, team, pool)
                system, symbolic = sequence.take(read)
            problem = checked_problem(system, b, trans, rtol, x0, maxiter)
            result, stats = sequence.solve(system, symbolic, problem, pool, progress)
            self._snapshot = snapshot or Snapshot(A, system)
        settle(result, problem.rtol, stats, warn=problem.strict)
        return result.x

    def _solve_small(self, A: Any, b: Any, rtol: Any, *, unchanged: bool) -> Array | None:
        """By a band, as `solve` does, until one matrix has come often enough to pay for a factor that is kept."""
        if unchanged and (factored := self._sequence.factored) is not None:
            return solve_by_sweeps(factored, b, rtol)
        if self._banded_entries > PARAMETERS.banded_entries:
            self._banded_entries = 0
            return None
        x = solve_by_band(A, b, rtol, self._keywords)
        if x is not None and len(A.data) > PARAMETERS.always_banded:
            last, self._banded = self._banded, A.data.tobytes()
            self._banded_entries = (self._banded_entries + len(A.data)) * (last == self._banded)
        return x
