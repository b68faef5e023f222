"""`logdet` against dense algebra and the Laplacian's eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp
from query_cases import COMPRESSED, EXACT, FACTORS, SHAPE, dense, laplacian_eigenvalues, matrix

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._base.progress import Progress
from hlorasp._parallel.threads import Pool
from hlorasp._queries.logdet import Estimate

DEFINITE = "spd", "negative", "hpd", "fixed", "fixed-negative", "float32"


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("name", DEFINITE)
def test_against_dense(name, factor):
    A = matrix(name)
    f, exact = hlorasp.factorize(A, **FACTORS[factor]), np.linalg.slogdet(dense(A))[1]
    for atol in (2, 1e-3, 0):
        value, error = f.logdet(atol=atol, rng=0)
        assert error <= (0 if factor in EXACT else atol)
        assert abs(value - exact) <= 4 * error + 1e-9


@pytest.mark.parametrize(
    ("name", "factor"), [("spd", "loose-lorasp"), ("spd", "loose-dissection"), ("hpd", "loose-lorasp")]
)
def test_the_error_covers_the_truth_as_often_as_it_should(name, factor):
    """By probes alone: for so small a matrix `logdet` would rather make an exact factor."""
    A = matrix(name)
    f, exact = hlorasp.factorize(A, **COMPRESSED[factor]), np.linalg.slogdet(dense(A))[1]
    atol = np.sqrt(Estimate(f._factored, 1, np.random.default_rng(0), Pool()).variance / 8)
    runs = [Estimate(f._factored, atol, np.random.default_rng(seed), Pool()).finish(Progress()) for seed in range(120)]
    scores = np.array([(value - exact) / error for value, error in runs])
    assert abs(scores.mean()) < 0.3
    assert 0.55 < np.mean(abs(scores) < 1) < 0.81
    assert np.mean(abs(scores) < 2) > 0.88


def test_a_large_laplacian_needs_no_exact_factor():
    shape = 54, 53, 52
    value, error = hlorasp.factorize(gallery.poisson(shape), threads=2).logdet(atol=1, rng=1)
    assert 0 < error <= 1
    assert abs(value - np.log(laplacian_eigenvalues(shape)).sum()) <= 4 * error


def test_a_seed_repeats_the_value():
    f = hlorasp.factorize(matrix("spd"), **COMPRESSED["loose-lorasp"])
    assert f.logdet(atol=50, rng=3) == f.logdet(atol=50, rng=np.random.default_rng(3)) != f.logdet(atol=50, rng=4)


@pytest.mark.parametrize("kind", ["hermitian", "general"])
@pytest.mark.parametrize("eps", [0, 0.1])
def test_a_definite_matrix_that_was_factored_as_another_kind(kind, eps):
    value, error = hlorasp.factorize(gallery.poisson(SHAPE), kind=kind, eps=eps).logdet(rng=0)
    assert abs(value - np.log(laplacian_eigenvalues(SHAPE)).sum()) <= 4 * error + 1e-9


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("question", ["logdet", "sample"])
def test_the_wrong_kind_of_matrix(question, factor):
    barely = gallery.poisson(SHAPE) - 1.02 * laplacian_eigenvalues(SHAPE).min() * sp.eye_array(np.prod(SHAPE))
    cases = [(matrix("nonsymmetric"), "not Hermitian"), (matrix("complex-symmetric"), "complex symmetric")]
    cases += [(A, "indefinite") for A in (matrix("indefinite"), matrix("saddle"), barely)]
    for A, cause in [*cases, (systems.neumann(SHAPE), "singular")]:
        with pytest.raises(ValueError, match=f"{question} needs .*{cause}"):
            getattr(hlorasp.factorize(A, **FACTORS[factor]), question)(rng=0)


def test_a_bad_atol():
    with pytest.raises(ValueError, match="atol must be finite and not negative"):
        hlorasp.factorize(np.eye(2)).logdet(atol=-1)
