"""No dear factor where a cheap one will do, and no attempts that cost more than an exact factor."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._api.solve import solve_system
from hlorasp._factor.choice import Choice
from hlorasp._iterate.system import iterate
from hlorasp._lorasp.account import Account
from hlorasp._plan import attempts, memory, planner


def network(n, kind):
    rng = np.random.default_rng(0)
    R = sp.csr_array((rng.random(4 * n), rng.integers(0, n, (2, 4 * n))), shape=(n, n))
    signs = np.where(rng.random(n) < 0.5, -1, 1) if kind == "indefinite" else np.ones(n)
    coupling = {"nonsymmetric": R, "complex": R + 1j * R.T}.get(kind, R + R.T)
    return sp.csr_array(coupling + sp.diags_array(20.0 * signs))


def mass_matrix(side):
    """Of trilinear bricks. Its diagonal does not dominate."""
    line = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kron(sp.kron(line, line), line))


@pytest.mark.parametrize("kind", ["definite", "indefinite", "nonsymmetric", "complex", "mass"])
def test_a_strong_diagonal_needs_no_ordering(kind, monkeypatch):
    A = mass_matrix(28) if kind == "mass" else network(20_000, kind)
    monkeypatch.delattr(planner, "analyse")
    f, x = pickle.loads(pickle.dumps(hlorasp.factorize(A, expected_solves=1))), systems.random_like(A)
    assert f.nnz < 3 * A.shape[0]  # a nonsymmetric one also has a few triangular blocks
    assert systems.relative_error(f.solve(A @ x), x) < 1e-8
    assert systems.relative_error(f.solve(A.conj().T @ x, trans="H"), x) < 1e-8


def test_the_diagonal_answers_every_query():
    A = network(2500, "definite")
    f, dense = hlorasp.factorize(A, threads=1), cho_factor(A.toarray())
    logarithm, columns, x = 2 * np.log(dense[0].diagonal()).sum(), cho_solve(dense, np.eye(2500, 5)), f.sample(20, 0)
    assert f.nnz == 2 * 2500
    assert pickle.loads(pickle.dumps(f)).slogdet() == pytest.approx((1, logarithm), abs=1e-2)
    assert f.logdet(atol=0.2, rng=0)[0] == pytest.approx(logarithm, abs=1)
    assert f.inertia() == (2500, 0, 0)
    assert f.selected_inverse().diagonal()[:5] == pytest.approx(columns.diagonal(), rel=1e-4)
    assert 1.5 < f.condest() < 4
    assert np.mean(x * (A @ x)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("misled", [False, True])
def test_discarded_attempts_take_fewer_flops_than_an_exact_factor(misled, monkeypatch):
    """Misled, the planner believes in the paper's scheme on this flow, which alone would take ten times as many."""
    A, b, flops, enter = gallery.convection((32,) * 3, cell_peclet=50), np.ones(32**3), [], Account.enter
    exact = hlorasp.factorize(A, eps=0, threads=1).stats.flops

    def count_level(*arguments):
        flops.append((totals := enter(*arguments)).flops)
        return totals

    def count_iterations(factored, *arguments):
        result = iterate(factored, *arguments)
        flops.append((not result.converged) * 2 * (factored.stats.entries + A.nnz) * result.iterations)
        return result

    monkeypatch.setattr(Account, "enter", count_level)
    monkeypatch.setattr(attempts, "iterate", count_iterations)
    if misled:
        monkeypatch.setattr(planner.Planner, "first", lambda self: Choice("lorasp", None, None))
    f, result = solve_system(A, b, threads=1)
    assert systems.residual(A, result.x, b) <= 1e-10
    assert bool(f._factored.discarded) == misled
    assert sum(flops) <= exact * misled


def test_a_slow_iteration_ends_before_it_has_cost_an_exact_factor(monkeypatch):
    monkeypatch.setattr(planner.Planner, "first", lambda self: self._compressed(0.5))
    A, b, spent = gallery.helmholtz((32,) * 3, 6), np.ones(32**3), []
    tighter = planner.Planner.tighter
    monkeypatch.setattr(
        planner.Planner, "tighter", lambda *a: spent.append(a[0].spent / a[0].exact_cost()) or tighter(*a)
    )
    assert systems.residual(A, hlorasp.solve(A, b, threads=1), b) <= 1e-10
    assert 0 < max(spent) <= 1


def test_the_hosts_memory_brings_a_smaller_factor(monkeypatch):
    A, b = gallery.helmholtz((34,) * 3, 60), np.ones(34**3)
    whole = hlorasp.analyze(A, expected_solves=100)
    monkeypatch.setattr(memory, "available_memory", lambda ranks: 0.7 * whole.peak_bytes)
    f = hlorasp.factorize(A, expected_solves=100, threads=1)
    assert f.nbytes < 0.7 * whole.nbytes
    assert systems.residual(A, f.solve(b), b) <= 1e-10


def test_a_factor_that_cannot_fit_is_not_begun(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda ranks: 3e7)
    monkeypatch.delattr(attempts.dissection, "factor")
    with pytest.raises(MemoryError, match=r"needs about \d\d\d?,\d00,000 bytes, and this process has 30,000,000 left"):
        hlorasp.factorize(gallery.poisson((34,) * 3), eps=0)
