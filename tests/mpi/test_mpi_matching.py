"""The matching to the diagonal crosses the ranks, and is as good as one rank's."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._analysis import augmenting
from hlorasp._parallel.rows import Rows
from hlorasp._parallel.team import team_of

pytestmark = pytest.mark.mpi


def with_rows_shuffled(A, seed=0):
    return sp.csr_array(A[np.random.default_rng(seed).permutation(A.shape[0])])


def matched(costs, mine):
    team, rows = team_of(mine.comm), mine(costs)
    with team.together():
        found = augmenting.cheapest_matching(Rows.from_scipy(team, team.offsets(rows.shape[0]), rows))
    return [mine.join(part) for part in found]


@pytest.mark.parametrize(("seed", "shares"), [(0, (1,)), (1, (3, 0, 1))])
def test_matching_is_the_cheapest_and_its_prices_prove_it(layout, seed, shares):
    n, rng = 120, np.random.default_rng(seed)
    costs = with_rows_shuffled(systems.random_graph(n, 3, seed))
    costs.data = rng.integers(1, 300, costs.nnz) * 4.0
    dense = np.where(costs.toarray() > 0, costs.toarray(), np.inf)
    columns, row_prices, column_prices = matched(costs, layout(costs, shares))
    assert np.array_equal(np.sort(columns), np.arange(n))
    assert dense[np.arange(n), columns].sum() == dense[linear_sum_assignment(dense)].sum()
    reduced = dense - row_prices[:, None] - column_prices
    assert reduced.min() == 0 == reduced[np.arange(n), columns].max()
    highest = (dense - dense.min(axis=1)[:, None]).min(axis=0)  # and then by Bellman and Ford
    for _ in range(n):
        highest = np.minimum(highest, (dense - (dense[np.arange(n), columns] - highest[columns])[:, None]).min(axis=0))
    assert np.array_equal(column_prices, highest)


def test_matching_of_a_structurally_singular_matrix_is_the_largest(layout):
    costs = sp.random_array((90, 90), density=0.02, random_state=np.random.default_rng(3), format="csr")
    columns = matched(costs, layout(costs))[0]
    rows = np.flatnonzero(columns >= 0)
    assert len(np.unique(columns[rows])) == len(rows) == sp.csgraph.structural_rank(costs) < 90
    assert costs.toarray()[rows, columns[rows]].all()


@pytest.mark.parametrize(("name", "partition"), [("nonsymmetric", "auto"), ("complex-general", "labels")])
def test_exact_factor_of_shuffled_rows(comm, layout, mpi_tmp_path, name, partition):
    A = sp.lil_array(systems.make(name, (25, 24)))
    A[5] = 0
    A[5, 77] = 2  # a row that fixes its unknown
    A[77, 5] = 3
    A = with_rows_shuffled(sp.csr_array(A))
    mine, b = layout(A), systems.random_like(A, 2)
    partition = mine(np.arange(600) // 6) if partition == "labels" else partition
    f = hlorasp.factorize(mine(A), eps=0, partition=partition, comm=comm)
    f.save(mpi_tmp_path / "factor")
    loaded, other = hlorasp.load(mpi_tmp_path / "factor", comm=comm), A * np.linspace(1, 2, 600)
    expected = comm.bcast(tuple(np.linalg.slogdet(A.toarray())) if comm.rank == 0 else None)
    for one in (f, loaded):
        assert one.slogdet() == pytest.approx(expected)
        for trans in "NTH":
            assert systems.residual(systems.oriented(A, trans), mine.join(one.apply(mine(b), trans)), b) < 1e-10
        assert systems.residual(other, mine.join(one.refactor(mine(sp.csr_array(other))).apply(mine(b))), b) < 1e-10


def test_sign_of_the_determinant_of_a_permutation(comm, layout):
    for seed in range(4):
        A = with_rows_shuffled(sp.eye_array(23, format="csr"), seed)
        assert hlorasp.factorize(layout(A)(A), comm=comm).slogdet() == pytest.approx(np.linalg.slogdet(A.toarray()))


@pytest.mark.parametrize("units", [0, 6])
def test_shuffled_rows_cost_what_they_do_on_one_rank(comm, layout, units):
    A, rng = gallery.convection((14, 14, 14)), np.random.default_rng(0)
    rows, columns = 10 ** rng.uniform(-units, units, (2, A.shape[0]))
    A = with_rows_shuffled(sp.csr_array(A * rows[:, None] * columns))
    mine, b = layout(A), A @ (systems.random_like(A) / columns)

    def cost(A, b, comm):
        f = hlorasp.factorize(A, algorithm="lorasp", threads=1, comm=comm)
        result = f.iterate(b, rtol=1e-8)
        assert result.converged
        return f.nnz, result.iterations

    entries, iterations = comm.bcast(cost(A, b, None) if comm.rank == 0 else None)
    spread = cost(mine(A), mine(b), comm)
    assert spread[0] <= 1.5 * entries
    assert spread[1] <= 1.5 * iterations + 3


def test_singular_pattern_is_reported(comm, layout):
    A = sp.lil_array(with_rows_shuffled(gallery.convection((9, 9))))
    A[:, 3] = 0
    A = sp.csr_array(A)
    mine = layout(A)
    with pytest.raises(hlorasp.SingularMatrixError):
        hlorasp.solve(mine(A), mine(systems.random_like(A)), comm=comm)


@pytest.mark.parametrize(
    "stencil", [[0.3, -0.5, -0.9, -1.0, 0.6], [0.4, 0.9, -0.6, 0.2, 0.7], [0.5, 0.9, 0.1, 0.9, 0.5]]
)
def test_a_periodic_stencil_has_a_stable_factor(comm, layout, algorithm, stencil):
    rows = np.arange(900)
    A = sum(sp.csr_array((np.full(900, value), (rows, (rows + k - 2) % 900))) for k, value in enumerate(stencil))
    mine, sizes, x = layout(A), abs(np.fft.fft(A[[0]].toarray())), systems.random_like(A)
    f, bound = hlorasp.factorize(mine(A), eps=0, algorithm=algorithm, comm=comm), 1e-12 * sizes.max() / sizes.min()
    assert f.slogdet()[1] == pytest.approx(np.log(sizes).sum(), abs=bound)
    assert abs(mine.join(f.apply(mine(A @ x))) - x).max() < bound


@pytest.mark.filterwarnings("ignore::hlorasp.AccuracyWarning")
def test_an_interior_point_step_delays_few_pivots(comm, layout):
    n, rng = 900, np.random.default_rng(0)
    constraints = sp.hstack([gallery.poisson((30, 30)), sp.eye_array(n) / n])
    barrier = sp.diags_array(np.where(rng.random(2 * n) < 0.3, 1e10, 1e-10) * rng.uniform(0.1, 10, 2 * n))
    A, b = sp.block_array([[barrier, constraints.T], [constraints, None]], format="csr"), rng.random(3 * n)
    mine = layout(A)
    f = hlorasp.factorize(mine(A), eps=0, comm=comm)
    x = mine.join(f.solve(mine(b)))
    assert f.stats.delayed < 150 * comm.size
    assert (abs(b - A @ x) < 1e-9 * (abs(A) @ abs(x) + b)).all()
