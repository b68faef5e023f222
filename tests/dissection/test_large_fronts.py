"""Fronts so large that threads share their substitution."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems


@pytest.mark.parametrize("kind", ["general", "hermitian", "complex-general", "complex-hermitian"])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_large_front_against_lapack(kind, precision):
    rng, n = np.random.default_rng(0), 1203
    D = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if "complex" in kind else 0)
    D = (D + D.conj().T if "hermitian" in kind else D) + 5 * np.sqrt(n) * np.diag(rng.choice([-1, 1], n))
    A, B = sp.csr_array(D), systems.random_like(D, 5)
    one, five = (hlorasp.factorize(A, eps=0, precision=precision, threads=threads) for threads in (1, 5))
    for trans in "NH":
        for b in (B, B[:, 0]):
            x = five.apply(b, trans)
            assert np.array_equal(x, one.apply(b, trans))
            error = systems.relative_error(x, np.linalg.solve(systems.oriented(D, trans), b))
            assert error < (1e-5 if precision == "single" else 1e-13)
