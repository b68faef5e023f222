"""The checks that the ranks' arguments agree."""

import numpy as np
import pytest

import hlorasp
from hlorasp import gallery
from hlorasp._check.inputs import common_type, require_same
from hlorasp._parallel.team import team_of

pytestmark = pytest.mark.mpi


def test_apply_reduces_nothing_that_grows_with_the_ranks(comm, layout, monkeypatch):
    A, team, sizes = gallery.poisson((12, 12)), team_of(comm), []
    f, reduce = hlorasp.factorize(layout(A)(A), comm=comm), team.reduce
    monkeypatch.setattr(
        team, "reduce", lambda values, operation: sizes.append(values.size) or reduce(values, operation)
    )
    f.apply(layout(A)(np.ones(144)))
    assert max(sizes, default=0) <= 2


def test_a_difference_on_any_rank_is_named(comm):
    team = team_of(comm)
    with team.together():
        require_same(team, {"first": 1, "second": None})
    for odd in range(comm.size) if comm.size > 1 else ():
        with pytest.raises(ValueError, match="second differs between ranks"), team.together():
            require_same(team, {"first": 1, "second": comm.rank == odd, "third": "N"})


def test_common_type_is_numpy_s_of_the_ranks_with_rows(comm):
    team, rng = team_of(comm), np.random.default_rng(0)
    for share_empty in np.linspace(0, 1, 30):
        types, empty = rng.choice(list("fdFD"), comm.size, p=[0.7, 0.1, 0.1, 0.1]), rng.random(comm.size) < share_empty
        with team.together():
            found = common_type(team, np.dtype(types[comm.rank]), bool(empty[comm.rank]))
        assert found == np.result_type(*map(np.dtype, types if empty.all() else types[~empty]))
