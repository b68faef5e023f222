"""`Solver`: every answer is checked against SciPy's, and every decision is read from the log."""

import gc
import logging
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._api.analysis import LastAnalysis
from hlorasp._plan import attempts, planner

SHAPE, N = (16, 15, 14), 16 * 15 * 14


@pytest.fixture
def solver(caplog):
    caplog.set_level(logging.INFO, "hlorasp")
    return hlorasp.Solver(threads=1, algorithm="dissection")


def step(solver, caplog, A, b=None, **arguments):
    """The last decision."""
    b = systems.random_like(A) if b is None else b
    x, matrix = solver.solve(A, b, **arguments), A.T if arguments.get("trans") == "T" else A
    assert systems.relative_error(x, spsolve(sp.csc_array(matrix), b)) < 1e-7
    return [message for message in caplog.messages if message.startswith("Solver")][-1]


def shifted(A, shift):
    return sp.csr_array(A + sp.diags_array(np.broadcast_to(1.0 * shift, A.shape[0])))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil"])
def test_a_change_in_place_is_noticed(solver, caplog, form):
    A = gallery.convection(SHAPE).asformat(form)
    assert "afresh" in step(solver, caplog, A)
    assert "unchanged" in step(solver, caplog, A.copy(), maxiter=50)
    A.setdiag(A.diagonal() + (np.arange(N) == 1234))
    assert "unchanged" not in step(solver, caplog, A)


def test_the_old_factor_serves_until_the_matrix_has_moved_away(solver, caplog, monkeypatch):
    A, rng = gallery.poisson((22, 22, 22)), np.random.default_rng(0)
    solver.solve(A, b := np.ones(22**3))
    monkeypatch.delattr(planner, "analyse")
    for shift, decision in ((1e-5, "earlier matrix took"), (-3 * rng.random(22**3), "on the old analysis")):
        B = shifted(A, shift)
        assert systems.residual(B, solver.solve(B, b), b) <= 1e-10
        assert any(decision in message for message in caplog.messages)


@pytest.mark.parametrize("options", [{"eps": 0}, {"eps": 0.01, "algorithm": "dissection"}, {}], ids=str)
def test_a_pattern_that_grows_and_shrinks_is_not_ordered_again(options, monkeypatch):
    block, rng = gallery.elasticity((8, 8, 8)), np.random.default_rng(0)
    K, solver, n = sp.block_diag([block, block], format="csr"), hlorasp.Solver(threads=1, **options), block.shape[0]
    solver.solve(K, b := rng.random(2 * n))
    monkeypatch.delattr(planner, "analyse")
    for k in (10, 25, 5):
        ends = np.r_[np.arange(n - k, n), np.arange(2 * n - k, 2 * n)]
        gap = sp.csr_array((np.repeat([1.0, -1.0], k), (np.tile(np.arange(k), 2), ends)), shape=(k, 2 * n))
        A = sp.csr_array(K + 1e3 * gap.T @ gap)
        assert systems.relative_error(solver.solve(A, b, rtol=1e-8), spsolve(A.tocsc(), b)) < 1e-6


def test_any_matrix_may_follow_any_other(solver, caplog):
    names = [*systems.KINDS, *reversed(systems.KINDS)]
    for name, trans in zip(names, "NNT" * len(names), strict=False):
        step(solver, caplog, systems.make(name, (9, 8, 7)), trans=trans)
    assert "afresh" in step(solver, caplog, gallery.poisson((9, 9)))


def test_new_units_and_new_fixed_values_are_solved_right(solver, caplog):
    A, held = gallery.poisson(SHAPE), np.arange(N) % 50 == 0
    for value in (1, 1.01, 1e6):
        step(solver, caplog, sp.csr_array(sp.diags_array(1.0 - held) @ A + sp.diags_array(value * held * 1.0)))
    step(solver, caplog, A)
    units = sp.diags_array(np.where(np.arange(N) < N // 2, 1e-12, 1))
    x = solver.solve(sp.csr_array(units @ A), units @ np.ones(N))
    assert systems.relative_error(x, spsolve(A.tocsc(), np.ones(N))) < 1e-7


def test_a_failed_step_does_no_harm(solver, caplog):
    A = gallery.poisson(SHAPE)
    step(solver, caplog, A)
    with pytest.raises(hlorasp.SingularMatrixError):
        solver.solve(shifted(A, -A.sum(axis=1)), np.ones(N))
    step(solver, caplog, A)
    for matrix, load in ((A * np.nan, np.ones(N)), (2 * A, np.ones(3))):
        with pytest.raises(ValueError, match=r"not finite|shape"):
            solver.solve(matrix, load)
        step(solver, caplog, 2 * A)


def test_one_factor_is_held_at_a_time(solver, monkeypatch):
    made, build = [], attempts.Attempts._build

    def spy(*arguments):
        assert not any(factor() for factor in made)
        factor, stats = build(*arguments)
        made.append(weakref.ref(factor))
        return factor, stats

    monkeypatch.setattr(attempts.Attempts, "_build", spy)
    gc.disable()
    try:
        for shift in (0, 1e-4, -2.1, -2.1, 5):
            solver.solve(shifted(gallery.poisson(SHAPE), shift), np.ones(N), rtol=1e-8)
    finally:
        gc.enable()
    assert len(made) > 1


def test_many_loads_bring_a_tighter_factor(caplog):
    A, solver, rng = gallery.poisson((38, 38, 38)), hlorasp.Solver(threads=1), np.random.default_rng(0)
    with caplog.at_level(logging.INFO, "hlorasp"):
        for b in rng.normal(size=(40, 38**3)):
            assert systems.residual(A, solver.solve(A, b), b) <= 1e-10
    assert any("worth a tighter factor" in message for message in caplog.messages)
    assert int(caplog.messages[-1].split()[-2]) <= 2


def test_earlier_solutions_shorten_time_steps(caplog):
    A, u = shifted(0.5 * gallery.poisson(SHAPE), 1), np.ones(N)
    solver = hlorasp.Solver(threads=1, eps=0.9, algorithm="lorasp")
    with caplog.at_level(logging.INFO, "hlorasp"):
        for _ in range(30):
            u, before = solver.solve(A, u), u
    assert systems.residual(A, u, before) <= 1e-10
    iterations = [int(message.split()[-2]) for message in caplog.messages[1:]]
    assert np.mean(iterations[-10:]) < 0.7 * iterations[0]


def test_a_small_matrix_gets_a_kept_factor_only_if_it_stays():
    A, b, solver = gallery.poisson((30, 30)), np.ones(900), hlorasp.Solver()
    for shift in range(120):
        solver.solve(shifted(A, shift), b)
    assert solver._sequence.factored is None
    assert all(systems.residual(A, solver.solve(A, b), b) <= 1e-10 for _ in range(120))
    assert solver._sequence.factored is not None


def test_adapters_reuse_the_last_analysis(monkeypatch):
    A, last, b = gallery.convection(SHAPE), LastAnalysis(), np.ones(N)
    last.factorize(gallery.poisson((5, 5)), eps=0)
    last.factorize(A, eps=0)
    monkeypatch.delattr(planner, "analyse")
    assert systems.residual(2 * A, last.factorize(2 * A, eps=0).apply(b), b) < 1e-12
