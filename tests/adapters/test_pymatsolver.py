"""`hlorasp.pymatsolver.Solver` on its own, and in SimPEG beside pymatsolver's LU."""

import pickle
from pathlib import Path

import numpy as np
import pymatsolver
import pytest
from simpeg import maps
from small_systems import TYPE_PAIRS, assert_close, matrix, random

from hlorasp.pymatsolver import Solver


@pytest.mark.filterwarnings("ignore:The 'pymatsolver.SolverLU' solver might lead to high computation times")
@pytest.mark.parametrize(("model", "size"), [("resistivity", 14), ("electromagnetic", 6)])
def test_data_and_sensitivities_in_simpeg(model, size, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from bench import geophysics

    def results(solver):
        simulation = getattr(geophysics, model)(size, solver=solver)
        logarithm = np.log(simulation.sigma)
        simulation.sigma, simulation.sigmaMap = None, maps.ExpMap(simulation.mesh)
        fields = simulation.fields(logarithm)
        data = simulation.dpred(logarithm, f=fields)
        forward = simulation.Jvec(logarithm, random("d", len(logarithm)), f=fields)
        return data, forward, simulation.Jtvec(logarithm, random("d", len(data)), f=fields)

    for actual, expected in zip(results(Solver), results(pymatsolver.SolverLU), strict=True):
        assert_close(actual, expected, 1e-6)


@pytest.mark.parametrize(("matrix_type", "vector_type"), TYPE_PAIRS)
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
def test_transposes_and_conjugates_share_the_factorization(matrix_type, vector_type, columns, factorizations):
    A = matrix(matrix_type).tocsr()
    Ainv, dense, b = Solver(A, check_accuracy=True), A.toarray(), random(vector_type, A.shape[0], *columns)
    assert_close(Ainv.T @ b, np.linalg.solve(dense.T, b))
    assert_close(Ainv.conj() @ b, np.linalg.solve(dense.conj(), b))
    assert_close(Ainv.conj().T @ b, np.linalg.solve(dense.conj().T, b))
    assert_close(b.T @ Ainv, np.linalg.solve(dense.T, b).T)
    assert_close(Ainv.T.T * b, np.linalg.solve(dense, b))
    assert len(factorizations) == 1


def test_a_solver_for_each_frequency_orders_once(orderings, factorizations):
    b = random("D", 120)
    for frequency in (0.1, 1, 10):
        A = matrix("D").tocsr()
        A.setdiag(A.diagonal() + 1j * frequency)
        Ainv = Solver(A)
        assert_close(Ainv @ b, np.linalg.solve(A.toarray(), b))
        Ainv.clean()
    assert (len(orderings), len(factorizations)) == (1, 3)


def test_a_false_hint_changes_nothing():
    A = matrix("d")
    b = random("d", A.shape[0])
    assert_close(Solver(A, is_symmetric=True, is_positive_definite=True).T @ b, np.linalg.solve(A.toarray().T, b))


def test_clean_frees_the_factorization_and_the_solver_still_works(factorizations):
    A = matrix("d")
    transposed, b = Solver(A).T, random("d", A.shape[0])
    transposed.clean()
    assert factorizations[0]() is None
    assert_close(transposed @ b, np.linalg.solve(A.toarray().T, b))
    assert_close(transposed.T @ b, np.linalg.solve(A.toarray(), b))


def test_pickling():
    A = matrix("D")
    b = random("D", A.shape[0])
    assert_close(pickle.loads(pickle.dumps(Solver(A).T)) @ b, np.linalg.solve(A.toarray().T, b))


def test_bad_input():
    with pytest.raises(ValueError, match="not a square"):
        Solver(np.ones((2, 3)))
    with pytest.raises(TypeError, match="unknown option 'n_threads'"):
        Solver(matrix("d"), n_threads=2)
    with pytest.raises(ValueError, match="rtol"):
        Solver(np.eye(2), rtol=-1) @ np.ones(2)
