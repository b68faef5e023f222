"""The factorization inside SciPy's solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import hlorasp
import systems
from hlorasp import gallery

SHAPE = (15, 14, 13)
EIGENVALUES = np.sort(sum(np.ix_(*(2 - 2 * np.cos(np.arange(1, n + 1) * np.pi / (n + 1)) for n in SHAPE))).ravel())


@pytest.mark.parametrize(
    ("solver", "name"),
    [(sla.cg, "spd"), (sla.gmres, "complex-general"), (sla.bicgstab, "nonsymmetric"), (sla.bicg, "complex-general")],
)
def test_krylov_solvers(solver, name):
    A = systems.make(name)
    b = A @ systems.random_like(A)
    x, info = solver(A, b, rtol=1e-9, maxiter=25, M=hlorasp.factorize(A).aspreconditioner())
    assert info == 0
    assert systems.residual(A, x, b) < 1e-8


def test_adjoint_and_blocks():
    A = systems.make("complex-general")
    M, (u, v) = hlorasp.factorize(A).aspreconditioner(), (systems.random_like(A, 2, seed=seed) for seed in (1, 2))
    assert np.allclose(u.conj().T @ M.matmat(v), (M.H @ u).conj().T @ v)
    assert np.allclose(M.rmatvec(u[:, 0]), M.rmatmat(u)[:, 0])


def test_lobpcg():
    A = gallery.poisson(SHAPE)
    M = hlorasp.factorize(A).aspreconditioner()
    values = sla.lobpcg(A, systems.random_like(A, 4), M=M, largest=False, tol=1e-6, maxiter=60)[0]
    assert np.sort(values) == pytest.approx(EIGENVALUES[:4])


def test_shift_invert():
    A, shift = gallery.poisson(SHAPE), 0.5
    f = hlorasp.factorize(A - shift * sp.eye_array(A.shape[0]), eps=1e-6)
    values = sla.eigsh(A, 3, sigma=shift, OPinv=sla.LinearOperator(A.shape, f.solve, dtype=A.dtype))[0]
    assert np.sort(values) == pytest.approx(np.sort(EIGENVALUES[np.argsort(abs(EIGENVALUES - shift))[:3]]))
