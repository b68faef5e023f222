"""What callers pass: any layout works, bad input is named, and nothing is written."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._analysis.symmetry import symmetry_of


@pytest.fixture
def A():
    return gallery.convection((12, 11, 10))


@pytest.fixture
def b(A):
    return systems.random_like(A)


def untidy(A):
    """With split entries, stored zeros, rows out of order, and 64-bit indices."""
    coo, rng = A.tocoo(), np.random.default_rng(0)
    zeros = rng.integers(A.shape[0], size=(2, 200))
    rows, columns = np.concatenate([coo.row, coo.row, zeros[0]]), np.concatenate([coo.col, coo.col, zeros[1]])
    order = np.lexsort((rng.random(len(rows)), rows))
    messy = sp.csr_array(A.shape)
    messy.data, messy.indices = np.concatenate([coo.data / 2, coo.data / 2, np.zeros(200)])[order], columns[order]
    messy.indptr = np.searchsorted(rows[order], np.arange(A.shape[0] + 1))
    return messy


@pytest.mark.parametrize(
    "convert",
    [untidy, sp.csr_matrix, sp.csc_array, sp.coo_matrix, sp.lil_array, sp.dok_array, sp.dia_array,
     lambda A: A.tobsr((2, 2)), lambda A: A.toarray(), lambda A: A.toarray().astype(">f8", order="F")],
)  # fmt: skip
def test_every_format_gives_the_same_answer(A, b, convert):
    assert np.array_equal(hlorasp.solve(convert(A), b), hlorasp.solve(A, b))


@pytest.mark.parametrize("convert", [untidy, sp.csr_array.copy])
def test_inputs_are_never_written(A, b, convert):
    messy, others = convert(A), {"x0": b / 7, "near_nullspace": np.ones((1320, 1)), "partition": np.arange(1320) // 20}
    arrays = [messy.data, messy.indices, messy.indptr, b, *others.values()]
    before = [array.copy() for array in arrays]
    for array in arrays:
        array.flags.writeable = False
    assert systems.residual(A, hlorasp.solve(messy, b, **others), b) <= 1e-10
    assert systems.residual(A, hlorasp.factorize(messy, eps=0).apply(b), b) <= 1e-10
    assert all(map(np.array_equal, arrays, before))


def test_the_factorization_keeps_its_own_matrix(A, b):
    original, f = A.copy(), hlorasp.factorize(A)
    A.data[:], A.indices[:] = 0, 0
    assert systems.residual(original, f.solve(b), b) <= 1e-10


@pytest.mark.parametrize(
    ("of_A", "of_b", "of_x"),
    [
        ("i4", "i8", "d"),
        ("?", "f", "d"),
        ("f", "f", "f"),
        ("f", "d", "d"),
        ("f", "F", "F"),
        ("d", "F", "D"),
        ("F", "f", "F"),
    ],
)
def test_result_types(of_A, of_b, of_x):
    x = hlorasp.solve(sp.csr_array(np.array([[1, 1], [0, 1]], of_A)), np.array([3, 1], of_b))
    assert x.dtype == of_x
    assert x == pytest.approx([2, 1])


def test_integer_duplicates_do_not_wrap():
    assert hlorasp.solve(sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0]))), [400]) == pytest.approx([2])


def test_real_matrix_with_complex_right_hand_side(A, b):
    b = b + 1e-8j * b[::-1]
    x = hlorasp.solve(A, b, x0=b)
    assert systems.residual(A, x.real, b.real) <= 1e-10
    assert systems.residual(A, x.imag, b.imag) <= 1e-10


@pytest.mark.parametrize("columns", [(), (0,), (1,), (70,)])
def test_x_has_the_shape_of_b(A, columns):
    f, b = hlorasp.factorize(A, eps=0), systems.random_like(A, *columns)[::-1]
    for x in (f.solve(b), f.apply(b), f.iterate(b).x):
        assert x.shape == b.shape
        assert np.allclose(A @ x, b)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_non_finite_input_is_located(A, b, value):
    bad = b.copy()
    bad[17] = value
    for name, arguments in {
        "b": {"b": bad},
        "x0": {"b": b, "x0": bad},
        "near_nullspace": {"b": b, "near_nullspace": bad},
    }.items():
        with pytest.raises(ValueError, match=f"^{name} is not finite.* 17"):
            hlorasp.solve(A, **arguments)
    A[5, 6] = value
    with pytest.raises(ValueError, match="row 5, column 6"):
        hlorasp.factorize(A)


def test_bad_shapes_and_indices(A, b):
    with pytest.raises(ValueError, match="square, but it has 1319 rows and 1320 columns"):
        hlorasp.factorize(A[:-1])
    with pytest.raises(ValueError, match="two-dimensional"):
        hlorasp.factorize(b)
    with pytest.raises(ValueError, match=r"b must have shape \(1320,\).*\(1319,\)"):
        hlorasp.solve(A, b[1:])
    with pytest.raises(ValueError, match="x0 must have the shape of b"):
        hlorasp.solve(A, b, x0=b[:, None])
    with pytest.raises(TypeError, match="sparse matrix or a dense"):
        hlorasp.factorize(sp.linalg.aslinearoperator(A))
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    A.indices[3] += 2**32
    with pytest.raises(ValueError, match="index arrays"):
        hlorasp.factorize(A)


@pytest.mark.parametrize(
    ("name", "at", "value"),
    [("indices", 0, -1), ("indices", -1, 1320), ("indptr", 0, 1), ("indptr", 7, 10**9), ("indptr", 7, -5),
     ("indptr", -1, 10**9)],
)  # fmt: skip
def test_damaged_32_bit_indices_are_refused(A, b, name, at, value):
    assert A.indices.dtype == np.int32
    getattr(A, name)[at] = value
    with pytest.raises(ValueError, match="index arrays"):
        hlorasp.solve(A, b)


@pytest.mark.parametrize("dtype", ["d", "D"])
def test_no_small_asymmetry_is_overlooked(dtype):
    """Exact symmetry is found by a checksum, so try the changes that a plain sum would miss."""
    rng = np.random.default_rng(0)
    dense = rng.integers(1, 4, (6, 6)) + (1j * rng.integers(1, 4, (6, 6)) if dtype == "D" else 0.0)
    dense = dense + dense.conj().T + 40 * np.eye(6)
    assert hlorasp.factorize(dense).stats.kind == "spd"
    for i, j, k in itertools.permutations(range(6), 3):
        for changes in ({(i, j): -1}, {(i, j): 2, (j, k): 2, (k, i): 2}, {(i, j): 0, (k, i): 0}):
            changed = dense.copy()
            for at, factor in changes.items():
                changed[at] *= factor
            assert symmetry_of(changed) == "general"
    assert symmetry_of(dense + 1j * np.diag([1, -1, 0, 0, 0, 0])) != "hermitian"


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [("eps", -1, ValueError), ("eps", np.nan, ValueError), ("eps", "0.1", TypeError), ("rank", 2.5, TypeError),
     ("rank", -1, ValueError), ("kind", "lu", ValueError), ("truncation", None, ValueError),
     ("cluster_size", 0, ValueError), ("partition", "scotch", ValueError), ("partition", [0, 1], ValueError),
     ("partition", np.full(1320, 0.5), ValueError), ("precision", "half", ValueError), ("threads", 0, ValueError),
     ("memory_limit", "1GB", TypeError), ("progress", "yes", TypeError), ("schedule", "eager", ValueError),
     ("comm", 4, TypeError), ("rtol", -1, ValueError), ("maxiter", 1.5, TypeError), ("trans", "C", ValueError),
     ("tolerance", 1, TypeError)],
)  # fmt: skip
def test_bad_options_are_named(A, b, name, value, error):
    with pytest.raises(error, match=name):
        hlorasp.solve(A, b, **{name: value})


def test_claims_are_verified(A):
    laplacian = gallery.poisson((12, 12, 12))
    with pytest.raises(ValueError, match=r"A\[0, (\d+)\] is not A\[\1, 0\]; use kind="):
        hlorasp.factorize(A, kind="symmetric")
    with pytest.raises(ValueError, match="only one triangle"):
        hlorasp.factorize(sp.triu(laplacian), kind="spd")
    with pytest.raises(ValueError, match="not Hermitian"):
        hlorasp.factorize(systems.make("complex-symmetric"), kind="hermitian")
    with pytest.raises(ValueError, match="diagonal of A is not positive"):
        hlorasp.factorize(-laplacian, kind="spd")
    with pytest.raises(ValueError, match="not positive definite"):
        hlorasp.factorize(systems.make("indefinite"), kind="spd")
    with pytest.raises(ValueError, match="needs a definite matrix"):
        hlorasp.factorize(A).iterate(np.ones(1320), method="cg")


@pytest.mark.parametrize("algorithm", ["lorasp", "dissection"])
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_a_few_stored_zeros_are_kept_and_do_no_harm(algorithm, form, monkeypatch):
    monkeypatch.setattr("hlorasp._check.inputs._COPY_COUNTS", 0)
    full = gallery.poisson((11, 10, 9)).asformat(form)
    A, b = full.copy(), np.ones(990)
    A.data[np.flatnonzero(A.data < 0)[::40]] = 0
    f = hlorasp.factorize(A, algorithm=algorithm, eps=0)
    assert len(f._factored.system.matrix.data) == full.nnz
    assert systems.residual(A, f.apply(b), b) < 1e-12
    for other in (full, sp.csr_array(A.toarray()), sp.csr_array(sp.tril(full).toarray())):
        assert systems.residual(other, f.refactor(other).apply(b), b) < 1e-12
    A.data[A.tocoo().row == 5] = 0
    A[5, 5] = 1
    assert hlorasp.factorize(A, algorithm=algorithm)._factored.factor.fixed.rows.tolist() == [5]
