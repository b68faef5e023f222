"""An error on one rank is raised on all, and leaves the communicator usable."""

import itertools

import numpy as np
import pytest

import hlorasp
import systems
from hlorasp import gallery

pytestmark = pytest.mark.mpi


@pytest.fixture
def rows(comm, layout):
    A = gallery.poisson((12, 12, 12))
    mine, b = layout(A), np.ones(A.shape[0])
    yield mine(A)
    assert systems.residual(A, mine.join(hlorasp.solve(mine(A), mine(b), comm=comm)), b) <= 1e-10


@pytest.fixture
def last(comm):
    return comm.rank == comm.size - 1


def test_nan(comm, rows, last):
    if last:
        rows.data[-1] = np.nan
    with pytest.raises(ValueError, match="row 1727, column 1727"):
        hlorasp.factorize(rows, comm=comm)


def test_wrong_shapes(comm, rows, last):
    with pytest.raises(ValueError, match="square"):
        hlorasp.factorize(rows[:, :-1] if last else rows, comm=comm)
    with pytest.raises(ValueError, match="b must have shape"):
        hlorasp.solve(rows, np.ones(rows.shape[0] + last), comm=comm)


def test_bad_and_differing_options(comm, rows, last):
    with pytest.raises(TypeError, match="unknown option"):
        hlorasp.solve(rows, np.ones(rows.shape[0]), comm=comm, **({"tol": 1} if last else {}))
    if comm.size > 1:
        with pytest.raises(ValueError, match="eps differs between ranks"):
            hlorasp.factorize(rows, eps=0.1 if last else 0.2, comm=comm)
        with pytest.raises(ValueError, match="rtol differs between ranks"):
            hlorasp.solve(rows, np.ones(rows.shape[0]), rtol=0.1 if last else 0.2, comm=comm)


@pytest.mark.parametrize("schedule", ["async", "bulk"])
def test_allocation_failing_at_any_point(comm, rows, last, monkeypatch, schedule):
    from hlorasp._plan import memory as planned_memory

    budget = planned_memory.Budget
    for power in itertools.count():
        monkeypatch.setattr(planned_memory, "Budget", lambda limit, n=3**power: budget(limit, n if last else -1))
        try:
            hlorasp.factorize(rows, cluster_size=8, comm=comm, schedule=schedule)
            break
        except MemoryError as error:
            assert "raise eps" in str(error)
    monkeypatch.undo()
    assert power > 3


def test_interrupt_during_the_iteration(comm, rows, last):
    def interrupt(stage, done, total):
        if last and stage == "solve":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hlorasp.solve(rows, np.ones(rows.shape[0]), comm=comm, progress=interrupt)


def test_no_convergence_carries_each_rank_s_iterate(comm, rows):
    with pytest.raises(hlorasp.ConvergenceError) as caught:
        hlorasp.solve(rows, np.ones(rows.shape[0]), eps=0.5, maxiter=2, comm=comm)
    assert caught.value.result.x.shape == rows.shape[:1]


def test_singular_system(comm, layout):
    A = systems.neumann((20, 20))
    mine = layout(A)
    with pytest.raises(hlorasp.SingularMatrixError):
        hlorasp.solve(mine(A), mine(np.arange(400.0)), comm=comm)


def test_missing_file(comm, rows, tmp_path):
    with pytest.raises(FileNotFoundError):
        hlorasp.load(tmp_path / "absent", comm=comm)
    with pytest.raises(FileNotFoundError):
        hlorasp.factorize(rows, comm=comm).save(tmp_path / "absent" / "factor")
