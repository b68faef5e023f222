"""The upper levels of the paper's scheme forget the ranks' subdomains, and still use the ranks."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._fronts.parameters import PARAMETERS as FRONTS
from hlorasp._kernels.fronts import Fronts
from hlorasp._lorasp import edges, mailbox
from hlorasp._lorasp.parameters import PARAMETERS

pytestmark = pytest.mark.mpi


def test_small_levels_are_dealt_to_all_ranks_and_stay_exact(comm, layout, monkeypatch):
    monkeypatch.setattr(PARAMETERS, "fewest_nodes", 10_000)
    A = gallery.convection((48, 48))
    mine, b = layout(A), systems.random_like(A)
    f = hlorasp.factorize(mine(A), eps=0, cluster_size=4, comm=comm)
    assert np.diff(f._factored.symbolic.plans[1].graph.numbering.offsets).all()
    assert systems.residual(A.T, mine.join(f.apply(mine(b), "T")), b) < 1e-11


@pytest.fixture
def shared_top(monkeypatch):
    monkeypatch.setattr(PARAMETERS, "least_shared", 1)
    monkeypatch.setattr(FRONTS, "least_piece", 500)
    monkeypatch.setattr(FRONTS, "panel", (8, 256))


def owners(f, comm):
    return comm.allreduce(int(any(isinstance(run, Fronts) for one in f._factored.factor.levels for run in one.runs())))


@pytest.mark.parametrize("name", systems.KINDS)
def test_all_ranks_share_the_dense_level(comm, layout, shared_top, name):
    A = systems.make(name, (30, 28))
    mine, b = layout(A), systems.random_like(A, 2)
    f = hlorasp.factorize(mine(A), eps=0, cluster_size=8, comm=comm)
    assert bool(owners(f, comm)) == (comm.size > 1)
    for trans in "NTH":
        assert systems.residual(systems.oriented(A, trans), mine.join(f.apply(mine(b), trans)), b) < 1e-9
    assert f.slogdet() == pytest.approx(comm.bcast(tuple(np.linalg.slogdet(A.toarray())) if comm.rank == 0 else None))
    assert sum(process.entries for process in f.stats.processes) == f.nnz
    if systems.KINDS[name] in ("spd", "hermitian"):
        negative = comm.bcast(int((np.linalg.eigvalsh(A.toarray()) < 0).sum()) if comm.rank == 0 else None)
        assert f.inertia() == (len(b) - negative, negative, 0)


def test_a_shared_dense_level_is_saved_refactored_and_asked(comm, layout, shared_top, mpi_tmp_path):
    A = gallery.poisson((14, 13, 12))
    mine, b = layout(A), systems.random_like(A)
    f = hlorasp.factorize(mine(A), algorithm="lorasp", comm=comm)
    assert (f.stats.precision, owners(f, comm)) == ("single", comm.size * (comm.size > 1))
    f.save(mpi_tmp_path / "factor")
    assert np.array_equal(hlorasp.load(mpi_tmp_path / "factor", comm=comm).apply(mine(b)), f.apply(mine(b)))
    value, error = f.logdet(atol=0.1, rng=0)
    assert abs(value - comm.bcast(np.linalg.slogdet(A.toarray())[1] if comm.rank == 0 else None)) <= 5 * error + 1e-6
    f = f.refactor(mine(2 * A))
    assert systems.residual(2 * A, mine.join(f.solve(mine(b))), b) <= 1e-10


@pytest.mark.parametrize("shift", [0, 0.06], ids=["singular", "indefinite with a positive diagonal"])
def test_a_dense_level_that_is_not_definite(comm, layout, shared_top, shift):
    A = systems.neumann((14, 13, 12))
    A = sp.csr_array(A - shift * sp.eye_array(A.shape[0]))
    mine, b = layout(A), A @ systems.random_like(A)
    f = hlorasp.factorize(mine(A), algorithm="lorasp", eps=0.01, comm=comm)
    assert f.stats.kind == ("hermitian" if shift else "spd")
    assert systems.residual(A, mine.join(f.solve(mine(b))), b) <= 1e-10


def test_clusters_that_touch_across_an_edge_become_neighbours(comm):
    """Four columns of 4 x 4 x 8 points around one edge, and each is one cluster."""
    four = comm.Split(comm.rank // 4)
    if four.size == 4:
        order = np.arange(512).reshape(2, 4, 2, 4, 8).transpose(0, 2, 1, 3, 4).ravel()
        rows = sp.csr_array(gallery.poisson((8, 8, 8))[order][:, order])[128 * four.rank : 128 * (four.rank + 1)]
        plan = hlorasp.factorize(rows, partition=np.zeros(128, int), comm=four)._factored.symbolic.plans[0]
        before, after = (set(graph.to_scipy().indices) for graph in (plan.graph, edges.with_diagonals(plan)))
        assert before == {four.rank ^ 1, four.rank ^ 2}
        assert after == before | {four.rank ^ 3}
    four.Free()


def test_messages_progress_during_a_long_phase(comm, layout, monkeypatch):
    looks = []
    monkeypatch.setattr("hlorasp._lorasp.level._BATCH", 64)
    progress = mailbox.Mailbox.progress
    monkeypatch.setattr(mailbox.Mailbox, "progress", lambda box: looks.append(1) or progress(box))
    monkeypatch.setattr(mailbox.Mailbox, "has", _uncounted(mailbox.Mailbox.has, looks))
    A = gallery.poisson((60, 60))
    hlorasp.factorize(layout(A)(A), cluster_size=8, schedule="bulk", threads=1, comm=comm)
    assert len(looks) >= (3600 // 128 // comm.size if comm.size > 1 else 0)


def _uncounted(has, looks):
    def looking(box, phase):
        result = has(box, phase)
        looks.pop()
        return result

    return looking
