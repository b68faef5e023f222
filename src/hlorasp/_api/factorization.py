"""`factorize` and the object that it returns."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import _saving
from .._base.options import Options, ProgressCallback, check_integer, check_number, suggests_keywords
from .._base.progress import Progress
from .._base.result import Result
from .._base.stats import Stats, html_table, text_table
from .._base.types import (
    Algorithm,
    Array,
    Comm,
    Csr,
    Kind,
    Matrix,
    Method,
    Partition,
    Precision,
    Schedule,
    Seed,
    Trans,
    Truncation,
)
from .._check.inputs import require_same
from .._check.system import Pattern, read_system
from .._factor.factored import Factored, own_options
from .._iterate.outcomes import settle
from .._iterate.shortcuts import solve_by_sweeps
from .._iterate.system import apply_once, checked_problem, iterate, with_error
from .._parallel.resources import resources
from .._parallel.team import team_of
from .._parallel.threads import Pool
from .._plan.attempts import factor_for_later, factor_successor
from .._plan.kept import Kept
from .._queries.condition import condest
from .._queries.inertia import inertia
from .._queries.lanczos import own_stream
from .._queries.logdet import logdet
from .._queries.null_space import null_space
from .._queries.sample import sample
from .._queries.selected import selected_inverse


class Factorization:
    """A hierarchical factorization of a sparse matrix, made by `factorize` or `load`.

    It holds a copy of the matrix and never changes, so several threads may use it at once. If it was made with a
    communicator, every method is collective, and vectors hold this rank's rows. It can be pickled, and printing it
    gives a table of its levels.

    Attributes
    ----------
    shape : tuple of int
    dtype : numpy.dtype
    nnz, nbytes : int
        The size of the factor.
    stats : Stats
        The settings that were used, and what came of them.

    Examples
    --------
    >>> import hlorasp
    >>> f = hlorasp.factorize(hlorasp.gallery.poisson((10, 10, 10)))
    >>> f
    <hlorasp.Factorization of a 1000 x 1000 float64 matrix, spd>
    """

    def __init__(self, factored: Factored) -> None:
        if not isinstance(factored, Factored):
            raise TypeError("use hlorasp.factorize(A) to make a Factorization")
        self._factored, self._team, self._kept = factored, factored.system.team, Kept(factored)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the whole matrix."""
        return (self._factored.system.matrix.numbering.total,) * 2

    @property
    def dtype(self) -> np.dtype[Any]:
        """The scalar type of the matrix. That of the stored factor is ``stats.precision``."""
        return self._factored.system.dtype

    @property
    def nnz(self) -> int:
        """Stored entries of the factor, on all ranks."""
        return self.stats.entries

    @property
    def nbytes(self) -> int:
        """Memory of the factor on all ranks, without the copy of the matrix."""
        return self.stats.nbytes

    @property
    def stats(self) -> Stats:
        """The algorithm, kind, precision and eps that were used, and the size and cost of each level."""
        return self._factored.stats

    @suggests_keywords
    def solve(
        self, b: Matrix, rtol: float | None = None, x0: ArrayLike | None = None, maxiter: int | None = None,
        trans: Trans = "N",
    ) -> Array:  # fmt: skip
        """Solve ``A x = b`` accurately, or raise.

        Unless `eps` or `rank` was given, a factor that proves too loose is backed by a tighter one, which then serves
        all later solves. `apply` and `stats` stay those of the first.

        Parameters
        ----------
        b : (n,) or (n, k) array
            One right-hand side, or one in each column.
        rtol : float, optional
            Each column meets ``|b - A x| <= rtol |b|``, also in a scaling that is free of units.
            The default is 1e-10, or 1e-5 if x is single precision.
        x0 : array, optional
            A first guess.
        maxiter : int, optional
            The most applications of the factorization; 1000 by default.
        trans : {"N", "T", "H"}
            Solve with A, its transpose or its conjugate transpose.

        Returns
        -------
        ndarray
            x, with the shape of b and the common type of A and b.

        Warns
        -----
        AccuracyWarning
            If rounding keeps the residual above `rtol`.

        Raises
        ------
        ConvergenceError
            If the iteration stagnates or reaches `maxiter`.
        SingularMatrixError
            If A is singular to working precision, and this b has no solution.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> x = hlorasp.factorize(A).solve(np.ones(1000))
        >>> bool(np.allclose(A @ x, 1))
        True
        """
        plain = x0 is None and maxiter is None and isinstance(trans, str) and trans == "N"
        if plain and (x := solve_by_sweeps(self._kept.working, b, rtol)) is not None:
            return x
        with resources(self._team, self._factored.options) as (pool, progress):
            problem = checked_problem(self._factored.system, b, trans, rtol, x0, maxiter)
            used, result = self._kept.solve(problem, pool, progress)
        settle(result, problem.rtol, used.stats, warn=problem.strict)
        return result.x

    @suggests_keywords
    def iterate(
        self, b: Matrix, rtol: float | None = None, x0: ArrayLike | None = None, maxiter: int | None = None,
        trans: Trans = "N", method: Method = "auto",
    ) -> Result:  # fmt: skip
        """Like `solve`, but return the best iterate and its history, converged or not.

        With `maxiter` or a `method`, no tighter factor is made.

        Parameters
        ----------
        b, rtol, x0, maxiter, trans
            As for `solve`.
        method : {"auto", "cg", "gmres", "refinement"}
            The default is CG for a definite matrix, and GMRES otherwise or if CG fails.

        Returns
        -------
        Result

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> result = hlorasp.factorize(A, eps=0.3).iterate(np.ones(1000), maxiter=2)
        >>> result.converged, result.reason, result.method
        (False, 'maxiter', 'cg')
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            problem = checked_problem(self._factored.system, b, trans, rtol, x0, maxiter)
            if maxiter is None and isinstance(method, str) and method == "auto":
                used, result = self._kept.solve(problem, pool, progress)
            else:
                result = iterate(used := self._kept.working, problem, method, pool, progress)
        return with_error(result, used, problem)

    def apply(self, b: Matrix, trans: Trans = "N") -> Array:
        """One forward and backward sweep: an approximation of ``A^-1 b`` that is linear in b and is not checked.

        Parameters
        ----------
        b, trans
            As for `solve`.

        Returns
        -------
        ndarray
            With the shape of b.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> x = hlorasp.factorize(A, eps=0.001).apply(np.ones(1000))
        >>> bool(np.allclose(A @ x, 1, atol=0.1))
        True
        """
        with resources(self._team, self._factored.options) as (pool, _):
            return apply_once(self._factored, checked_problem(self._factored.system, b, trans), pool)

    def aspreconditioner(self) -> LinearOperator[Any]:
        """`apply` as a SciPy operator.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It has an adjoint. With a communicator it acts on this rank's rows.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> from scipy.sparse.linalg import cg
        >>> x, info = cg(A, np.ones(1000), M=hlorasp.factorize(A, eps=0.1).aspreconditioner())
        >>> info
        0
        """
        return self._as_operator(self.apply)

    def asinverse(self) -> LinearOperator[Any]:
        """`solve` as a SciPy operator, such as the `OPinv` of a shift-invert eigensolver.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It has an adjoint. With a communicator it acts on this rank's rows.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> bool(np.allclose(A @ (hlorasp.factorize(A).asinverse() @ np.ones(1000)), 1))
        True
        """
        return self._as_operator(self.solve)

    def _as_operator(self, action: Callable[..., Array]) -> LinearOperator[Any]:
        shape, adjoint = (self._factored.system.rows,) * 2, partial(action, trans="H")
        return LinearOperator(shape, matvec=action, matmat=action, rmatvec=adjoint, rmatmat=adjoint, dtype=self.dtype)

    def refactor(self, A: Matrix) -> Factorization:
        """Factor a matrix with the same pattern and the same options, reusing the analysis of the pattern.

        Parameters
        ----------
        A : sparse array or matrix, or 2-D array
            With no entry outside the stored pattern of the first matrix.

        Returns
        -------
        Factorization
            A new one; this one stays valid.

        Raises
        ------
        ValueError
            If the pattern differs.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> f = hlorasp.factorize(A)
        >>> b = np.ones(1000)
        >>> bool(np.allclose(f.refactor(2 * A).solve(b), f.solve(b) / 2))
        True
        """
        factored = self._kept.working
        with resources(self._team, factored.options) as (pool, progress):
            previous = factored.symbolic or Pattern.of(factored.system)
            return Factorization(factor_successor(A, previous, factored.options, pool, progress))

    def slogdet(self) -> tuple[complex, float]:
        """The determinant of the factorization, as `numpy.linalg.slogdet` gives it. It tends to that of A with eps.

        The vertex level and the bare diagonal have no such determinant, so an exact factor is made and kept.

        Returns
        -------
        sign : float or complex
            Of modulus one, or 0 after null pivots.
        logarithm : float
            Of the absolute value, or ``-inf`` after null pivots.

        See Also
        --------
        logdet : That of a definite A itself, at any eps.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> sign, logarithm = hlorasp.factorize([[0, 2], [3, 1]], eps=0).slogdet()
        >>> round(sign * np.exp(logarithm))
        -6
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            factored = self._kept.eliminating(pool, progress)
            sign, logarithm = (0j, -np.inf) if factored.stats.null_pivots else factored.factor.slogdet()
        return (sign if self.dtype.kind == "c" else float(np.sign(sign.real))), logarithm

    @suggests_keywords
    def logdet(self, atol: float = 0.1, rng: Seed | None = None) -> tuple[float, float]:
        """The logarithm of the determinant of a definite A itself, at any eps.

        What a compressed factor misses is estimated with random probes. Where that costs less, a tighter factor is
        made for the purpose, within `memory_limit`, and is dropped afterwards.

        Parameters
        ----------
        atol : float, optional
            The standard error to reach. 0 asks for an exact factor.
        rng : seed or numpy.random.Generator, optional
            As for `numpy.random.default_rng`.

        Returns
        -------
        value : float
            ``log |det A|``.
        error : float
            Its standard error, which is 0 if it came from an exact factor.

        Raises
        ------
        ValueError
            If A proves not to be Hermitian and definite.
        SingularMatrixError
            If it proves singular to working precision.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> value, error = hlorasp.factorize(A, eps=0.1).logdet(atol=0.1, rng=0)
        >>> round(value), error <= 0.1
        (1692, True)
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            require_same(self._team, {"atol": (atol := check_number("atol", atol))})
            return logdet(self._whitening(pool, progress), atol, own_stream(rng, self._team), pool, progress)

    @suggests_keywords
    def sample(self, k: int | None = None, rng: Seed | None = None) -> Array:
        """Gaussian vectors with mean zero and covariance ``A^-1``, for a positive definite A.

        A loose eps costs time, not accuracy: a sample takes about as long as a solve.

        Parameters
        ----------
        k : int, optional
            How many. By default one, as a vector.
        rng : seed or numpy.random.Generator, optional
            As for `numpy.random.default_rng`. Ranks may be given the same seed.

        Returns
        -------
        (n,) or (n, k) ndarray
            With the scalar type of A. Complex samples are circular, and ``x x^H`` has the mean ``A^-1``.

        Raises
        ------
        ValueError
            If A proves not to be positive definite.
        SingularMatrixError
            If it proves singular to working precision.

        Examples
        --------
        >>> import hlorasp, numpy as np
        >>> A = hlorasp.gallery.poisson((10, 10, 10))
        >>> x = hlorasp.factorize(A).sample(50, rng=0)
        >>> x.shape, round(float(np.mean(x * (A @ x))), 1)
        ((1000, 50), 1.0)
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            count = 1 if k is None else check_integer("k", k, 0)
            require_same(self._team, {"k": count})
            x = sample(self._whitening(pool, progress), count, own_stream(rng, self._team), pool, progress)
        return x[:, 0] if k is None else x

    def selected_inverse(self) -> Csr:
        """The entries of ``A^-1`` on the diagonal and where A is nonzero.

        They are exact to rounding if the factor is exact. A dissection with an eps of the caller's gives those of its
        own inverse. For any other compressed factor, a dissection is made that has the diagonal to about 1 %.

        Returns
        -------
        scipy.sparse.csr_array
            With the scalar type of A.

        Raises
        ------
        SingularMatrixError
            If A proves singular to working precision.
        NotImplementedError
            If the factorization is spread over several ranks.

        Examples
        --------
        >>> import hlorasp
        >>> hlorasp.factorize([[2, -1, 0], [-1, 2, -1], [0, -1, 2]]).selected_inverse().toarray().round(12)
        array([[0.75, 0.5 , 0.  ],
               [0.5 , 1.  , 0.5 ],
               [0.  , 0.5 , 0.75]])
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            return selected_inverse(self._kept.eliminating(pool, progress), pool, progress)

    def inertia(self) -> tuple[int, int, int]:
        """How many eigenvalues of a Hermitian A are positive, negative and zero. It needs an exact factor.

        One is made if the defaults chose another. If A is nearly singular, two shifted copies are factored to tell the
        zeros from the rest.

        Returns
        -------
        positive, negative, zero : int
            An eigenvalue counts as zero below 1e-12 once A is equilibrated, or below 2e-7 if A is single precision.

        Raises
        ------
        ValueError
            If A is not Hermitian, or the options asked for a compressed factor: use ``factorize(A, eps=0)``.

        Examples
        --------
        >>> import hlorasp
        >>> hlorasp.factorize([[1, -1, 0], [-1, 1, 0], [0, 0, -3]], eps=0).inertia()
        (1, 1, 1)
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            return inertia(self._kept.eliminating(pool, progress, exact=True), pool, progress)

    def null_space(self) -> Array:
        """An orthonormal basis of the vectors x with ``A x = 0``, such as the motions of a body without supports.

        It needs an exact factor, and makes one if the defaults chose another.

        Returns
        -------
        (n, d) ndarray
            With the scalar type of A. A singular value counts as zero below 1e-12 once A is equilibrated, or below
            2e-7 if A is single precision.

        Raises
        ------
        ValueError
            If the options asked for a compressed factor: use ``factorize(A, eps=0)``.

        Examples
        --------
        >>> import hlorasp
        >>> abs(hlorasp.factorize([[1, -1, 0], [-1, 1, 0], [0, 0, 3]]).null_space()).round(4)
        array([[0.7071],
               [0.7071],
               [0.    ]])
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            return null_space(self._kept.eliminating(pool, progress, exact=True), pool, progress)

    def condest(self) -> float:
        """An estimate of the condition number of A in the 1-norm, from a few solves.

        Returns
        -------
        float
            A lower bound, nearly always within a factor of three and often exact. ``inf`` if A proves singular.

        Raises
        ------
        ConvergenceError
            If a solve fails with a compressed factor.

        Examples
        --------
        >>> import hlorasp
        >>> round(hlorasp.factorize([[1, 2], [3, 4]]).condest())
        21
        """
        with resources(self._team, self._factored.options) as (pool, progress):
            return condest(self._kept.working, pool, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the factorization and its matrix to one file, atomically. `load` reads it.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced.

        Examples
        --------
        >>> import hlorasp, pathlib, tempfile
        >>> f = hlorasp.factorize(hlorasp.gallery.poisson((10, 10)))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     f.save(pathlib.Path(folder, "poisson.hlorasp"))
        ...     hlorasp.load(pathlib.Path(folder, "poisson.hlorasp"))
        <hlorasp.Factorization of a 100 x 100 float64 matrix, spd>
        """
        _saving.save(self._factored, path)

    def _whitening(self, pool: Pool, progress: Progress) -> Factored:
        """A factor that splits into two halves, as the vertex level's cycle does not."""
        factored = self._kept.working
        return self._kept.eliminating(pool, progress) if factored.stats.algorithm == "pmultigrid" else factored

    def __reduce__(self) -> tuple[Callable[[bytes], Factorization], tuple[bytes]]:
        return _from_bytes, (_saving.to_bytes(self._factored),)

    def __str__(self) -> str:
        return text_table(self.stats)

    def __repr__(self) -> str:
        return f"<hlorasp.Factorization of a {self.shape[0]} x {self.shape[1]} {self.dtype} matrix, {self.stats.kind}>"

    def _repr_html_(self) -> str:
        return html_table(self.stats)


def _from_bytes(data: bytes) -> Factorization:
    """Pickles refer to this function: it keeps its name and its module."""
    return Factorization(_saving.from_bytes(data))


def load(path: str | os.PathLike[str], comm: Comm | None = None) -> Factorization:
    """Read what `Factorization.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The file. It holds no code, so reading it runs none.
    comm : mpi4py communicator, optional
        A distributed factorization needs one of the size that it was made with.

    Returns
    -------
    Factorization

    Raises
    ------
    ValueError
        If the file is damaged, or was made on another number of ranks.

    Examples
    --------
    >>> import hlorasp, pathlib, tempfile
    >>> f = hlorasp.factorize(hlorasp.gallery.poisson((10, 10)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     f.save(pathlib.Path(folder, "poisson.hlorasp"))
    ...     hlorasp.load(pathlib.Path(folder, "poisson.hlorasp"))
    <hlorasp.Factorization of a 100 x 100 float64 matrix, spd>
    """
    return Factorization(_saving.load(path, team_of(comm)))


@suggests_keywords
def factorize(
    A: Matrix,
    eps: float | None = None,
    rank: int | None = None,
    truncation: Truncation = "scaled",
    kind: Kind = "auto",
    cluster_size: int | None = None,
    partition: Partition = "auto",
    near_nullspace: ArrayLike | None = None,
    precision: Precision = "auto",
    threads: int | None = None,
    memory_limit: int | None = None,
    progress: bool | ProgressCallback | None = None,
    comm: Comm | None = None,
    schedule: Schedule = "async",
    *,
    algorithm: Algorithm = "auto",
    expected_solves: int | None = None,
) -> Factorization:
    """Factor a sparse matrix once, for many solves and for questions about it.

    Parameters
    ----------
    A : sparse array or matrix, or 2-D array
        Square, and never modified. With `comm`, this rank's block of rows, with global column numbers.
    eps : float, optional
        Truncation tolerance. 0 drops nothing. The default suits the matrix.
    rank : int, optional
        Alone, the rank of every compressed block. With `eps`, a cap.
    truncation : {"scaled", "relative"}
        Whether `eps` bounds singular values of the block scaled by the diagonal, or, as in the paper, those of the
        plain block relative to its largest.
    kind : {"auto", "spd", "hermitian", "symmetric", "general"}
        A claim is verified.
    cluster_size : int, optional
        Unknowns in a cluster of the first level.
    partition : {"auto", "matching", "metis"} or (n,) integer array
        How to form those clusters, or each row's cluster.
    near_nullspace : (n, k) array, optional
        Vectors on which the factorization must act as A does, such as rigid-body modes.
    precision : {"auto", "single", "double"}
        Of the stored factor. Iterations always run in double precision.
    threads : int, optional
        By default the cores that this process may use, shared among the ranks on its host.
    memory_limit : int, optional
        Bytes for this process's part of the factorization; MemoryError is raised before they are passed.
    progress : bool or callable, optional
        True draws bars on stderr. A function is called with ``(stage, done, total)``.
    comm : mpi4py communicator, optional
        The ranks that share the work. The call is then collective.
    schedule : {"async", "bulk"}
        How ranks interleave work and messages. Both give the same factor.
    algorithm : {"auto", "lorasp", "dissection", "pmultigrid"}
        The paper's scheme, nested dissection, or for elements of second or higher order a smoother over a factor of
        the vertices' problem. The default is the one that is predicted to cost least.
    expected_solves : int, optional
        How many right-hand sides will come, one after another. More of them are worth a tighter factor.

    Returns
    -------
    Factorization

    Raises
    ------
    ValueError, TypeError
        If A is not square and finite, or an option is wrong. A singular A is no error until it is used.
    MemoryError
        If the factor does not fit.

    See Also
    --------
    solve : For a single system.

    Examples
    --------
    >>> import hlorasp, numpy as np
    >>> A = hlorasp.gallery.poisson((20, 20, 20))
    >>> f = hlorasp.factorize(A)
    >>> x = f.solve(np.ones(8000))
    >>> bool(np.allclose(A @ x, 1))
    True
    """
    team = team_of(comm)
    with team.together():
        options = Options(
            eps, rank, truncation, kind, cluster_size, partition, near_nullspace, precision, threads, memory_limit,
            progress, schedule, algorithm, expected_solves,
        )  # fmt: skip
        with resources(team, options) as (pool, reporter):
            system = read_system(A, team, pool)
            return Factorization(factor_for_later(system, own_options(options, system), pool, reporter))
