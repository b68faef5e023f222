"""Nested dissection on several ranks. Fronts are shared from a small size on, so that small systems exercise that."""

import itertools
import time

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._dissection.parameters import PARAMETERS
from hlorasp._dissection.ranks import levels
from hlorasp._dissection.ranks.places import _best_places
from hlorasp._factor.choice import Imprecise
from hlorasp._fronts.parameters import PARAMETERS as FRONTS
from hlorasp._fronts.shared import SharedFront
from hlorasp._plan import memory as planned_memory

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(FRONTS, "least_piece", 500)
    monkeypatch.setattr(FRONTS, "panel", (16, 256))
    monkeypatch.setattr(PARAMETERS, "waiting_flops", 0)


def dissect(mine, A, **options):
    return hlorasp.factorize(mine(A), comm=mine.comm, algorithm="dissection", **options)


def sweep_error(f, mine, A, trans="N"):
    b = systems.random_like(A, 2)
    return systems.residual(systems.oriented(A, trans), mine.join(f.apply(mine(b), trans=trans)), b)


def on_root(comm, compute):
    return comm.bcast(compute() if comm.rank == 0 else None)


@pytest.mark.parametrize("name", ["spd", "saddle", "nonsymmetric", "hermitian", "complex-symmetric"])
def test_compression_is_as_good_as_on_one_rank(comm, layout, name):
    A = systems.make(name, (14, 13, 12))
    mine, b, eps = layout(A), systems.random_like(A), 0.02

    def serial():
        f = hlorasp.factorize(A, algorithm="dissection", eps=eps, threads=1)
        return f.nnz, f.iterate(b).iterations

    (entries, iterations), f = on_root(comm, serial), dissect(mine, A, eps=eps)
    result = f.iterate(mine(b))
    assert any(level.mean_rank for level in f.stats.levels)
    assert systems.residual(A, mine.join(result.x), b) <= 1e-10
    assert result.iterations <= 1.5 * iterations + 3
    assert f.nnz <= 1.7 * entries  # one rank cuts so small a grid diagonally


@pytest.mark.parametrize("name", ["hpd", "hermitian", "complex-symmetric", "complex-general"])
def test_a_tight_compression_changes_the_basis_and_little_else(comm, layout, name):
    A = systems.make(name, (70, 60))
    mine = layout(A)
    f = dissect(mine, A, eps=1e-6)
    assert any(level.mean_rank for level in f.stats.levels)
    assert sweep_error(f, mine, A, "H") < 1e-3


@pytest.mark.parametrize("kind", ["hermitian", "general"])
def test_pivots_wait_from_panel_to_panel(comm, layout, kind):
    """Half the diagonal is zero, and the weights are such that many pivots are unstable."""
    L, random = gallery.poisson((9, 8, 8)), np.random.default_rng(0)
    B = sp.csr_array((10 ** random.uniform(-2, 0, L.nnz), L.indices, L.indptr))
    A = sp.csr_array(sp.block_array([[1e-3 * L, B.T], [B, None]]))
    order = np.arange(A.shape[0]).reshape(2, -1).T.ravel()
    A = A[order][:, order]
    mine = layout(A)
    f = dissect(mine, A, eps=0, kind=kind)
    assert f.stats.delayed
    assert sweep_error(f, mine, A) < 1e-7 and sweep_error(f, mine, A, "T") < 1e-7
    assert f.slogdet() == pytest.approx(on_root(comm, lambda: tuple(np.linalg.slogdet(A.toarray()))))


def test_groups_of_unequal_size(comm, layout):
    """Of five ranks, three are still alone when the other two have been merged."""
    part = comm.Split(comm.rank < 5)
    A = gallery.poisson((12, 11, 10))
    mine = layout(A, comm=part)
    assert sweep_error(dissect(mine, A, eps=1e-7), mine, A) < 1e-5
    part.Free()


def test_a_group_climbs_while_another_is_still_in_its_interior(comm, layout, monkeypatch):
    """The last rank holds back until the first two have merged."""
    A, heard, merges = gallery.poisson((12, 12, 12)), [], itertools.count()
    interiors, merge, last = levels.eliminate_interiors, levels._Climb.merge, comm.size - 1

    def late_interiors(*arguments):
        deadline = time.monotonic() + 60
        while comm.rank == last and not comm.iprobe(0) and time.monotonic() < deadline:
            time.sleep(0.01)
        heard.append(comm.iprobe(0))
        return interiors(*arguments)

    def announced_merge(climb, half, group):
        merge(climb, half, group)
        if comm.rank == 0 and len(group) > 1 and next(merges) == 0:
            comm.send(None, last)

    if comm.size >= 4:
        monkeypatch.setattr(levels, "eliminate_interiors", late_interiors)
        monkeypatch.setattr(levels._Climb, "merge", announced_merge)
    assert sweep_error(dissect(mine := layout(A), A, eps=0), mine, A) < 1e-12
    if comm.size >= 4 and comm.rank == last:
        comm.recv(source=0)
        assert heard == [True]


def with_fixed_rows():
    A = gallery.poisson((24, 23)).tolil()
    for row in range(0, A.shape[0], 7):
        A[row] = 0
        A[row, row] = 3
    return A


def disconnected():
    return sp.block_diag([gallery.poisson((13, 11)), sp.eye_array(90), gallery.convection((20, 21))])


@pytest.mark.parametrize("make", [with_fixed_rows, disconnected, lambda: systems.bordered((30, 30))])
@pytest.mark.parametrize("eps", [0, 1e-12])
def test_awkward_graphs(layout, make, eps):
    A = sp.csr_array(make())
    mine = layout(A, (1, 0, 2))
    f = dissect(mine, A, eps=eps)
    assert max(sweep_error(f, mine, A, trans) for trans in "NT") < (1e-6 if eps else 1e-9)


def test_separators_are_thin_and_the_ranks_balanced(comm, layout):
    """Rows of this matrix reach two points far, but the planes of even points separate, as with quadratic elements."""
    cells = sp.csr_array(np.abs(np.arange(17) - np.arange(1, 17, 2)[:, None]) <= 1, dtype=float)
    line = cells.T @ cells + sp.eye_array(17)
    A = sp.csr_array(sp.kron(sp.kron(line, line), line))
    f = dissect(layout(A), A, eps=0)
    assert f.nnz < 1.3 * on_root(comm, lambda: hlorasp.factorize(A, eps=0, threads=1).nnz)
    assert max(process.entries for process in f.stats.processes) < 2 * f.nnz / comm.size


def test_bricks_in_a_poor_order_are_halved_well():
    """Sixteen bricks in four rows, numbered so that the first eight are the black squares of a chessboard."""
    squares = np.arange(16).reshape(4, 4)
    ranks = np.argsort(np.argsort((squares // 4 + squares % 4).ravel() % 2, kind="stable"))
    links = gallery.poisson((4, 4)).tocoo()
    ends = np.column_stack([links.row, links.col])[links.row != links.col]
    places = _best_places(np.column_stack([ranks[ends], np.full(len(ends), 100)]), 16)[ranks]
    assert sorted(places) == list(range(16))
    assert np.count_nonzero(np.diff(places[ends] // 8)) == 2 * 4


def test_the_choice_is_that_of_one_rank(comm, layout):
    for A in (systems.make("indefinite", (30, 28)), gallery.elasticity((7, 7, 7))):
        mine, b = layout(A), systems.random_like(A)
        f, serial = hlorasp.factorize(mine(A), comm=comm), on_root(comm, lambda A=A: hlorasp.factorize(A).stats)
        assert (f.stats.algorithm, f.stats.eps, f.stats.kind) == ("dissection", serial.eps, serial.kind)
        assert f.nnz <= 1.5 * serial.entries
        assert systems.residual(A, mine.join(f.solve(mine(b))), b) <= 1e-10


@pytest.mark.parametrize("eps", [0, 0.05])
def test_refactor_save_and_load(comm, layout, mpi_tmp_path, eps):
    A = systems.shuffled(gallery.convection((12, 11, 10)))
    other = sp.csr_array(A + sp.diags_array(np.linspace(0, 3, A.shape[0])))
    mine, b = layout(A), systems.random_like(A)
    first = dissect(mine, A, eps=eps, threads=2)
    f = first.refactor(mine(other))
    assert f._factored.symbolic.dissection is first._factored.symbolic.dissection
    assert sweep_error(f, mine, other) < (0.1 if eps else 1e-12)
    f.save(mpi_tmp_path / "factor")
    loaded = hlorasp.load(mpi_tmp_path / "factor", comm=comm)
    assert np.array_equal(loaded.apply(mine(b)), f.apply(mine(b)))
    assert loaded.stats == f.stats


def test_the_halves_of_a_definite_sweep_are_adjoint(comm, layout):
    A = gallery.poisson((12, 11, 10))
    factored = dissect(layout(A), A, eps=0.05, precision="double")._factored
    factor, pool, rows = factored.factor, hlorasp._parallel.threads.Pool(), factored.system.matrix.count
    b, z = np.random.default_rng(comm.rank).standard_normal((2, rows, 1))
    with factor.team.together():
        half, x, whole = factor.forward(b, pool), factor.backward(z, pool), factor.apply(b, False, pool)
        assert factor.backward(half, pool) == pytest.approx(whole)
    assert comm.allreduce((half * z).sum()) == pytest.approx(comm.allreduce((b * x).sum()))


def test_a_owner_that_loses_its_pivots_sends_all_to_double_precision(comm, layout, monkeypatch):
    class Failing:
        def __init__(self, eliminator):
            self.space = eliminator.space

        def eliminate_panel(self, *arguments):
            raise Imprecise

    def eliminate(front, eliminator, piece, plain=SharedFront.eliminate):
        return plain(front, Failing(eliminator) if piece.values.dtype == np.float32 else eliminator, piece)

    monkeypatch.setattr(SharedFront, "eliminate", eliminate)
    A = gallery.poisson((10, 10, 10))
    mine = layout(A)
    f = dissect(mine, A, eps=0.01)
    assert f.stats.precision == ("double" if comm.size > 1 else "single")
    assert sweep_error(f, mine, A) < 0.1


def test_an_allocation_may_fail_anywhere(comm, layout, monkeypatch):
    A, budget = gallery.poisson((10, 10, 10)), planned_memory.Budget
    for power in itertools.count():
        countdown = 3**power if comm.rank == comm.size - 1 else -1
        monkeypatch.setattr(planned_memory, "Budget", lambda limit, n=countdown: budget(limit, n))
        try:
            dissect(layout(A), A, eps=0.1)
            break
        except MemoryError as error:
            assert "raise eps" in str(error)
    assert power > 3


def test_one_rank_s_memory_limit_binds_all(comm, layout):
    A = gallery.poisson((16, 16, 16))
    with pytest.raises(MemoryError, match="memory_limit"):
        dissect(layout(A), A, eps=0, memory_limit=1_500_000 // comm.size if comm.rank == 0 else None)
