"""Contribution factorizations give what serial ones give, in any layout."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

pytestmark = pytest.mark.mpi

SMALL = {"lorasp": {"cluster_size": 4}, "dissection": {"algorithm": "dissection"}}  # for several levels


@pytest.mark.parametrize("name", systems.KINDS)
def test_one_exact_sweep_solves_the_system(comm, layout, name, algorithm):
    A = systems.make(name, (30, 28))
    mine, b = layout(A), systems.random_like(A, 2)
    f = hlorasp.factorize(mine(A), eps=0, comm=comm, **SMALL[algorithm])
    assert f.shape == A.shape
    assert f.stats.kind == systems.KINDS[name]
    assert systems.residual(A, mine.join(f.apply(mine(b[:, 0]))), b[:, 0]) < 1e-9
    assert systems.residual(A.conj().T, mine.join(f.apply(mine(b), trans="H")), b) < 1e-9
    assert f.slogdet() == pytest.approx(comm.bcast(tuple(np.linalg.slogdet(A.toarray())) if comm.rank == 0 else None))


@pytest.mark.parametrize(("shuffle", "schedule"), [(False, "bulk"), (True, "async")])
def test_exact_sweep_in_three_dimensions(comm, layout, shuffle, schedule):
    A = gallery.vc_poisson((14, 14, 14))
    A = systems.shuffled(A) if shuffle else A
    mine, b = layout(A), A @ systems.random_like(A)
    f = hlorasp.factorize(mine(A), eps=0, cluster_size=4, comm=comm, schedule=schedule)
    assert systems.residual(A, mine.join(f.apply(mine(b))), b) < 1e-12


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("spd", "f"), ("saddle", "d"), ("nonsymmetric", "f"), ("hermitian", "F"), ("complex-general", "D")],
)
def test_solve_in_every_type(comm, layout, name, dtype, algorithm):
    A = systems.make(name).astype(dtype)
    mine, b = layout(A), A.T @ systems.random_like(A, 2)
    x = hlorasp.solve(mine(A), mine(b), trans="T", comm=comm, algorithm=algorithm)
    assert x.dtype == dtype
    assert systems.residual(A.T, mine.join(x), b) <= (1e-5 if dtype in "fF" else 1e-10)


@pytest.mark.parametrize("shuffle", [False, True])
def test_iterations_stay_close_to_serial(comm, layout, shuffle):
    A = gallery.vc_poisson((32, 32, 32))
    b = A @ systems.random_like(A)
    options = {"algorithm": "lorasp", "threads": 1}
    serial = comm.bcast(hlorasp.factorize(A, **options).iterate(b, rtol=1e-12).iterations if comm.rank == 0 else None)
    A = systems.shuffled(A) if shuffle else A
    mine, b = layout(A), A @ systems.random_like(A)
    f = hlorasp.factorize(mine(A), comm=comm, **options)
    result = f.iterate(mine(b), rtol=1e-12)
    assert result.iterations <= 1.25 * serial + 2
    assert systems.residual(A, mine.join(result.x), b) <= 1e-12
    assert max(process.entries for process in f.stats.processes) < 1.6 * f.nnz / comm.size
    assert f._factored.system.matrix.numbering.known < 1.9 * A.shape[0] / comm.size


@pytest.mark.parametrize("shares", [(0, 1), (1, 0, 5), (20, 1, 1)])
@pytest.mark.parametrize("shape", [(5, 4), (16, 16, 8)])
def test_empty_and_uneven_ranks(comm, layout, shares, shape, algorithm):
    A = gallery.convection(shape)
    mine, b = layout(A, shares), systems.random_like(A)
    x = hlorasp.solve(mine(A), mine(b), comm=comm, algorithm=algorithm, eps=0.05)
    assert systems.residual(A, mine.join(x), b) <= 1e-10


@pytest.mark.parametrize("n", [0, 1, 3])
def test_more_ranks_than_rows(comm, layout, n, algorithm):
    A = sp.csr_array(np.ones((n, n)) + np.eye(n))
    mine = layout(A)
    x = hlorasp.solve(mine(A), mine(np.full(n, n + 1.0)), comm=comm, algorithm=algorithm)
    assert mine.join(x) == pytest.approx(np.ones(n))


def test_sub_communicators_work_side_by_side(comm, layout):
    half = comm.Split(comm.rank % 2)
    A = systems.make("spd" if comm.rank % 2 else "indefinite")
    mine, b = layout(A, comm=half), A @ systems.random_like(A)
    f = hlorasp.factorize(mine(A), comm=half)
    assert systems.residual(A, mine.join(f.solve(mine(b))), b) <= 1e-10
    half.Free()
    with pytest.raises(ValueError, match="freed"):
        f.solve(mine(b))


@pytest.mark.parametrize("make", [lambda: systems.bordered((40, 40)), lambda: systems.random_graph(24_000, 4)])
def test_dense_rows_and_graphs_without_separators(comm, layout, make):
    A = make()
    mine, b = layout(A), systems.random_like(A)
    f = hlorasp.factorize(mine(A), comm=comm, algorithm="lorasp")
    assert systems.residual(A, mine.join(f.solve(mine(b))), b) <= 1e-10
    assert f.nnz < 400 * A.shape[0]


def test_labels_and_metis(comm, layout):
    A = gallery.poisson((24, 24))
    mine, b = layout(A), systems.random_like(A)
    for partition in ("metis", mine(np.arange(576) // 6)):
        f = hlorasp.factorize(mine(A), eps=0, partition=partition, cluster_size=8, comm=comm)
        assert systems.residual(A, mine.join(f.apply(mine(b))), b) < 1e-12


def test_near_nullspace_is_kept_exactly(comm, layout, algorithm):
    A, modes = gallery.elasticity((9, 9, 9)), gallery.rigid_body_modes((9, 9, 9))
    mine = layout(A)
    options = {"algorithm": algorithm, **({"cluster_size": 24} if algorithm == "lorasp" else {})}
    f = hlorasp.factorize(mine(A), eps=0.03, precision="double", near_nullspace=mine(modes), comm=comm, **options)
    assert f.stats.repairs == 0
    assert systems.relative_error(mine.join(f.apply(mine(A @ modes))), modes) < 1e-8


def test_threads_under_mpi(comm, layout, algorithm):
    A = gallery.poisson((110, 100))
    mine, b = layout(A), systems.random_like(A)
    f = hlorasp.factorize(mine(A), eps=0, threads=2, comm=comm, **SMALL[algorithm])
    assert systems.residual(A, mine.join(f.apply(mine(b))), b) < 1e-11


def test_solve_tightens(comm, layout, algorithm):
    A = sp.csr_array(gallery.poisson((14, 14, 14)) - 5.1 * sp.eye_array(14**3))
    mine, b = layout(A), systems.random_like(A)
    x = hlorasp.solve(mine(A), mine(b), maxiter=3, comm=comm, algorithm=algorithm)
    assert systems.residual(A, mine.join(x), b) <= 1e-10


def test_refactor_save_and_load(comm, layout, mpi_tmp_path):
    A = systems.shuffled(gallery.convection((14, 13, 12)))
    other = sp.csr_array(A + sp.diags_array(np.linspace(0, 3, A.shape[0])))
    mine, b = layout(A), systems.random_like(A)
    first = hlorasp.factorize(mine(A), cluster_size=8, comm=comm)
    f = first.refactor(mine(other))
    assert f._factored.symbolic.plans[0] is first._factored.symbolic.plans[0]
    assert systems.residual(other, mine.join(f.solve(mine(b))), b) <= 1e-10
    f.save(mpi_tmp_path / "factor")
    loaded = hlorasp.load(mpi_tmp_path / "factor", comm=comm)
    assert np.array_equal(loaded.apply(mine(b)), f.apply(mine(b)))
    assert loaded.stats == f.stats
    assert systems.residual(A, mine.join(loaded.refactor(mine(A)).solve(mine(b))), b) <= 1e-10
    if comm.size > 1:
        with pytest.raises(ValueError, match=f"saved on {comm.size} ranks"):
            hlorasp.load(mpi_tmp_path / "factor")


def test_scatter(comm):
    A, root = systems.make("complex-general", (7, 5)), comm.size - 1
    b = systems.random_like(A, 2)
    rows, part = (hlorasp.scatter(whole if comm.rank == root else None, comm, root) for whole in (A, b))
    assert rows.shape == (len(part), 35)
    assert np.array_equal(np.concatenate(comm.allgather(rows.toarray())), A.toarray())
    assert np.array_equal(np.concatenate(comm.allgather(part)), b)
