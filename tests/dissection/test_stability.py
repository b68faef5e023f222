"""Matrices that defeat pivoting: every answer is compared with dense NumPy."""

import os

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp

SEEDS = int(os.environ.get("HLORASP_SEEDS", "6"))
MODEST = 500 * np.finfo(float).eps  # times the condition number


def draw(rng, size, complex_):
    values = rng.uniform(-1, 1, size)
    return values + 1j * rng.uniform(-1, 1, size) if complex_ else values


def periodic(n, stencil):
    rows, offsets = np.arange(n), np.arange(len(stencil)) - len(stencil) // 2
    return sum(sp.csr_array((np.full(n, v), (rows, (rows + k) % n))) for v, k in zip(stencil, offsets, strict=True))


def circulant(rng, complex_):
    return periodic(int(rng.integers(200, 400)), draw(rng, rng.choice([3, 5, 7]), complex_))


def torus(rng, complex_):
    return sp.kronsum(*(periodic(int(rng.integers(12, 22)), draw(rng, 3, complex_)) for _ in range(2)))


def skew(rng, complex_):
    A = torus(rng, complex_)
    return A - A.T + 10 ** rng.uniform(-3, -1) * sp.eye_array(A.shape[0])


def indefinite(rng, complex_):
    A = (circulant, torus)[rng.integers(2)](rng, complex_)
    return A + (A.T if rng.integers(2) else A.conj().T)


def saddle_point(rng, complex_):
    B = sp.csr_array(periodic(240, draw(rng, 3, complex_)))[: int(rng.integers(100, 241))]
    H = sp.diags_array(10 ** rng.uniform(-6, 0, 240))
    return sp.block_array([[H, B.conj().T], [B, None]])


def graded(rng, complex_):
    A = circulant(rng, complex_)
    left, right = (sp.diags_array(10 ** np.linspace(0, rng.uniform(-3, 3), A.shape[0])) for _ in range(2))
    return left @ A @ right


def permuted(rng, complex_):
    A = sp.csr_array((circulant, torus)[rng.integers(2)](rng, complex_))
    return A[rng.permutation(A.shape[0])][:, rng.permutation(A.shape[0])]


def reducible(rng, complex_):
    blocks = [periodic(int(n), draw(rng, 3, complex_)) for n in rng.choice([1, 1, 1, 3, 20], 60)]
    A = sp.block_diag([block + 0.5 * sp.eye_array(block.shape[0]) for block in blocks])
    n = A.shape[0]
    i = rng.integers(1, n, n)
    A = sp.csr_array(A + sp.csr_array((0.3 * draw(rng, n, complex_), (i, rng.integers(i))), shape=(n, n)))
    return A[rng.permutation(n)][:, rng.permutation(n)]


FAMILIES = circulant, torus, skew, indefinite, saddle_point, graded, permuted, reducible


def inverse_of(dense):
    """By QR, since LAPACK's partial pivoting fails on some of these matrices too."""
    Q, R = np.linalg.qr(dense)
    return np.linalg.solve(R, Q.conj().T)


def slogdet(dense):
    """Likewise. A reflector I - t v v^H has the determinant -t / conj(t)."""
    R, factors = np.linalg.qr(dense, mode="raw")
    terms = np.r_[R.diagonal(), -factors[factors != 0] / factors[factors != 0].conj()]
    return np.prod(terms / abs(terms)), np.log(abs(terms)).sum()


def error(found, truth):
    return abs(found - truth).max() / abs(truth).max()


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("family", FAMILIES)
def test_every_answer_is_as_good_as_the_condition_allows(family, seed):
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    A = sp.csr_array(family(rng, seed % 2))
    dense, n = A.toarray(), A.shape[0]
    inverse, b = inverse_of(dense), draw(rng, n, seed % 2)
    condition = np.linalg.norm(dense, 1) * np.linalg.norm(inverse, 1)
    bound, (sign, logarithm) = MODEST * condition, slogdet(dense)
    if bound > 1e-3:
        pytest.skip("nearly singular")

    assert error(hlorasp.solve(A, b, rtol=max(bound / 100, 1e-13)), inverse @ b) < bound * 10
    for algorithm in ("dissection", "lorasp"):
        f = hlorasp.factorize(A, eps=0, algorithm=algorithm, threads=1)
        assert error(f.apply(b), inverse @ b) < bound
        assert error(f.apply(b, trans="H"), inverse.conj().T @ b) < bound
        assert f.slogdet() == pytest.approx((sign, logarithm), abs=bound + 1e-14 * abs(logarithm), rel=0)
        selected = f.selected_inverse().tocoo()
        assert abs(selected.data - inverse[selected.row, selected.col]).max() < bound * abs(inverse).max()
        assert condition / 10 < f.condest() < 1.01 * condition
        if (dense == dense.conj().T).all():
            negative = np.count_nonzero(np.linalg.eigvalsh(dense) < 0)
            assert f.inertia() == (n - negative, negative, 0)

    keep = rng.choice(n, 5, replace=False)
    rest = np.delete(np.arange(n), keep)
    inner = dense[np.ix_(rest, rest)]
    if (bound := MODEST * np.linalg.cond(inner)) < 1e-3:
        update = dense[np.ix_(keep, rest)] @ inverse_of(inner) @ dense[np.ix_(rest, keep)]
        difference = hlorasp.schur_complement(A, keep) - (dense[np.ix_(keep, keep)] - update)
        assert abs(difference).max() < bound * max(abs(update).max(), abs(dense).max())


def on_a_torus(first, second, m=40):
    """The matrix and its eigenvalues."""
    parts = periodic(m, first), periodic(m, second)
    across, along = (np.fft.fft(part[[0]].toarray()[0]) for part in parts)
    return sp.csr_array(sp.kronsum(*parts)), across[:, None] + along


def test_a_border_does_not_grow_along_a_chain():
    A = sp.csr_array(periodic(400, [0.3, -0.5, -0.9, -1.0, 0.6]))
    f = hlorasp.factorize(A, eps=0)
    assert not f._factored.discarded
    assert f.slogdet()[1] == pytest.approx(np.log(abs(np.fft.fft(A[[0]].toarray()))).sum(), abs=1e-11)


def test_an_unstable_factor_is_made_again():
    A, _ = on_a_torus([-0.1, 0.3, 0.2], [0.1, -0.2, 0.3])
    f, x = hlorasp.factorize(A, eps=0), np.random.default_rng(0).random(1600)
    assert abs(A @ (f.apply(A @ x) - x)).max() < 5e-14


def test_the_recursion_of_the_inverse_gets_small_multipliers():
    A, eigenvalues = on_a_torus([0.3, -0.7, 0.3], [-0.4, 0.25, -0.4])
    inverse, condition = np.fft.ifft2(1 / eigenvalues).real, abs(eigenvalues).max() / abs(eigenvalues).min()
    diagonal = hlorasp.factorize(A, eps=0).selected_inverse().diagonal()
    assert abs(diagonal - inverse[0, 0]).max() < 30 * np.finfo(float).eps * condition * abs(inverse).max()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_in_the_assembly_does_not_pass_for_growth(dtype):
    A, _ = on_a_torus([0.3, -0.7, 0.3], [-0.4, 0.25, -0.4], m=20)
    A.data *= 1 + np.random.default_rng(0).uniform(-1, 1, A.nnz) * (2e-7 if dtype is np.float32 else 5e-14)
    f = hlorasp.factorize(A.astype(dtype), eps=0)
    assert (f.stats.kind, f._factored.discarded) == ("hermitian", ())
