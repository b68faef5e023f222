"""`eigsh` against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._modes import search


def mass_like(A, seed=0):
    """Definite, with the pattern of A."""
    links = abs(sp.csr_array(A)).sign()
    scale = sp.diags_array(np.random.default_rng(seed).uniform(0.5, 2, A.shape[0]))
    return sp.csr_array(scale @ (links + sp.diags_array(links @ np.ones(A.shape[0]) + 1)) @ scale)


def spectrum(A, M):
    if M is None:
        return np.linalg.eigvalsh(A.toarray())
    return scipy.linalg.eigh(A.toarray(), M.toarray(), eigvals_only=True)


def check(A, k, M=None, sigma=0, exact=None, accuracy=1e-11, **options):
    w, V = hlorasp.eigsh(A, k, M, sigma, **options)
    exact, M = spectrum(A, M) if exact is None else exact, sp.eye_array(A.shape[0]) if M is None else M
    expected = np.sort(abs(exact - sigma))[:k]
    assert (w.shape, V.shape) == ((k,), (A.shape[0], k))
    assert (np.diff(w) >= 0).all()
    assert abs(np.sort(abs(w - sigma)) - expected).max() <= accuracy * max(abs(exact).max(), abs(sigma), 1e-10)
    assert abs(V.conj().T @ (M @ V) - np.eye(k)).max() <= accuracy
    sizes = np.linalg.norm(abs(A) @ abs(V) + abs(M @ V * w), axis=0)
    assert (np.linalg.norm(A @ V - M @ V * w, axis=0) <= accuracy * sizes + 1e-25).all()
    return w, V


@pytest.mark.parametrize("name", ["spd", "negative", "indefinite", "saddle", "hpd", "hermitian"])
@pytest.mark.parametrize("with_mass", [False, True])
def test_kinds_and_shifts(name, with_mass):
    A = systems.make(name, (7, 6, 5))
    M = mass_like(A) if with_mass else None
    exact = spectrum(A, M)
    for k, sigma in ((1, 0), (12, 0), (7, exact[60]), (5, exact[:2].mean()), (4, exact[-1] + 1), (6, -1e3)):
        check(A, k, M, sigma, exact)


@pytest.mark.parametrize("k", [3, 6, 7, 20])
@pytest.mark.parametrize("units", [1, 1e11])
def test_a_free_body(k, units):
    K = units * systems.free_truss((5, 4, 3))
    w, _ = check(K, k, mass_like(K) / units)
    assert np.count_nonzero(abs(w) < 1e-12 * units**2) == min(k, 6)


def test_more_copies_than_a_block_has_vectors():
    chain = gallery.poisson((25, 1))
    check(sp.block_diag([chain] * 19, format="csr"), 40)
    check(sp.block_diag([systems.neumann((9, 1))] * 30, format="csr"), 33)
    check(gallery.poisson((12, 12)), 14, sigma=4)
    check(gallery.poisson((13, 11)) - 4 * sp.eye_array(143), 9)
    check(sp.eye_array(300, format="csr"), 5)


def test_the_inertia_finds_what_the_iteration_missed(monkeypatch):
    def blind(*arguments):
        """The first run overlooks its second pair."""
        monkeypatch.undo()
        run = search.lanczos(*arguments[:2], arguments[2] + 1, *arguments[3:])
        return search.Run(np.delete(run.vectors, 1, axis=1), np.delete(run.thetas, 1), run.residuals)

    for sigma in (0, 2.1):
        monkeypatch.setattr(search, "lanczos", blind)
        check(gallery.vc_poisson((20, 15)), 6, sigma=sigma)


@pytest.mark.parametrize("n", [1, 2, 5, 9, 30])
def test_all_eigenvalues_of_a_small_matrix(n):
    A = gallery.poisson((n, 1))
    check(A, n, mass_like(A))
    check(A, max(n - 1, 1), sigma=4)
    check(sp.csr_array((n, n)), n)


@pytest.mark.parametrize("rank", [5, 40, 250])
@pytest.mark.parametrize("aligned", [True, False])
def test_a_singular_mass(rank, aligned):
    A, rng = gallery.vc_poisson((20, 15)), np.random.default_rng(rank)
    rows = rng.choice(300, rank, replace=False)
    B = sp.eye_array(300, format="csr")[rows] + (0 if aligned else 0.5) * sp.eye_array(300, k=7, format="csr")[rows]
    exact = 1 / np.linalg.eigvalsh(B @ np.linalg.solve(A.toarray(), B.T.toarray()))
    for k, sigma in ((min(rank, 12), 0), (4, np.median(exact))):
        check(A, k, sp.csr_array(B.T @ B), sigma, exact, 1e-10)
    if rank == 5:
        with pytest.raises(ValueError, match="only 5 eigenvalues are finite"):
            hlorasp.eigsh(A, 6, B.T @ B)


def test_constraints():
    A = gallery.stokes((9, 9))
    free = A.diagonal() != 0
    Z = scipy.linalg.null_space(A[~free][:, free].toarray())
    check(A, 10, sp.diags_array(1.0 * free), exact=np.linalg.eigvalsh(Z.T @ (A[free][:, free] @ Z)))


def test_a_beam_s_wide_range_and_a_crowded_end():
    D, angles = gallery.poisson((400, 1)) - 2 * sp.eye_array(400), np.arange(1, 401) * np.pi / 401
    exact = (2 * np.sin(angles / 2)) ** 2
    assert check(D @ D, 40, exact=exact**2)[0] == pytest.approx(exact[:40] ** 2, rel=1e-6)
    assert check(D + 50 * sp.eye_array(400), 5, exact=exact + 50)[0] - 50 == pytest.approx(exact[:5], rel=1e-8)


@pytest.mark.parametrize("dtype", "fF")
def test_single_precision(dtype):
    A = systems.make("spd" if dtype == "f" else "hpd", (7, 6, 5)).astype(dtype)
    w, V = check(A, 8, exact=spectrum(A.astype("D"), None), accuracy=1e-5)
    assert (w.dtype, V.dtype) == (np.float32, dtype)


@pytest.mark.parametrize("options", [{"eps": 0.05}, {"algorithm": "lorasp"}, {"precision": "single"}, {"tol": 1e-6}])
def test_options(options):
    check(systems.neumann((9, 8, 7)), 7, accuracy=1e-6 if "tol" in options else 1e-10, **options)


def test_without_room_for_an_exact_factor_it_says_so():
    A, ends = gallery.poisson((26, 26, 26)), 2 - 2 * np.cos(np.arange(1, 27) * np.pi / 27)
    with pytest.warns(hlorasp.AccuracyWarning, match="could not confirm.*no exact factor fits"):
        check(A, 1, exact=np.add.outer(np.add.outer(ends, ends), ends).ravel(), memory_limit=37e6)


def test_threads_give_the_same_bits():
    A = gallery.vc_poisson((90, 80))
    one, three = (hlorasp.eigsh(A, 5, threads=threads) for threads in (1, 3))
    assert all(map(np.array_equal, one, three))
    assert one[0] == pytest.approx(sla.eigsh(A, 5, sigma=0)[0], rel=1e-10)


def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 0)
    with pytest.raises(hlorasp.ConvergenceError, match="found 0 of 2 eigenvalues"):
        hlorasp.eigsh(gallery.vc_poisson((20, 15)), 2, sigma=2)


L = gallery.poisson((6, 6))
LOOSE = sp.block_diag([L, sp.csr_array((1, 1))], format="csr")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": gallery.convection((6, 6))}, ValueError, "Hermitian A"),
        ({"A": (1 + 1j) * L}, ValueError, "Hermitian A"),
        ({"A": sla.aslinearoperator(L)}, TypeError, "A must be a SciPy sparse"),
        ({"M": sp.triu(L)}, ValueError, "Hermitian M"),
        ({"M": -L}, ValueError, "semidefinite M"),
        ({"M": L - 3.5 * sp.eye_array(36)}, ValueError, "semidefinite M"),
        ({"M": L - 2 * sp.eye_array(36)}, ValueError, "semidefinite M"),
        ({"M": L * np.nan}, ValueError, "M is not finite"),
        ({"M": LOOSE}, ValueError, "M must have the shape"),
        ({"A": LOOSE, "M": LOOSE}, hlorasp.SingularMatrixError, "neither stiffness nor mass"),
        ({"k": 0}, ValueError, "k must be at least 1"),
        ({"k": 37}, ValueError, "k must be at most"),
        ({"k": 2.5}, TypeError, "k must be an integer"),
        ({"sigma": 1j}, TypeError, "sigma must be a real"),
        ({"sigma": np.nan}, ValueError, "sigma must be finite"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"which": "LM"}, TypeError, "no option 'which'"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        hlorasp.eigsh(**{"A": L, **arguments})
