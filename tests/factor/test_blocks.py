"""Block triangular matrices: only their diagonal blocks are factored."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp


def block_triangular(sizes, dtype=float, seed=0, shuffle=True):
    """Cycles on the diagonal, and four entries from each row to earlier blocks."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    first, rows = np.repeat(np.cumsum(sizes) - sizes, sizes), np.arange(n)
    following = first + (rows - first + 1) % np.repeat(sizes, sizes)
    coupled = np.repeat(rows[first > 0], 4)
    ends = np.r_[rows, rows, coupled], np.r_[rows, following, rng.integers(first[coupled])]
    values = np.r_[rng.uniform(2, 3, n), rng.uniform(-1, 1, n), rng.uniform(-0.2, 0.2, len(coupled))]
    if np.dtype(dtype).kind == "c":
        values = values * np.exp(1j * rng.random(len(values)))
    A = sp.csr_array((values.astype(dtype), ends), shape=(n, n))
    return A[rng.permutation(n)][:, rng.permutation(n)] if shuffle else A


SIZES = {
    "triangular": [1] * 300,
    "small blocks": [1, 2, 7, 30, 1, 3] * 8,
    "one large block": [1] * 40 + [200] + [1, 5] * 20,
    "a chain of large blocks": [1, 70, 4, 90, 80] * 2,
}


def close(found, truth):
    assert abs(found - truth).max() <= 1e-12 * abs(truth).max()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", SIZES)
def test_every_answer(name, dtype):
    A = block_triangular(SIZES[name], dtype)
    dense, f = A.toarray(), hlorasp.factorize(A, eps=0)
    inverse, b = np.linalg.inv(dense), np.random.default_rng(1).random((len(dense), 5))
    assert f._factored.factor.blocks is not None
    for trans, solver in {"N": inverse, "T": inverse.T, "H": inverse.conj().T}.items():
        close(f.apply(b, trans), solver @ b)
        close(f.solve(b[:, 0], trans=trans), solver @ b[:, 0])
    assert f.slogdet() == pytest.approx(tuple(np.linalg.slogdet(dense)), abs=1e-10)
    selected = f.selected_inverse().tocoo()
    close(selected.data, inverse[selected.row, selected.col])
    assert 0.3 < f.condest() / np.linalg.cond(dense, 1).real < 1.001


@pytest.mark.parametrize("name", SIZES)
def test_pickle(name):
    f = hlorasp.factorize(block_triangular(SIZES[name]), eps=0)
    b, loaded = np.ones(f.shape[0]), pickle.loads(pickle.dumps(f))
    assert np.array_equal(loaded.apply(b), f.apply(b))
    assert loaded.slogdet() == f.slogdet()


@pytest.mark.parametrize("name", SIZES)
def test_refactor_keeps_the_form(name):
    A = block_triangular(SIZES[name])
    other, b = A.copy(), np.ones(A.shape[0])
    other.data *= np.random.default_rng(2).uniform(0.8, 1.2, A.nnz)
    f = hlorasp.factorize(A, eps=0)
    g = f.refactor(other)
    assert g._factored.factor.blocks.form is f._factored.factor.blocks.form
    close(g.apply(b), np.linalg.solve(other.toarray(), b))


@pytest.mark.parametrize("sizes", [[1] * 6000, [12] * 500, [300] * 20])
def test_the_coupling_makes_no_fill(sizes):
    A = block_triangular(sizes)
    f, x = hlorasp.factorize(A), np.random.default_rng(0).random(A.shape[0])
    assert f.nnz < 5 * A.nnz
    assert abs(f.solve(A @ x) - x).max() < 1e-8


def test_large_blocks_may_be_compressed():
    field = hlorasp.gallery.poisson((14, 14, 14))
    A = sp.block_array([[field, None], [sp.eye_array(14**3), field]], format="csr")
    f, x = hlorasp.factorize(A, eps=0.05, algorithm="dissection"), np.random.default_rng(0).random(A.shape[0])
    assert len(f.stats.levels) > 1
    for trans, product in {"N": A @ x, "T": A.T @ x}.items():
        result = f.iterate(product, trans=trans)
        assert result.iterations < 25
        assert abs(result.x - x).max() < 1e-6


def test_a_singular_block_is_noticed():
    A = block_triangular([2] * 100, shuffle=False).tolil()
    A[50:52, 50:52] = 1
    f = hlorasp.factorize(A, eps=0)
    assert f.slogdet()[0] == 0
    with pytest.raises(hlorasp.SingularMatrixError):
        f.solve(np.arange(200.0))


def test_refactor_with_entries_that_were_stored_zeros():
    """They close cycles, so the form of the first matrix no longer holds."""
    lower = block_triangular([1] * 300, shuffle=False)
    full = sp.csr_array(lower + 0.1 * sp.triu(lower.T, 1))
    first, b = full.copy(), np.ones(300)
    first.data[full.indices > np.repeat(np.arange(300), np.diff(full.indptr))] = 0
    close(hlorasp.factorize(first, eps=0).refactor(full).solve(b), np.linalg.solve(full.toarray(), b))
    solver = hlorasp.Solver()
    for A in (lower, sp.csr_array(lower + sp.csr_array(([0.5], ([3], [200])), shape=(300, 300))), full):
        assert abs(A @ solver.solve(A, b) - b).max() < 1e-8
