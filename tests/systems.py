"""Small systems of every kind, and checks that do not rely on the solver."""

import math

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from hlorasp import gallery

# Name: the kind that kind="auto" should find.
REAL = {"spd": "spd", "negative": "spd", "indefinite": "hermitian", "saddle": "hermitian"}
REAL |= {"nonsymmetric": "general", "one-sided": "general", "zero-diagonal": "general"}
COMPLEX = {"hpd": "spd", "hermitian": "hermitian", "complex-symmetric": "symmetric", "complex-general": "general"}
KINDS = REAL | COMPLEX


def make(name, shape=(12, 11, 10)):
    laplacian = gallery.poisson(shape)
    n = laplacian.shape[0]
    one, upper = sp.eye_array(n), 0.3 * sp.triu(laplacian, 1)
    ends = np.arange(n // 3) * 3
    constraints = sp.csr_array(
        (np.tile([1.0, -0.5], len(ends)), (np.repeat(ends // 3, 2), (ends[:, None] + [0, 1]).ravel())),
        shape=(len(ends), n),
    )
    makers = {
        "spd": lambda: gallery.vc_poisson(shape),
        "negative": lambda: -laplacian,
        "indefinite": lambda: laplacian - 0.83 * one,
        "saddle": lambda: sp.block_array([[laplacian, constraints.T], [constraints, None]]),
        "nonsymmetric": lambda: gallery.convection(shape),
        "one-sided": lambda: laplacian + 0.5 * (one - sp.eye_array(n, k=2)),
        "zero-diagonal": lambda: gallery.convection(shape)[np.roll(np.arange(n), 5)],
        "hpd": lambda: laplacian + 1j * (upper - upper.T) + one,
        "hermitian": lambda: laplacian + 1j * (upper - upper.T) - 0.83 * one,
        "complex-symmetric": lambda: laplacian - (0.8 + 0.2j) * one,
        "complex-general": lambda: laplacian + 1j * upper - 0.2 * one,
    }
    return sp.csr_array(makers[name]())


def neumann(shape):
    A = gallery.poisson(shape)
    return sp.csr_array(A - sp.diags_array(A @ np.ones(A.shape[0])))


def bordered(shape):
    """A singular Laplacian, made regular by a dense constraint row and column."""
    A = neumann(shape)
    ones = sp.csr_array(np.ones((1, A.shape[0])))
    return sp.csr_array(sp.block_array([[A, ones.T], [ones, None]]))


def random_graph(n, per_row=6, seed=0):
    """Diagonally dominant, and without small separators."""
    rng = np.random.default_rng(seed)
    links = sp.csr_array(
        (rng.standard_normal(per_row * n), tuple(rng.integers(n, size=(2, per_row * n)))), shape=(n, n)
    )
    return sp.csr_array(links + sp.diags_array(1 + 1.2 * abs(links) @ np.ones(n)))


def shuffled(A, seed=0):
    order = np.random.default_rng(seed).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order])


def random_like(A, *columns, seed=1):
    rng = np.random.default_rng(seed)
    shape = (A.shape[0], *columns)
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if A.dtype.kind == "c" else values).astype(A.dtype)


def oriented(A, trans):
    return {"N": A, "T": A.T, "H": A.conj().T}[trans]


def residual(A, x, b):
    """The largest relative residual of any column, in double precision."""
    wide = np.result_type(A.dtype, x.dtype, np.float64)
    return np.max(np.linalg.norm(b - A.astype(wide) @ x.astype(wide), axis=0) / np.linalg.norm(b.astype(wide), axis=0))


def backward_error(A, x, b):
    return np.max(abs(b - A @ x) / (abs(A) @ abs(x) + abs(b)))


def refined_solution(A, b):
    """SuperLU's, refined with residuals that are summed exactly. A and b are real."""

    def halves(values):
        high = (134217729 * values) - (134217729 * values - values)
        return high, values - high

    A, lu, x = sp.csr_array(A), sla.splu(sp.csc_array(A)), np.zeros(len(b))
    for _ in range(6):
        terms = np.column_stack([-a * y for a in halves(A.data) for y in halves(x[A.indices])]).ravel().tolist()
        rows = zip(b.tolist(), (4 * A.indptr[:-1]).tolist(), (4 * A.indptr[1:]).tolist(), strict=True)
        x = x + lu.solve(np.array([math.fsum([load, *terms[first:last]]) for load, first, last in rows]))
    return x


def relative_error(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


def with_identity_rows(A, held):
    """Dirichlet values as many codes write them: the columns stay."""
    return sp.csr_array(sp.diags_array(1.0 * ~held) @ A + sp.diags_array(1.0 * held))


def free_truss(shape, braced=True):
    """Bars between neighbours on a lattice, with no support. Without diagonal braces it is a mechanism."""
    points = np.indices(shape).reshape(len(shape), -1).T
    offsets = points[:, None] - points
    first, second = np.nonzero(np.triu(abs(offsets).max(axis=2) == 1 if braced else abs(offsets).sum(axis=2) == 1))
    along, axes = offsets[first, second], np.arange(len(shape))
    ends = np.hstack([len(shape) * first[:, None] + axes, len(shape) * second[:, None] + axes])
    bars = np.repeat(np.arange(len(ends)), ends.shape[1])
    strains = sp.csr_array((np.hstack([along, -along]).ravel() * 1.0, (bars, ends.ravel())))
    return sp.csr_array(strains.T @ sp.diags_array(np.random.default_rng(0).uniform(1, 2, len(ends))) @ strains)
