"""A consistent system whose triangular blocks are singular."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery


@pytest.mark.parametrize("side", [8, 10, 12])
def test_two_coupled_singular_blocks(side):
    A, rng = gallery.convection((side,) * 3), np.random.default_rng(0)
    A, n = sp.csr_array(A - sp.diags_array(A @ np.ones(side**3))), side**3
    coupling = sp.csr_array((rng.random(7 * n), tuple(rng.integers(n, size=(2, 7 * n)))), shape=(n, n))
    M = sp.csr_array(sp.block_array([[A, None], [coupling, A]]))
    b = M @ rng.random(2 * n)
    for x in (hlorasp.solve(M, b), hlorasp.solve(M, b, eps=0), hlorasp.factorize(M).solve(b)):
        assert systems.residual(M, x, b) <= 1e-10
