"""The three outcomes of a solve, and the ways in which an iteration can deceive."""

import logging
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._plan import attempts


@pytest.fixture(scope="module")
def A():
    return gallery.vc_poisson((14, 14, 14))


@pytest.mark.parametrize("method", ["cg", "gmres", "refinement"])
def test_methods_report_the_recomputed_residual(A, method):
    f, b = hlorasp.factorize(A, eps=1e-3), A @ systems.random_like(A)
    result = f.iterate(b, method=method)
    assert (result.converged, result.reason, result.method) == (True, "converged", method)
    assert len(result.residuals) == result.iterations + 1
    assert result.residuals[0] == 1
    assert result.residuals[-1] == pytest.approx(systems.residual(A, result.x, b), rel=1e-3, abs=0)
    short = f.iterate(b, method=method, maxiter=2)
    assert (short.converged, short.reason, short.iterations) == (False, "maxiter", 2)


def test_gmres_counts_inner_steps_across_restarts():
    A = gallery.convection((90, 90))
    b = systems.random_like(A)
    result = hlorasp.factorize(A, rank=0, cluster_size=1).iterate(b)
    assert result.iterations > 100
    assert systems.residual(A, result.x, b) <= 1e-10


@pytest.mark.parametrize("kind", ["spd", "general"])
@pytest.mark.parametrize("algorithm", ["auto", "lorasp"])
def test_penalty_rows_cannot_fake_convergence(kind, algorithm):
    laplacian, fixed = gallery.poisson((14, 14, 14)), np.arange(14**3) < 196
    A = laplacian + sp.diags_array(1e20 * fixed)
    b = np.where(fixed, 1e20, 0.01)
    x = hlorasp.solve(A, b, kind=kind, algorithm=algorithm)
    assert np.abs(A @ x - b)[~fixed].max() < 1e-8


def test_nothing_to_do_takes_no_iteration(A):
    f, x = hlorasp.factorize(A), systems.random_like(A)
    zero, exact = f.iterate(np.zeros_like(x), x0=x), f.iterate(A @ x, x0=x)
    assert (zero.iterations, zero.converged, exact.iterations, exact.converged) == (0, True, 0, True)
    assert not zero.x.any()
    assert np.array_equal(exact.x, x)


@pytest.mark.parametrize(("of_A", "of_b"), [(1, 1e-290), (1, 1e290), (1e-200, 1), (1e200, 1e200)])
@pytest.mark.parametrize("name", ["spd", "saddle", "nonsymmetric"])
def test_units_do_not_matter(name, of_A, of_b):
    A = systems.make(name)
    b = A @ systems.random_like(A)
    assert systems.residual(A, hlorasp.solve(A * of_A, b * of_b) * (of_A / of_b), b) <= 1e-10


@pytest.mark.parametrize("name", ["spd", "nonsymmetric"])
def test_rounding_gives_a_warning(name):
    """CG's recurrence would happily go on to 1e-18."""
    A = systems.make(name)
    b = A @ systems.random_like(A)
    with pytest.warns(hlorasp.AccuracyWarning, match="relative residual of .*e-1[5-7]") as caught:
        x = hlorasp.solve(A, b, rtol=1e-18)
    assert caught[0].filename == __file__
    assert systems.residual(A, x, b) < 1e-14


@pytest.mark.parametrize(
    "make",
    [
        lambda: scipy.linalg.hilbert(9),
        lambda: sp.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(2000, 2000)),
    ],
)
def test_ill_conditioned_is_not_singular(make):
    A = sp.csr_array(make())
    b = systems.random_like(A)
    with pytest.warns(hlorasp.AccuracyWarning):
        x = hlorasp.solve(A, b)
    assert np.linalg.norm(A @ x - b) <= 1e-15 * np.linalg.norm(abs(A) @ abs(x))


def test_single_precision_has_a_default_it_can_meet():
    A, b = gallery.poisson((100, 100)).astype("f"), np.ones(10_000, "f")
    assert systems.residual(A, hlorasp.solve(A, b), b) < 1e-4
    with pytest.warns(hlorasp.AccuracyWarning):
        hlorasp.solve(A, b, rtol=1e-9)


def test_a_loose_factorization_is_not_called_singular(A):
    b = systems.random_like(A)
    with pytest.raises(hlorasp.ConvergenceError, match="raise maxiter or lower eps") as caught:
        hlorasp.solve(A, b, eps=0.9, maxiter=5)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert systems.residual(A, result.x, b) == pytest.approx(result.residuals[-1])
    assert isinstance(caught.value, np.linalg.LinAlgError)


def test_solve_tightens_early(caplog):
    A = sp.csr_array(gallery.poisson((15, 15, 15)) - 4.9 * sp.eye_array(15**3))
    A = sp.csr_array(A @ A)
    b = A @ systems.random_like(A)
    with caplog.at_level(logging.INFO, "hlorasp"):
        x = hlorasp.solve(A, b, algorithm="lorasp")
    abandoned = [int(count) for count in re.findall(r"after (\d+) iterations.*tightening", caplog.text)]
    assert abandoned
    assert max(abandoned) < 100
    assert systems.residual(A, x, b) <= 1e-10


SINGULAR = {
    "neumann 2D": lambda: systems.neumann((45, 45)),
    "neumann 3D": lambda: systems.neumann((13, 13, 13)),
    "small": lambda: systems.neumann((3, 2)),
    "complex": lambda: (1 + 2j) * systems.neumann((40, 40)),
    "scaled rows": lambda: sp.diags_array(np.linspace(1, 3, 1600)) @ systems.neumann((40, 40)),
    "empty row": lambda: sp.block_diag([gallery.poisson((40, 40)), sp.csr_array((1, 1))]),
    "repeated row": lambda: gallery.convection((40, 40))[[*range(1599), 7]],
}


@pytest.mark.parametrize("name", SINGULAR)
def test_consistent_singular_systems_are_solved(name):
    A = sp.csr_array(SINGULAR[name]())
    b = A @ systems.random_like(A)
    for options in ({}, {"algorithm": "lorasp"}, {"algorithm": "lorasp", "eps": 0}, {"precision": "single"}):
        assert systems.residual(A, hlorasp.solve(A, b, **options), b) <= 1e-10


@pytest.mark.parametrize("name", SINGULAR)
@pytest.mark.parametrize("defect", [1, 1e-6])
@pytest.mark.parametrize("algorithm", ["auto", "lorasp"])
def test_singular_systems_without_a_solution_raise(name, defect, algorithm, capfd):
    A = sp.csr_array(SINGULAR[name]())
    b = A @ systems.random_like(A) + defect * np.arange(A.shape[0]) / A.shape[0]
    with pytest.raises(hlorasp.SingularMatrixError):
        hlorasp.solve(A, b, algorithm=algorithm)
    result = hlorasp.factorize(A, algorithm=algorithm).iterate(b, maxiter=150)
    assert not result.converged
    assert result.reason != "rounding"
    assert systems.residual(A, result.x, b) <= 1
    assert capfd.readouterr() == ("", "")


def test_the_zero_matrix():
    assert not hlorasp.solve(sp.csr_array((3, 3)), np.zeros(3)).any()
    with pytest.raises(hlorasp.SingularMatrixError):
        hlorasp.solve(sp.csr_array((3, 3)), np.ones(3))


def test_a_failed_attempt_does_not_spoil_the_next(monkeypatch):
    def drifting(*arguments):
        monkeypatch.undo()
        result = attempts.iterate(*arguments)
        return replace(result, x=result.x + 1e9, converged=False, reason="slow")

    A = systems.neumann((12, 12, 12))
    b = A @ systems.random_like(A)
    monkeypatch.setattr(attempts, "iterate", drifting)
    assert systems.residual(A, hlorasp.solve(A, b, algorithm="lorasp"), b) <= 1e-10
