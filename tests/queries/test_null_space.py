"""`null_space` against a dense singular value decomposition."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

MATRICES = {
    "regular": lambda: gallery.convection((12, 12)),
    "neumann": lambda: systems.neumann((20, 20)),
    "free body": lambda: 2e11 * systems.free_truss((6, 5, 4)),
    "mechanism": lambda: systems.free_truss((5, 4, 4), braced=False),
    "complex": lambda: sp.diags_array(np.exp(1j * np.arange(200))) @ systems.neumann((20, 10)) @ phases(200),
    "repeated rows": lambda: gallery.convection((15, 15))[[*range(222), 7, 8, 8]],
    "nilpotent": lambda: sp.eye_array(30, k=2),
    "identity rows": lambda: systems.with_identity_rows(
        sp.block_diag([systems.neumann((9, 9))] * 3), np.arange(243) < 9
    ),
    "zero": lambda: sp.csr_array((12, 12)),
}


def phases(n):
    return sp.diags_array(np.exp(0.3j * np.arange(n)) * np.linspace(1, 50, n))


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("options", [{}, {"eps": 0, "precision": "single"}, {"eps": 0, "algorithm": "lorasp"}])
def test_it_spans_the_null_space(name, options):
    A = sp.csr_array(MATRICES[name]())
    N, expected = hlorasp.factorize(A, **options).null_space(), scipy.linalg.null_space(A.toarray(), 1e-12)
    assert (N.shape, N.dtype) == (expected.shape, A.dtype)
    assert np.allclose(N.conj().T @ N, np.eye(N.shape[1]), rtol=0, atol=1e-13)
    assert np.allclose(expected @ (expected.conj().T @ N), N, rtol=0, atol=1e-11)


def test_units_and_single_precision():
    K, units = systems.free_truss((6, 5, 4)), sp.diags_array(np.tile([1e-6, 1, 1e6], 120))
    assert hlorasp.factorize(units @ K @ units).null_space().shape == (360, 6)
    N = hlorasp.factorize(K.astype("f")).null_space()
    assert (N.shape, N.dtype) == ((360, 6), np.float32)
    assert abs(K @ N).max() < 1e-5


def test_a_compressed_factor_is_refused():
    with pytest.raises(ValueError, match=r"null_space needs an exact factor.*eps=0"):
        hlorasp.factorize(systems.neumann((12, 12, 12)), eps=0.1).null_space()
