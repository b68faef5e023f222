"""The vertex level on several ranks, whose rows may cut through the nodes."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

pytestmark = pytest.mark.mpi


def solid():
    return gallery.quadratic_elasticity((8, 5, 4))


def by_component():
    order = np.argsort(np.arange(solid().shape[0]) % 3, kind="stable")
    return solid()[order][:, order]


def in_units():
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, solid().shape[0]))
    return units @ solid() @ units


def general():
    A = gallery.quadratic_elasticity((20, 12))
    A = (1 + 0.2j) * A + 1e-4 * (sp.triu(A, 1) - sp.tril(A, -1))
    return systems.with_identity_rows(sp.csr_array(A), np.arange(A.shape[0]) % 101 == 0)


def constrained():
    A, rows = solid(), np.arange(40)
    ties = sp.csr_array((np.tile([1.0, -1], 40), (np.repeat(rows, 2), np.arange(80) * 27)), (40, A.shape[0]))
    return sp.block_array([[A, ties.T], [ties, None]])


@pytest.mark.parametrize("shares", [(1,), (3, 0, 1)])
@pytest.mark.parametrize(
    "make", [solid, by_component, lambda: systems.shuffled(solid()), in_units, general, constrained]
)
def test_iterations_stay_close_to_serial(make, shares, layout, comm):
    A = sp.csr_array(make())
    mine, b = layout(A, shares), A @ systems.random_like(A, 2)
    serial = hlorasp.factorize(A, algorithm="pmultigrid", threads=1) if comm.rank == 0 else None
    f = hlorasp.factorize(mine(A), comm=comm, algorithm="pmultigrid")
    assert f.stats.algorithm == "pmultigrid"
    assert sum(process.rows for process in f.stats.processes) == A.shape[0]
    for trans in "NH":
        result = f.iterate(mine(b), rtol=1e-8, trans=trans)
        assert systems.residual(systems.oriented(A, trans), mine.join(result.x), b) < 1e-8
        if serial is not None:
            assert result.iterations <= 1.3 * serial.iterate(b, rtol=1e-8, trans=trans).iterations
            assert f.stats.levels[1].unknowns <= 1.5 * serial.stats.levels[1].unknowns


def test_the_cycle_is_symmetric(layout, comm):
    mine, B = layout(A := solid()), systems.random_like(A, 4)
    f = hlorasp.factorize(mine(A), comm=comm, algorithm="pmultigrid", precision="double")
    products = B.T @ mine.join(f.apply(mine(B)))
    assert systems.relative_error(products.T, products) < 1e-10


def test_refactor_save_and_load(layout, comm, tmp_path):
    A = sp.csr_array(constrained())
    mine, b, path = layout(A), systems.random_like(A), comm.bcast(tmp_path / "factor")
    f = hlorasp.factorize(mine(A), comm=comm, algorithm="pmultigrid")
    f.save(path)
    assert np.array_equal(hlorasp.load(path, comm).apply(mine(b)), f.apply(mine(b)))
    assert systems.residual(2 * A, mine.join(f.refactor(mine(2 * A)).solve(mine(b))), b) < 1e-9


def test_all_ranks_refuse_a_matrix_without_the_structure(layout, comm):
    A = gallery.poisson((8, 8, 8))
    with pytest.raises(ValueError, match="second or higher order"):
        hlorasp.factorize(layout(A)(A), comm=comm, algorithm="pmultigrid")
