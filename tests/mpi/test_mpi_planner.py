"""The planner's decisions, and a `Solver`'s, are the same on all ranks."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_solver_follows_a_sequence(comm, layout, algorithm, shuffled):
    A, n = gallery.poisson((14, 13, 12)), 14 * 13 * 12
    order = np.random.default_rng(0).permutation(n) if shuffled else np.arange(n)
    A = sp.csr_array(A[order][:, order])
    solver, last = hlorasp.Solver(comm=comm, algorithm=algorithm), sp.diags_array(1.0 * (np.arange(n) == n - 1))
    grown = A + 0.1 * sp.eye_array(n, k=n - 5)
    for step, B in enumerate([A, A, A, A + 1e-3 * last, A + 1e-3 * last, 3 * A, grown, A, gallery.convection((9, 9))]):
        B = sp.csr_array(B)
        mine, b = layout(B), 1 + np.sin(step * np.arange(B.shape[0]) / n)
        assert systems.residual(B, mine.join(solver.solve(mine(B), mine(b))), b) <= 1e-10
        if step == 1:
            with pytest.raises(ValueError, match="not finite"):
                solver.solve(mine(B) * (np.nan if comm.rank == 0 else 1), mine(b))


def test_an_analysis_is_shared(comm, layout, algorithm):
    A = gallery.poisson((20, 19, 18))
    mine, b = layout(A), np.ones(A.shape[0])
    analysis = hlorasp.analyze(mine(A), comm=comm, algorithm=algorithm)
    f = analysis.factorize(mine(2 * A))
    assert len(set(comm.allgather(analysis.peak_bytes))) == 1
    assert analysis.nbytes == pytest.approx(f.nbytes, rel=0.4)
    assert systems.residual(2 * A, mine.join(f.solve(mine(b))), b) <= 1e-10


def test_the_diagonal_serves_on_ranks(comm, layout):
    line = sp.diags_array([1.0, 9.0, 1.0], offsets=[-1, 0, 1], shape=(24, 24))
    A = sp.csr_array(sp.kron(sp.kron(line, line), line))
    mine, b = layout(A, (2, 0, 1)), np.ones(24**3)
    f = hlorasp.factorize(mine(A), comm=comm)
    assert f.nnz == 2 * 24**3
    assert systems.residual(A, mine.join(f.solve(mine(b))), b) <= 1e-10


def test_a_kept_factor_is_repaired_on_ranks(comm, layout):
    A = sp.csr_array(gallery.poisson((13,) * 3) - 4.9 * sp.eye_array(13**3))
    A = sp.csr_array(A @ A)
    mine, b = layout(A), A @ np.ones(13**3)
    f = hlorasp.factorize(mine(A), algorithm="lorasp", comm=comm)
    assert systems.residual(A, mine.join(f.solve(mine(b))), b) <= 1e-10
