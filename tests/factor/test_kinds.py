"""Every kind of matrix, in every scalar type, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

TYPED = [(name, dtype) for name in systems.REAL for dtype in "fd"]
TYPED += [(name, dtype) for name in systems.COMPLEX for dtype in "FD"]


@pytest.mark.parametrize("name", systems.KINDS)
def test_one_exact_sweep_is_the_inverse(name):
    A = systems.make(name, (9, 8, 7))
    f, dense = hlorasp.factorize(A, eps=0, cluster_size=8), A.toarray()
    assert f.stats.kind == systems.KINDS[name]
    for trans in "NTH":
        for b in (systems.random_like(A), systems.random_like(A, 3) * (1 + 2j)):
            assert systems.relative_error(f.apply(b, trans), np.linalg.solve(systems.oriented(dense, trans), b)) < 1e-9
    assert f.slogdet() == pytest.approx(tuple(np.linalg.slogdet(dense)))


@pytest.mark.parametrize(("name", "dtype"), TYPED)
@pytest.mark.parametrize("trans", "NTH")
@pytest.mark.parametrize("options", [{}, {"algorithm": "lorasp"}, {"algorithm": "dissection", "eps": 0.02}], ids=str)
def test_solve(name, dtype, trans, options):
    A = systems.make(name).astype(dtype)
    b = systems.oriented(A, trans) @ systems.random_like(A, 2)
    f = hlorasp.factorize(A, **options)
    x = f.solve(b, trans=trans)
    assert f.stats.eps > 0 or not options
    assert x.dtype == f.dtype == f.apply(b).dtype == f.aspreconditioner().dtype == dtype
    assert systems.residual(systems.oriented(A, trans), x, b) <= (1e-5 if dtype in "fF" else 1e-10)


@pytest.mark.parametrize("name", ["spd", "indefinite", "hermitian", "complex-symmetric"])
def test_symmetric_kinds_store_one_side(name):
    A = systems.make(name)
    assert hlorasp.factorize(A, eps=0).nnz < 0.62 * hlorasp.factorize(A, eps=0, kind="general").nnz


def test_symmetry_up_to_rounding():
    A = gallery.poisson((12, 12, 12))
    A.data *= 1 + 1e-15 * np.random.default_rng(0).standard_normal(A.nnz)
    A = A + sp.csr_array(([1e-17], ([3], [900])), shape=A.shape)
    assert hlorasp.factorize(A).stats.kind == hlorasp.factorize(A, kind="spd").stats.kind == "spd"
    assert hlorasp.factorize(A + 1e-6 * sp.eye_array(1728, k=1)).stats.kind == "general"


@pytest.mark.parametrize("options", [{}, {"rank": 32}])
@pytest.mark.parametrize("absorbing", [False, True])
def test_helmholtz(absorbing, options):
    A = gallery.helmholtz((32, 32, 32), absorbing=absorbing)
    f, b = hlorasp.factorize(A, **options), systems.random_like(A)
    assert f.stats.kind == ("symmetric" if absorbing else "hermitian")
    assert systems.residual(A, f.solve(b, rtol=1e-3, maxiter=30), b) <= 1e-3


def test_unstable_pivots_are_delayed():
    """No cluster has a pivot of its own: every partner lies in the other half."""
    half = gallery.convection((15, 15))
    A = sp.block_array([[None, half], [half.T, None]], format="csr")
    f, b = hlorasp.factorize(A, eps=0, partition=np.arange(450) // 15), np.ones(450)
    assert f.stats.delayed > 0
    assert systems.residual(A, f.apply(b), b) < 1e-10


@pytest.mark.parametrize("kind", ["auto", "general"])
def test_dense_rows_are_held_back(kind):
    A = systems.bordered((70, 70))
    f, b = hlorasp.factorize(A, kind=kind), systems.random_like(A)
    assert systems.residual(A, f.solve(b), b) <= 1e-10
    assert f.nnz < 1.5 * hlorasp.factorize(gallery.poisson((70, 70)), eps=f.stats.eps, kind=kind).nnz


def test_a_cluster_with_very_many_neighbours_leaves_an_exact_factor_exact():
    """No row is dense, but on the next level that cluster is a hub."""
    A, labels = gallery.poisson((60, 60)), np.arange(3600)
    labels[np.random.default_rng(0).choice(3600, 60, replace=False)] = 0
    f, b = hlorasp.factorize(A, eps=0, partition=np.unique(labels, return_inverse=True)[1]), systems.random_like(A)
    assert systems.residual(A, f.apply(b), b) < 1e-13
    assert f.slogdet()[1] == pytest.approx(np.linalg.slogdet(A.toarray())[1], rel=1e-12)


def power_law_laplacian(n):
    rng = np.random.default_rng(0)
    ends = np.repeat(np.arange(1, n), 3)
    links = sp.csr_array((np.ones(len(ends)), (ends, (ends * rng.random(len(ends)) ** 2).astype(int))), shape=(n, n))
    links = links + links.T
    return sp.csr_array(sp.diags_array(links @ np.ones(n) + 0.01) - links)


@pytest.mark.parametrize("make", [systems.random_graph, power_law_laplacian])
def test_graphs_without_separators_stay_small(make):
    A = make(40_000)
    f, b = hlorasp.factorize(A), systems.random_like(A)
    assert f.nnz < 250 * A.shape[0]
    assert systems.residual(A, f.solve(b), b) <= 1e-10


@pytest.mark.parametrize(
    "dense",
    [np.zeros((0, 0)), [[4.0]], [[-2j]], [[0, 1], [1, 0]], [[0, 2], [-2, 0]], np.diag(np.arange(1.0, 1500))],
    ids=["empty", "one", "imaginary", "swap", "skew", "diagonal"],
)
def test_trivial_matrices(dense):
    dense = np.asarray(dense)
    f, b = hlorasp.factorize(sp.csr_array(dense)), np.arange(1.0, len(dense) + 1)
    assert dense @ f.solve(b) == pytest.approx(b)
    assert f.slogdet() == pytest.approx(tuple(np.linalg.slogdet(dense)))
    assert "total" in str(f)


def test_disconnected_matrix():
    A = systems.shuffled(
        sp.block_diag([gallery.poisson((10, 10, 10)), sp.eye_array(300), gallery.poisson((30, 9))], "csr")
    )
    b = systems.random_like(A)
    for partition in ("matching", "metis"):
        assert systems.residual(A, hlorasp.solve(A, b, partition=partition), b) <= 1e-10


def test_slogdet_approaches_the_determinant():
    A = systems.make("nonsymmetric")
    exact = np.linalg.slogdet(A.toarray())[1]
    loose, tight = (abs(hlorasp.factorize(A, eps=eps).slogdet()[1] - exact) for eps in (0.1, 1e-5))
    assert tight < 1e-5 < 1e-3 < loose
    assert hlorasp.factorize(systems.neumann((6, 6))).slogdet() == (0, -np.inf)


@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize("seed", range(10))
def test_one_unequal_pair_of_entries_makes_a_matrix_general(seed, phase):
    """Also beside a penalty on the diagonal, which dwarfs it in its own row."""
    A, rng = sp.csr_array(hlorasp.gallery.poisson((12, 12)) * phase), np.random.default_rng(seed)
    i = int(rng.integers(11)) * 12 + 3
    A[i, i] *= 1e30 if seed % 2 else 1
    assert hlorasp.factorize(A).stats.kind != "general"
    A[i, i + 1] *= 1 + 1e-4
    assert hlorasp.factorize(A).stats.kind == "general"
