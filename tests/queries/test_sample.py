"""`sample` has the covariance of the inverse at any eps."""

import functools
import tracemalloc

import numpy as np
import pytest
from query_cases import COMPRESSED, FACTORS, dense, laplacian_eigenvalues, matrix

import hlorasp
from hlorasp import gallery
from hlorasp._queries import sample


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("name", ["spd", "hpd", "float32", "fixed"])
def test_samples_are_the_noise_in_the_inner_product_of_the_matrix(name, factor):
    """x = R w has the right covariance exactly if R^H A R is the identity."""
    A = matrix(name)
    x, whole = hlorasp.factorize(A, **FACTORS[factor]).sample(6, rng=5), dense(A)
    assert (x.shape, x.dtype) == ((A.shape[0], 6), A.dtype)
    parts = 2 if name == "hpd" else 1
    w = np.random.default_rng(5).standard_normal((6, parts * len(x))).view(whole.dtype).T / np.sqrt(parts)
    whole[whole.T == 0] = 0  # the coupling of fixed rows
    assert abs(x.conj().T @ whole @ x - w.conj().T @ w).max() < 1e-3


@pytest.mark.parametrize("options", [COMPRESSED["loose-lorasp"], {"eps": 0.9, "algorithm": "dissection"}])
def test_the_variance_of_the_smoothest_mode(options):
    shape = 9, 8, 7
    f, lowest = hlorasp.factorize(gallery.poisson(shape), **options), laplacian_eigenvalues(shape).min()
    mode = functools.reduce(np.kron, [np.sin(np.pi * np.arange(1, n + 1) / (n + 1)) for n in shape])
    mode /= np.linalg.norm(mode)
    assert abs(lowest * mode @ f.apply(mode) - 1) > 0.15  # the factor alone has it wrong
    assert lowest * np.mean((mode @ f.sample(2000, rng=0)) ** 2) == pytest.approx(1, abs=0.12)


def test_shapes_and_seeds():
    f = hlorasp.factorize(matrix("spd"), **COMPRESSED["loose-lorasp"])
    one, rng = f.sample(rng=1), np.random.default_rng(1)
    assert one.shape == (f.shape[0],) and f.sample(0).shape == (f.shape[0], 0)
    assert np.array_equal(f.sample(rng=rng), one) and not np.allclose(f.sample(rng=rng), one)
    assert np.allclose(f.sample(70, rng=1)[:, 0], one)
    assert not np.allclose(f.sample(), f.sample())


def test_a_basis_that_does_not_fit_is_made_twice(monkeypatch):
    f = hlorasp.factorize(matrix("spd"), **COMPRESSED["rank"])
    kept = f.sample(2, rng=0)
    monkeypatch.setattr(sample, "_BASIS_BYTES", 10_000)
    assert np.allclose(f.sample(2, rng=0), kept)


def test_a_hopeless_factor_is_replaced(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_STEPS", 3)
    A = matrix("spd")
    x = hlorasp.factorize(A, **COMPRESSED["rank"]).sample(40, rng=0)
    assert np.mean(x * (A @ x)) == pytest.approx(1, abs=0.04)


def test_refusals():
    with pytest.raises(ValueError, match="negative definite; factor -A"):
        hlorasp.factorize(matrix("negative")).sample()
    with pytest.raises(TypeError, match="k must be an integer"):
        hlorasp.factorize(np.eye(2)).sample(2.5)


@pytest.mark.parametrize("options", [{"algorithm": "lorasp"}, {"eps": 0}])
def test_it_keeps_to_the_memory_limit(options):
    A = hlorasp.gallery.poisson((90, 90))
    f, peaks, samples = hlorasp.factorize(A, **options), [], []
    for limit in (None, f.nbytes + 4e6):
        object.__setattr__(f._factored.options, "memory_limit", limit)
        tracemalloc.start()
        try:
            samples.append(f.sample(24, rng=0))
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < 4e6 < peaks[0]
    assert np.allclose(*samples, atol=1e-4)
    object.__setattr__(f._factored.options, "memory_limit", f.nbytes + 6e5)
    with pytest.raises(MemoryError, match="memory_limit"):
        f.sample()
