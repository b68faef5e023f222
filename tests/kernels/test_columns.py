"""The loops over blocks of vectors, against NumPy."""

import numpy as np
import pytest

import systems
from hlorasp._check.system import read_system
from hlorasp._kernels import columns
from hlorasp._parallel.team import Team
from hlorasp._parallel.threads import Pool

cases = pytest.mark.parametrize(
    ("name", "width"), [(name, width) for name in ("nonsymmetric", "complex-general") for width in (1, 2, 7, 15, 64)]
)


@cases
def test_products(name, width):
    A = systems.make(name, (15, 14, 11))
    matrix, (x, b) = (
        read_system(A, Team(), Pool()).matrix,
        (systems.random_like(A, width, seed=seed) for seed in (1, 2)),
    )
    sizes = np.empty(b.shape)
    assert np.allclose(columns.product(matrix, x, np.empty_like(x)), A @ x, rtol=0, atol=1e-12)
    assert np.allclose(columns.product(matrix, x, np.empty_like(x), b, sizes), b - A @ x, rtol=0, atol=1e-12)
    assert np.allclose(sizes, abs(A) @ abs(x) + abs(b), rtol=1e-14)


@cases
def test_vectors(name, width):
    A, rng = systems.make(name, (15, 14, 11)), np.random.default_rng(0)
    x, *items = (systems.random_like(A, width, seed=seed) for seed in range(4))
    weights, labels, factors = rng.random((2, len(x))), rng.integers(3, size=len(x), dtype=np.int32), items[0][:3]
    assert np.allclose(columns.inner_products(items, x), np.einsum("cij,ij->cj", np.conj(items), x))
    assert np.allclose(columns.combine(items, factors), np.einsum("cij,cj->ij", items, factors))
    weighted = np.array([x, weights[0][:, None] * x])
    assert np.allclose(columns.norms(x, [None, weights[0]], True)[0], (abs(weighted) ** 2).sum(axis=1))
    peaks = [np.maximum(abs(weighted.real), abs(weighted.imag))[:, labels == label].max(axis=1) for label in range(3)]
    assert np.allclose(columns.norms(x, [None, weights[0]], False, labels, 3), peaks)
    sizes, levels = abs(items[0]), rng.random((3, 2, width))
    lifted = sizes + (levels[labels] / weights.T[:, :, None]).min(axis=1)
    assert np.allclose(columns.worst_ratio(x, sizes), (abs(x) / sizes).max(axis=0))
    assert np.allclose(columns.worst_ratio(x, sizes, list(weights), levels, labels), (abs(x) / lifted).max(axis=0))
