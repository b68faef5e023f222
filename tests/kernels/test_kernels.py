"""Each kernel against NumPy."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

from hlorasp._base.options import KINDS
from hlorasp._kernels import graph, probes, transversal
from hlorasp._kernels.dense import instruction_set
from hlorasp._partition.clusters import Adjacency

every_type = pytest.mark.parametrize("dtype", ["f", "d", "F", "D"])
SIZES = [1, 7, 16, 33, 70, 150, 300]


def block(dtype, *shape, seed=0):
    rng = np.random.default_rng([seed, *shape])
    values = rng.standard_normal(shape)
    return np.asfortranarray(values + 1j * rng.standard_normal(shape) if dtype in "FD" else values, dtype)


def close(actual, expected, slack=300):
    assert_allclose(actual, expected, rtol=0, atol=slack * np.finfo(actual.dtype).eps * max(1, np.abs(expected).max()))


@every_type
@pytest.mark.parametrize("m", SIZES)
def test_product_and_gram_matrix(dtype, m):
    left, right, out = block(dtype, m, m + 140), block(dtype, m + 140, 11), block(dtype, m, 11)
    probes.product(left, right, out)
    close(out, left @ right)
    out = block(dtype, m, m)
    probes.gram_matrix(left, out)
    close(np.tril(out), np.tril(left @ left.conj().T))


def some_of(count, total, seed):
    return np.sort(np.random.default_rng(seed).choice(total, count, replace=False)).astype(np.int32)


@every_type
@pytest.mark.parametrize("m", SIZES)
@pytest.mark.parametrize(("inner", "gaps", "sign"), [(1, 0, 1), (3, 5, -1), (29, 0, -1), (29, 40, 1), (250, 400, -1)])
def test_product_into_scattered_rows_and_columns(dtype, m, inner, gaps, sign):
    left, right, out = block(dtype, inner, m), block(dtype, inner, 90), block(dtype, m + gaps + 2, 260)
    places, sources, targets = some_of(m, m + gaps, 1) + 1, some_of(61, 90, 2), some_of(61, 260, 3)[::-1].copy()
    expected = out.copy()
    expected[np.ix_(places, targets)] += sign * left.conj().T @ right[:, sources]
    probes.scattered_product(left, right, out, places, sources, targets, sign)
    close(out, expected)
    expected[places, :inner] += sign * left.conj().T
    probes.scattered_product(left, None, out, places, sources, targets, sign)
    close(out, expected)


@every_type
@pytest.mark.parametrize("m", SIZES)
def test_bundles_are_a_product_with_a_sparse_matrix(dtype, m):
    a, out, weights = block(dtype, m, 20), block(dtype, m, 4), block("d", 9)
    sources, targets = some_of(9, 20, 0)[::-1].copy(), np.array([0, 0, 0, 1, 2, 2, 2, 2, 3], np.int32)
    probes.bundles(a, out, sources, targets, weights)
    close(out, a @ sp.coo_array((weights, (sources, targets)), (20, 4)).toarray())


@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("m", SIZES)
def test_sweep_loops_compute_in_double(dtype, m):
    blocks, x, y = block(dtype, m, 11, 1), np.zeros(m), block("d", 11)
    probes.strip_products(blocks, x, y, False)
    close(x, blocks[..., 0] @ y)
    expected = y - blocks[..., 0].T @ x
    probes.strip_products(blocks, x, y, True)
    close(y, expected)


@every_type
@pytest.mark.parametrize("m", SIZES)
def test_block_cholesky(dtype, m):
    root, out = block(dtype, m, 2 * m), block(dtype, m, m)
    definite = np.asfortranarray(root @ root.conj().T)
    assert probes.cholesky_transform(definite, out)
    close(out, np.linalg.inv(np.linalg.cholesky(definite)))
    definite[-1, -1] = 0
    assert not probes.cholesky_transform(definite, out)


@every_type
def test_cholesky_refuses_a_singular_block_whose_pivots_look_sound(dtype):
    n = 60
    shift = (0.25 if dtype in "fF" else 64) * np.finfo(dtype).eps
    singular = np.asfortranarray(np.eye(n) * (1 + shift) - 1 / n, dtype)
    assert not probes.cholesky_transform(singular, singular.copy("F"))


@pytest.mark.skipif(instruction_set() == "portable", reason="general blocks then always take the pivoting path")
@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("m", SIZES[1:-1])
def test_lu_without_pivoting(dtype, m):
    general = np.asfortranarray(block(dtype, m, m) / m + np.eye(m), dtype)
    left, right = general.copy("F"), general.copy("F")
    assert probes.lu_transforms(general, left, right)
    close(left @ general @ right.T, np.eye(m))
    assert not np.triu(left, 1).any()
    assert np.allclose(left.diagonal(), right.diagonal())
    for unsafe in (np.eye(m, k=1 - m), np.eye(m, k=m - 1)):
        assert not probes.lu_transforms(np.asfortranarray(general + 9 * unsafe, dtype), left, right)


@every_type
def test_repair_takes_absolute_eigenvalues(dtype):
    vectors, values = np.linalg.qr(block(dtype, 5, 5))[0], np.array([-2, -0.1, 0.5, 1, 3], dtype)
    out = block(dtype, 5, 5)
    assert probes.repaired_transform(np.asfortranarray(vectors * values @ vectors.conj().T), out) == (2, 0)
    close(out.conj().T @ out, vectors / abs(values) @ vectors.conj().T)


@every_type
@pytest.mark.parametrize("kind", ["hermitian", "symmetric", "general"])
@pytest.mark.parametrize(("protected", "zeros"), [(0, 0), (5, 0), (0, 3)])
def test_pivoting_with_a_zero_diagonal(dtype, kind, protected, zeros):
    if kind == "symmetric" and dtype in "fd":
        kind = "hermitian"
    original = block(dtype, 24, 24)
    original += {"hermitian": original.conj().T, "symmetric": original.T, "general": 0}[kind]
    np.fill_diagonal(original, 0)
    original[9 : 9 + zeros] = original[:, 9 : 9 + zeros] = 0
    middle, left, right = (original.copy("F") for _ in range(3))
    rest = probes.pivoted_transforms(KINDS.index(kind), middle, left, right, protected, 1e-3)
    assert rest == protected + zeros
    close(left @ original @ {"hermitian": left.conj(), "symmetric": left, "general": right}[kind].T, middle, 3000)
    assert np.array_equal(abs(middle[rest:]), np.eye(24)[rest:])
    assert np.array_equal(abs(middle[:, rest:]), np.eye(24)[:, rest:])


@every_type
@pytest.mark.parametrize("shape", [(20, 12), (20, 200), (90, 1500)])
@pytest.mark.parametrize("by_svd", [False, True])
@pytest.mark.parametrize(("tolerance", "cap", "rank"), [(0.03, 99, 4), (0.03, 2, 2), (0, 99, 6)])
def test_compression_and_complement(dtype, shape, by_svd, tolerance, cap, rank):
    m, values = shape[0], np.array([1, 0.5, 0.3, 0.2, 1e-3, 5e-4], dtype)
    u, v = (np.linalg.qr(block(dtype, size, 6, seed=1))[0] for size in shape)
    transform, q = np.asfortranarray(np.linalg.qr(block(dtype, m, m))[0]), block(dtype, m, m)
    x = np.asfortranarray(u * values @ v.conj().T)
    assert probes.coarse_basis(transform, x, q, tolerance, cap, by_svd) == rank
    close(q @ q.conj().T, np.eye(m))
    dropped = np.linalg.norm(q[rank:] @ (x if by_svd else transform @ x), 2)
    assert dropped <= (1.001 if by_svd else 1.5) * abs(np.append(values, 0)[rank]) + 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("seed", range(5))
def test_matching_is_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    dense = rng.integers(1, 99, (60, 60)).astype(float)
    dense *= (rng.random((60, 60)) < 0.08) | np.eye(60, dtype=bool)[rng.permutation(60)]
    costs = sp.csr_array(dense)
    columns = transversal.cheapest_matching(costs.indptr.astype(np.int64), costs.indices, costs.data)[0]
    dense[dense == 0] = np.inf
    assert sorted(columns) == list(range(60))
    assert dense[range(60), columns].sum() == pytest.approx(dense[linear_sum_assignment(dense)].sum())


def test_matching_of_a_structurally_singular_matrix():
    costs = sp.csr_array(np.array([[1.0, 0, 0], [2, 0, 0], [1, 5, 0]]))
    assert transversal.cheapest_matching(costs.indptr.astype(np.int64), costs.indices, costs.data)[0].tolist() == [
        0,
        -1,
        1,
    ]


def test_contraction_is_a_triple_product():
    rng = np.random.default_rng(0)
    dense, labels = rng.random((50, 50), "f") * (rng.random((50, 50)) < 0.1), rng.integers(9, size=50, dtype=np.int32)
    links, member = sp.csr_array(dense), np.eye(9)[labels]
    adjacency = Adjacency(links.indptr.astype(np.int64), links.indices, -links.data)
    parts = graph.contract(0, 9, adjacency, labels, *graph.group(labels, 9), 9)
    assert_allclose(
        sp.csr_array(parts[::-1], shape=(9, 9)).toarray(), member.T @ dense @ member * (1 - np.eye(9)), 1e-6
    )


@pytest.mark.parametrize("name", ["avx2", "portable"])
def test_narrower_instruction_sets(name):
    selection = "product or sweep_loops or cholesky or pivoting or compression or one_exact_sweep"
    files = [__file__, str(Path(__file__).parents[1] / "factor" / "test_kinds.py")]
    script = (
        "import sys, pytest; from hlorasp._kernels.dense import instruction_set\n"
        f"assert instruction_set() in ({name!r}, 'portable')\n"
        f"sys.exit(pytest.main(['-q', '-p', 'no:cacheprovider', '-k', {selection!r}, *{files!r}]))"
    )
    run = subprocess.run([sys.executable, "-c", script], env={**os.environ, "HLORASP_SIMD": name}, capture_output=True)
    assert run.returncode == 0, (run.stdout + run.stderr).decode()
