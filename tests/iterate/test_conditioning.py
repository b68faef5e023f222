"""Ill-conditioned is not singular: it gives the digits that there are, and says how many."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._factor.factor import Factor


def solve_with_estimate(A, b, **options):
    with pytest.warns(hlorasp.AccuracyWarning) as caught:
        x = hlorasp.solve(A, b, **options)
    return x, float(re.search(r"estimated at (\S+)", str(caught[0].message))[1])


def second_differences(n):
    return sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@pytest.mark.parametrize("algorithm", ["auto", "lorasp"])
def test_a_long_chain(algorithm):
    n = 200_000
    i = np.arange(1.0, n + 1)
    x, estimate = solve_with_estimate(second_differences(n), np.full(n, 0.3), algorithm=algorithm)
    error = abs(x - 0.15 * i * (n + 1 - i)).max() / x.max()
    assert error <= 10 * estimate < 1e-4


@pytest.mark.parametrize("n", [300, 3000])
def test_a_beam(n):
    """Simply supported, under a uniform load. The condition number reaches 1e13."""
    D, i = second_differences(n), np.arange(1.0, n + 1)
    moment = i * (n + 1 - i) / 2
    expected = moment * (2 * moment + (n + 1) ** 2 + 1) / 12
    assert np.allclose(D @ expected, moment)
    x, estimate = solve_with_estimate(D @ D, np.full(n, 0.3))
    assert abs(x / 0.3 - expected).max() / expected.max() <= 10 * estimate < 0.1


@pytest.mark.parametrize("sigma", [-1e-12, 1e-13])
@pytest.mark.filterwarnings("ignore::hlorasp.AccuracyWarning")
def test_shift_invert_beside_an_eigenvalue(sigma):
    L = systems.neumann((20, 23))
    f = hlorasp.factorize(L - sigma * sp.eye_array(460))
    inverse = sla.LinearOperator(L.shape, f.solve, dtype=float)
    found = sla.eigsh(L, 3, sigma=sigma, OPinv=inverse, v0=np.linspace(1, 2, 460) ** 3)[0]
    assert np.sort(found) == pytest.approx(np.linalg.eigvalsh(L.toarray())[:3], abs=1e-6)


@pytest.mark.filterwarnings("ignore::hlorasp.AccuracyWarning")
def test_a_huge_row_without_a_load():
    x = hlorasp.solve(sp.csr_array([[7e16, 2.3e16], [1, 5]]), np.array([0, 1.0]))
    assert x == pytest.approx(np.linalg.solve([[7, 2.3], [1, 5]], [0, 1]), rel=1e-14)


@pytest.mark.parametrize("units", [1e-25, 1e25])
def test_units_do_not_hide_a_block_without_a_solution(units):
    A = sp.block_diag([gallery.poisson((9, 9)), units * systems.neumann((9, 9))], format="csr")
    with pytest.raises(hlorasp.SingularMatrixError):
        hlorasp.solve(A, np.repeat([1, units], 81))


def interior_point_step(m, mu):
    """For a bounded control of Poisson's equation. Three bounds in ten are active."""
    n, rng = m * m, np.random.default_rng(3)
    constraints = sp.hstack([gallery.poisson((m, m)), sp.eye_array(n) / n])
    barrier = np.where(rng.random(2 * n) < 0.3, 1 / mu, mu) * 10 ** rng.uniform(-2, 2, 2 * n)
    return sp.csc_array(sp.block_array([[sp.diags_array(barrier), constraints.T], [constraints, None]]))


@pytest.mark.parametrize("m", [20, 45])
@pytest.mark.parametrize("mu", [1e-11, 1e-13, 1e-15])
def test_a_late_interior_point_step_is_not_singular(m, mu):
    A = interior_point_step(m, mu)
    b = systems.random_like(A)
    x, estimate = solve_with_estimate(A, b)
    truth = systems.refined_solution(A, b)
    assert abs(x - truth).max() / abs(truth).max() <= 10 * estimate < 1e-3


def test_one_column_without_a_solution_among_many():
    A = systems.neumann((30, 30))
    b = A @ systems.random_like(A, 40)
    b[:, 37] += 1e-4
    with pytest.raises(hlorasp.SingularMatrixError):
        hlorasp.solve(A, b)


def test_the_error_names_the_loose_unknowns():
    A = sp.block_diag([gallery.poisson((30, 30)), systems.neumann((3, 1)), gallery.poisson((5, 5))], format="csr")
    with pytest.raises(hlorasp.SingularMatrixError, match=r"move most without a load are 900, 901, 902$"):
        hlorasp.solve(A, np.ones(928))


def test_columns_at_the_rounding_floor_cost_little_and_warn_once(monkeypatch):
    A, swept = second_differences(2000), []
    apply = Factor.apply
    monkeypatch.setattr(Factor, "apply", lambda self, b, *rest: swept.append(b.shape[1]) or apply(self, b, *rest))
    A = sp.csc_array(A @ A)
    with pytest.warns(hlorasp.AccuracyWarning) as caught:
        x = hlorasp.spsolve(A, sp.eye_array(2000, 600, k=-900, format="csc"))
    assert len(caught) == 1
    assert 600 <= sum(swept) <= 700
    assert systems.backward_error(A, x.toarray(), np.eye(2000, 600, -900)) < 1e-14


def test_the_warning_points_at_the_caller():
    A = second_differences(20_000)
    for call in (hlorasp.spsolve, lambda A, b: hlorasp.factorized(A)(b)):
        with pytest.warns(hlorasp.AccuracyWarning) as caught:
            call(A, np.full(20_000, 0.3))
        assert caught[0].filename == __file__
