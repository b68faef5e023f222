"""The factorization against the paper, and the properties that the method promises."""

import itertools
from functools import partial

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._lorasp.level import Elimination
from hlorasp._lorasp.parameters import PARAMETERS
from hlorasp._parallel.threads import Pool
from hlorasp._partition import clusters

lorasp = partial(hlorasp.factorize, algorithm="lorasp")


def paper_step(A, own, near, far, rank):
    """The operator W = G E of the paper's section 2.1, and W A W^T without the dropped block."""
    inverse, k = (
        la.inv(A[np.ix_(own, own)]),
        min(rank, np.linalg.matrix_rank(A[np.ix_(own, far)], 1e-13) if len(far) else 0),
    )
    U = la.svd(A[np.ix_(own, far)])[0][:, :k] if k else np.zeros((len(own), 0))
    V = la.null_space((inverse @ U).T) if k else np.eye(len(own))
    fine, coarse = own[: len(own) - k], own[len(own) - k :]
    E, scaling, G = (np.eye(len(A)) for _ in range(3))
    E[np.ix_(own, own)] = np.vstack([V.T @ inverse, U.T @ inverse])
    L = la.cholesky(V.T @ inverse @ V, lower=True)
    scaling[np.ix_(fine, fine)] = la.inv(L)
    G[np.ix_(near, fine)] = -A[np.ix_(near, own)] @ inverse @ V @ la.inv(L).T
    sparsified = E @ A @ E.T
    sparsified[np.ix_(fine, far)] = sparsified[np.ix_(far, fine)] = 0
    # The paper leaves the basis of the coarse unknowns free. Ours gives them a unit diagonal block.
    if k:
        scaling[np.ix_(coarse, coarse)] = la.inv(la.cholesky(U.T @ inverse @ U, lower=True))
    return G @ scaling @ E, G @ scaling @ sparsified @ (G @ scaling).T, coarse


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_elimination_matches_the_papers_operators(rank):
    matrix = gallery.diffusion(np.random.default_rng(0).uniform(1, 5, (12, 12))).toarray()
    matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    labels = (np.arange(12)[:, None] // 4 * 3 + np.arange(12) // 4).ravel()
    f = lorasp(matrix, rank=rank, truncation="relative", partition=labels)
    members = [np.flatnonzero(labels == label) for label in range(9)]
    adjacent = np.eye(9)[labels].T @ abs(matrix) @ np.eye(9)[labels] > 0
    A, W = matrix, np.eye(144)
    for s in f._factored.symbolic.plans[0].order:
        near = np.concatenate([members[t] for t in range(9) if t != s and adjacent[s, t]])
        far = np.concatenate([members[t] for t in range(9) if not adjacent[s, t]])
        step, A, members[s] = paper_step(A, members[s], near, far, rank)
        W = step @ W
    expected = W.T @ la.inv(A) @ W
    assert not np.allclose(expected, la.inv(matrix), atol=1e-6)
    assert_allclose(f.apply(np.eye(144)), expected, atol=1e-10)


def test_no_block_lies_beyond_distance_two(monkeypatch):
    checked, assemble = [], Elimination.coarse_matrix

    def watched(work, following):
        matrix, links = assemble(work, following), work.plan.graph.local().astype(bool)
        links = links + sp.eye_array(links.shape[0], dtype=bool)
        blocks = sp.csr_array((np.ones(len(matrix.indices), bool), matrix.indices, matrix.indptr), links.shape)
        checked.append(((blocks > links).nnz, (blocks > links @ links).nnz))
        return matrix

    monkeypatch.setattr(Elimination, "coarse_matrix", watched)
    A = gallery.poisson((40, 40))
    f = lorasp(A, eps=0, cluster_size=8)
    assert len(checked) > 1
    assert checked[0][0] > 0
    assert all(beyond == 0 for _, beyond in checked)
    # The store has no place for a farther block, so an exact solve shows that none was needed.
    assert systems.residual(A, f.apply(np.ones(1600)), np.ones(1600)) < 1e-12


@pytest.mark.parametrize("truncation", ["scaled", "relative"])
def test_error_falls_with_eps(truncation):
    A = gallery.poisson((14, 14, 14))
    x = systems.random_like(A)
    errors = [
        systems.relative_error(lorasp(A, eps=eps, truncation=truncation, cluster_size=16).apply(A @ x), x)
        for eps in (1e-1, 1e-2, 1e-4, 1e-6, 0)
    ]
    assert all(later < earlier / 3 for earlier, later in itertools.pairwise(errors))
    assert errors[-1] < 1e-13


@pytest.mark.parametrize(("eps", "precision", "repaired"), [(1e-4, "double", False), (0.15, "single", True)])
def test_preconditioner_is_positive_definite(eps, precision, repaired):
    A = gallery.elasticity((24, 24), nu=0.499)
    f = lorasp(A, eps=eps, precision=precision, cluster_size=12)
    inverse = f.apply(np.eye(A.shape[0]))
    assert f.stats.kind == "spd"
    assert (f.stats.repairs > 0) == repaired
    assert_allclose(inverse, inverse.T, rtol=0, atol=1e-12 * abs(inverse).max())
    assert la.eigvalsh(inverse)[0] > 0


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("make", [gallery.vc_poisson, gallery.convection])
@pytest.mark.parametrize("algorithm", ["lorasp", "dissection"])
def test_two_runs_give_the_same_bits(make, threads, algorithm):
    A = make((260, 250))
    b = systems.random_like(A)
    first, second = (hlorasp.solve(A, b, threads=threads, rtol=1e-8, algorithm=algorithm) for _ in range(2))
    assert np.array_equal(first, second)
    assert systems.residual(A, first, b) <= 1e-8


@pytest.mark.parametrize("threads", [2, 7])
def test_threads_lose_no_update(threads, monkeypatch):
    A = systems.shuffled(gallery.poisson((200, 200)))
    b = A @ systems.random_like(A)
    monkeypatch.setattr(PARAMETERS, "least_region", 4000)
    f = lorasp(A, eps=0, threads=threads)
    assert max(len(wave) for wave in f._factored.factor.levels[0].stages[0].waves) >= threads
    assert systems.residual(A, f.apply(b), b) < 1e-13


@pytest.mark.parametrize("shuffle", [False, True])
def test_threads_cluster_as_well_as_one(shuffle):
    A = systems.shuffled(gallery.poisson((40, 40, 40))) if shuffle else gallery.poisson((40, 40, 40))
    one, three = (lorasp(A, threads=threads) for threads in (1, 3))
    assert three.stats.levels[0].clusters == pytest.approx(one.stats.levels[0].clusters, rel=0.05)
    assert three.nnz == pytest.approx(one.nnz, rel=0.1)


@pytest.mark.parametrize(("peclet", "upwind"), [(2, False), (5, False), (2, True), (1000, True)])
def test_strong_convection_keeps_the_factor_small(peclet, upwind):
    A = gallery.convection((24, 24, 24), cell_peclet=peclet)
    if upwind:
        spread = abs(A - A.T) / 2
        A = A + sp.diags_array(spread @ np.ones(24**3)) - spread
    f, b = lorasp(A), systems.random_like(A)
    assert f.nnz < 250 * 24**3
    assert systems.residual(A, f.solve(b, maxiter=30), b) <= 1e-10


def test_the_papers_settings():
    A = gallery.poisson((32, 32, 32))
    f = lorasp(A, rank=8, truncation="relative", partition="metis", cluster_size=64)
    b = A @ systems.random_like(A)
    result = f.iterate(b, rtol=1e-12, method="cg")
    assert (f.stats.levels[0].clusters, f.stats.levels[0].max_rank) == (512, 8)
    assert result.iterations <= 16
    assert systems.residual(A, result.x, b) <= 1e-12


@pytest.mark.parametrize("options", [{"rank": 3}, {"rank": 3, "eps": 1e-3}, {"rank": 0}])
def test_rank_caps_every_level(options):
    f = lorasp(gallery.poisson((16, 16, 16)), **options)
    assert max(level.max_rank for level in f.stats.levels) == options["rank"]


@pytest.mark.parametrize("name", systems.KINDS)
def test_near_nullspace_is_kept_exactly(name):
    A = systems.make(name, (30, 28))
    modes = systems.random_like(A, 2) + 3
    f = lorasp(A, eps=0.01, precision="double", cluster_size=16, near_nullspace=modes)
    other = systems.random_like(A, seed=5)
    assert systems.relative_error(f.apply(A @ modes), modes) < 1e-9
    assert systems.relative_error(f.apply(A @ other), other) > 1e-6


def test_rigid_body_modes_help():
    A, modes = gallery.elasticity((14, 14, 14)), gallery.rigid_body_modes((14, 14, 14))
    b = A @ systems.random_like(A)
    guided, plain = (lorasp(A, eps=0.04, near_nullspace=given).iterate(b) for given in (modes, None))
    assert guided.converged
    assert guided.iterations < plain.iterations


@pytest.mark.parametrize("shuffle", [False, True])
def test_unknowns_of_a_node_stay_together(shuffle):
    A = sp.kron(gallery.poisson((9, 9, 9)), np.eye(3) + 0.1, format="csr") if shuffle else gallery.elasticity((9, 9, 9))
    order = np.random.default_rng(0).permutation(A.shape[0]) if shuffle else np.arange(A.shape[0])
    labels = lorasp(A[order][:, order])._factored.symbolic.plans[0].labels
    by_node = labels[np.argsort(order)].reshape(-1, 3)
    assert labels.max() > 10
    assert (by_node == by_node[:, :1]).all()


def test_scalar_problems_have_no_nodes():
    assert clusters.unknowns_by_node(lorasp(gallery.poisson((12, 12, 12)))._factored.system.matrix, Pool()) is None


def test_single_precision_halves_the_factor_and_keeps_the_iterations():
    A = gallery.vc_poisson((24, 24, 24))
    b = A @ systems.random_like(A)
    auto, double = lorasp(A), lorasp(A, precision="double")
    assert (auto.stats.precision, lorasp(A, eps=1e-4).stats.precision) == ("single", "double")
    assert auto.nbytes < 0.6 * double.nbytes
    assert abs(auto.iterate(b, rtol=1e-12).iterations - double.iterate(b, rtol=1e-12).iterations) <= 1


def test_vanishing_pivots_bring_double_precision():
    floating = sp.kron(sp.eye_array(30), systems.neumann((4, 4, 4))) + 1e-10 * sp.eye_array(30 * 64)
    A = sp.block_diag([gallery.poisson((20, 20, 20)), floating], format="csr")
    f = lorasp(A)
    assert (f.stats.precision, f.stats.null_pivots) == ("double", 0)
