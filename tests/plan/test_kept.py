"""A kept factorization solves whatever `solve` does."""

import logging
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._plan import attempts, planner


@pytest.fixture
def loose():
    """Untried, since the algorithm is named, and far too loose."""
    A = sp.csr_array(gallery.poisson((13,) * 3) - 4.9 * sp.eye_array(13**3))
    A = sp.csr_array(A @ A)
    return A, hlorasp.factorize(A, algorithm="lorasp", threads=1), A @ np.ones(13**3)


@pytest.mark.parametrize("pickled", [False, True])
def test_the_repair_is_paid_once_and_apply_stays(loose, pickled, caplog):
    A, f, b = loose
    f = pickle.loads(pickle.dumps(f)) if pickled else f
    before = f.apply(b)
    with caplog.at_level(logging.INFO, "hlorasp"), ThreadPoolExecutor(3) as threads:
        solutions = [*threads.map(f.solve, [b] * 3)]
        repairs = len(caplog.records)
        solutions.append(f.solve(b))
    assert 0 < repairs == len(caplog.records) == len(f._kept.working.discarded) - len(f._factored.discarded)
    assert all(systems.residual(A, x, b) <= 1e-10 for x in solutions)
    assert np.array_equal(f.apply(b), before)


def test_refactor_goes_straight_to_the_attempt_that_won(loose, monkeypatch):
    A, f, b = loose
    f.solve(b)
    monkeypatch.delattr(planner, "analyse")
    monkeypatch.delattr(attempts, "trial_problem")
    again = f.refactor(2 * A)
    assert (again.stats.algorithm, again._factored.discarded) == ("dissection", ())
    assert systems.residual(2 * A, again.solve(b), b) <= 1e-10


def test_a_given_eps_is_never_tightened(loose):
    A, _, b = loose
    with pytest.raises(hlorasp.ConvergenceError):
        hlorasp.factorize(A, algorithm="lorasp", eps=0.3).solve(b, maxiter=30)


def test_islands_at_a_contrast_of_ten_digits():
    medium = (
        np.where(np.random.default_rng(0).random((11,) * 3) < 0.25, 1, 1e-10).repeat(3, 0).repeat(3, 1).repeat(3, 2)
    )
    A = gallery.diffusion(medium)
    b = A @ np.linspace(1, 2, medium.size)
    assert systems.relative_error(hlorasp.factorized(A)(b), np.linspace(1, 2, medium.size)) < 1e-3


def test_asinverse_has_an_adjoint():
    A = systems.make("complex-general", (6, 5, 4))
    inverse, b = hlorasp.factorize(A, eps=0.3).asinverse(), systems.random_like(A, 2)
    assert systems.residual(A, inverse @ b, b) <= 1e-10
    assert systems.residual(A.conj().T, inverse.H @ b[:, 0], b[:, 0]) <= 1e-10
