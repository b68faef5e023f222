"""Saddle points: which of them get a matching, and what it does for their pivots."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import hlorasp
from hlorasp import gallery


def barrier_step(m, mu, shift=0.0, seed=0):
    """Bounded states and controls under a state equation. A third of the bounds are active."""
    n, rng = m * m, np.random.default_rng(seed)
    constraints = sp.hstack([gallery.poisson((m, m)), sp.eye_array(n) / n])
    barrier = np.where(rng.random(2 * n) < 1 / 3, 1 / mu, mu) * 10 ** rng.uniform(-2, 2, 2 * n)
    blocks = [[sp.diags_array(barrier + shift), constraints.T], [constraints, -shift * sp.eye_array(n)]]
    A = sp.csr_array(sp.block_array(blocks))
    A.eliminate_zeros()
    return A


@pytest.mark.filterwarnings("ignore::hlorasp.AccuracyWarning")
@pytest.mark.parametrize("shift", [0, 1e-9])
@pytest.mark.parametrize("mu", [1, 1e-4, 1e-8, 1e-12])
def test_an_interior_point_step_delays_few_pivots(mu, shift):
    A, b = barrier_step(30, mu, shift), np.random.default_rng(1).random(2700)
    f, expected = hlorasp.factorize(A, eps=0), sla.splu(sp.csc_array(A)).solve(b)
    assert f.stats.delayed < 100
    assert f.stats.null_pivots == 0
    assert abs(f.solve(b) - expected).max() < 1e-4 * abs(expected).max()
    assert mu < 1e-4 or f.inertia() == (1800, 900, 0)


def test_pairs_are_kept_while_they_suit_the_values():
    f = hlorasp.factorize(barrier_step(30, 1e-6), eps=0)
    near, far = f.refactor(barrier_step(30, 3e-7)), f.refactor(barrier_step(30, 1e-6, seed=1))
    assert near._factored.symbolic.dissection is f._factored.symbolic.dissection
    assert max(near.stats.delayed, far.stats.delayed) < 100


def test_a_mixed_method_is_left_alone():
    stokes = gallery.stokes((8, 8, 8))
    skew = sp.triu(stokes, 1).multiply((stokes.diagonal() > 0)[:, None]).multiply(stokes.diagonal() > 0)
    for A, kind in ((stokes, "hermitian"), (stokes + 0.3 * (skew - skew.T), "general")):
        f = hlorasp.factorize(A, eps=0)
        shape = f._factored.symbolic.shape
        assert (f.stats.kind, shape.mates, shape.columns) == (kind, None, None)


def test_a_kept_matching_gives_way_to_a_better_one():
    n, x = 500, np.random.default_rng(0).random(500)
    shifts = [sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + k) % n))) for k in (7, 100)]
    f = hlorasp.factorize(shifts[0] + 1e-9 * shifts[1], eps=0)
    assert f.refactor(shifts[0] + 0.1 * shifts[1])._factored.symbolic.dissection is f._factored.symbolic.dissection
    g = f.refactor(A := 1e-9 * shifts[0] + shifts[1])
    assert g.stats.delayed == 0
    assert abs(g.apply(A @ x) - x).max() < 1e-14
