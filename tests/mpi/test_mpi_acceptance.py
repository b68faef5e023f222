"""The errors of a solution, and the null vectors of a matrix, on ranks."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

UNEVEN = 3, 0, 1, 2  # a rank without rows


@pytest.mark.parametrize("name", ["spd", "complex-general"])
def test_both_errors_are_those_of_the_whole(comm, layout, name):
    A = systems.shuffled(systems.make(name, (9, 8, 7)))
    rows, truth = layout(A, UNEVEN), systems.random_like(A, 3)
    result = hlorasp.factorize(rows(A), eps=0.1, comm=comm).iterate(rows(A @ truth), 1e-5)
    x = rows.join(result.x)
    error = (abs(x - truth).max(axis=0) / abs(truth).max(axis=0)).max()
    assert error <= result.error <= 10 * error
    assert result.backward_error == pytest.approx(systems.backward_error(A, x, A @ truth), rel=1e-3)


def test_null_vectors(comm, layout):
    A = sp.block_diag([gallery.poisson((20, 20)), systems.neumann((3, 1)), gallery.poisson((9, 9))], format="csr")
    order = np.random.default_rng(0).permutation(484)
    A, loose = A[order][:, order], np.isin(order, [400, 401, 402])
    rows = layout(A, UNEVEN)
    f = hlorasp.factorize(rows(A), comm=comm)
    assert abs(rows.join(f.null_space())) == pytest.approx(loose[:, None] / 3**0.5, abs=1e-12)
    with pytest.raises(hlorasp.SingularMatrixError, match=", ".join(map(str, np.flatnonzero(loose)))):
        f.solve(rows(np.ones(484)))


def test_eigsh_refuses_several_ranks(comm):
    if comm.size > 1:
        with pytest.raises(NotImplementedError, match="one process"):
            hlorasp.eigsh(gallery.poisson((5, 5)), comm=comm)
    else:
        assert hlorasp.eigsh(sp.diags_array([3.0, 1, 2]), 2, comm=comm)[0] == pytest.approx([1, 2])
