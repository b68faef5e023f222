"""The questions that a distributed factorization answers."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp._base.progress import Progress
from hlorasp._parallel.threads import Pool
from hlorasp._queries.lanczos import own_stream
from hlorasp._queries.logdet import Estimate

SHAPE = 9, 8, 7
UNEVEN = 3, 0, 1, 2  # a rank without rows


@pytest.mark.parametrize("algorithm", ["lorasp", "dissection"])
@pytest.mark.parametrize("name", ["spd", "hpd"])
def test_a_definite_matrix(comm, layout, name, algorithm):
    A = systems.shuffled(systems.make(name, SHAPE))
    rows, whole = layout(A, UNEVEN), A.toarray()
    f = hlorasp.factorize(rows(A), eps=0.2, algorithm=algorithm, comm=comm)
    for atol in (5, 1e-4):
        value, error = f.logdet(atol=atol, rng=0)
        assert error <= atol and abs(value - np.linalg.slogdet(whole)[1]) <= 4 * error + 1e-9
        assert comm.allgather(value) == [value] * comm.size
    white = np.linalg.cholesky(whole).conj().T @ rows.join(f.sample(40, rng=0))
    assert abs(white.conj().T @ white / len(white) - np.eye(40)).max() < 0.25
    assert np.mean(abs(white) ** 2) == pytest.approx(1, abs=0.04)


def test_probes_of_a_distributed_dissection(comm, layout):
    """They count on its unit diagonal."""
    A = systems.make("spd")
    factored = hlorasp.factorize(layout(A)(A), eps=0.3, algorithm="dissection", comm=comm)._factored
    exact, team = np.linalg.slogdet(A.toarray())[1], factored.system.team
    with team.together():
        bias = factored.factor.slogdet()[1] - exact
        value, error = Estimate(factored, bias / 20, own_stream(0, team), Pool()).finish(Progress())
    assert abs(value - exact) <= 4 * error <= bias / 5


def test_ranks_with_one_seed_draw_different_numbers(comm, layout):
    A = sp.eye_array(24, format="csr")
    rows = layout(A)
    assert len(np.unique(rows.join(hlorasp.factorize(rows(A), comm=comm).sample(rng=0)))) == 24


@pytest.mark.parametrize("name", ["negative", "saddle", "hermitian", "neumann", "redundant"])
def test_inertia(comm, layout, name):
    A = systems.neumann(SHAPE) if name == "neumann" else systems.make(name.replace("redundant", "saddle"), SHAPE)
    twice = np.r_[: A.shape[0], -5 if name == "redundant" else 0 : 0]
    A = systems.shuffled(A[twice][:, twice])
    values = np.linalg.eigvalsh(A.toarray())
    expected = np.sum(values > 1e-9), np.sum(values < -1e-9), np.sum(abs(values) <= 1e-9)
    for algorithm in ("lorasp", "dissection"):
        assert hlorasp.factorize(layout(A, UNEVEN)(A), eps=0, algorithm=algorithm, comm=comm).inertia() == expected


def test_condest(comm, layout):
    A = systems.shuffled(systems.make("complex-general", SHAPE))
    estimate = hlorasp.factorize(layout(A, UNEVEN)(A), comm=comm).condest()
    assert 0.5 <= estimate / np.linalg.cond(A.toarray(), 1).real <= 1.001


def test_refusals_reach_every_rank(comm, layout):
    A = systems.make("indefinite", SHAPE)
    f = hlorasp.factorize(layout(A)(A), eps=0.1, comm=comm)
    with pytest.raises(ValueError, match="logdet needs a definite matrix"):
        f.logdet()
    if comm.size > 1:
        with pytest.raises(NotImplementedError, match="selected_inverse"):
            f.selected_inverse()
        with pytest.raises(ValueError, match="k differs between ranks"):
            f.sample(comm.rank)
