"""Ill-conditioned is not singular: it gives the digits that there are, and says how many."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import hlorasp
import systems
from hlorasp import gallery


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


def test_the_warning_points_at_the_caller():
    A = second_differences(20_000)
    for call in (hlorasp.spsolve, lambda A, b: hlorasp.factorized(A)(b)):
        with pytest.warns(hlorasp.AccuracyWarning) as caught:
            call(A, np.full(20_000, 0.3))
        assert caught[0].filename == __file__
