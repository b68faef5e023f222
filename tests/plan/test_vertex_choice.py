"""The vertex level among the defaults."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._plan import planner
from hlorasp._plan.parameters import PRICES
from hlorasp._pmultigrid import build


@pytest.fixture
def dear_flops(monkeypatch):
    """So that a small system is chosen for as a large one is."""
    monkeypatch.setattr(PRICES, "flop", 100 * PRICES.flop)


@pytest.fixture(scope="module")
def solid():
    return gallery.quadratic_elasticity((6, 5, 5))


def test_only_the_vertices_are_ordered_and_only_once(solid, dear_flops, monkeypatch):
    analysis, b = hlorasp.analyze(solid, threads=1), np.ones(solid.shape[0])
    assert (analysis.algorithm, analysis._symbolic.dissection) == ("pmultigrid", None)
    monkeypatch.delattr(planner, "analyse")
    monkeypatch.delattr(build, "analyse")
    f = analysis.factorize(solid).refactor(2 * solid)
    assert analysis.nbytes == pytest.approx(f.nbytes, rel=0.25)
    assert systems.residual(2 * solid, f.solve(b), b) <= 1e-10


def test_every_query_is_answered(solid, dear_flops):
    f, exact = hlorasp.factorize(solid, threads=1), hlorasp.factorize(solid, eps=0, threads=1)
    assert f.stats.algorithm == "pmultigrid"
    assert f.slogdet() == pytest.approx(np.linalg.slogdet(solid.toarray()), abs=0.05)
    assert f.logdet(rng=0)[0] == pytest.approx(exact.slogdet()[1], abs=0.5)
    assert f.inertia() == (solid.shape[0], 0, 0)
    assert f.selected_inverse().diagonal() == pytest.approx(exact.selected_inverse().diagonal(), rel=1e-6)
    assert f.condest() == pytest.approx(exact.condest(), rel=1e-3)
    assert f.null_space().shape[1] == 0
    x = f.sample(10, rng=0)
    assert np.mean(x * (solid @ x)) == pytest.approx(1, abs=0.05)


def test_a_nearly_incompressible_solid_is_not_attempted(dear_flops):
    f = hlorasp.factorize(gallery.quadratic_elasticity((6, 5, 5), nu=0.49999), threads=1)
    assert (f.stats.algorithm, f._factored.discarded) == ("dissection", ())


def test_a_claim_of_definiteness_reaches_the_coarse_factor(solid):
    indefinite = solid - 0.01 * sp.diags_array(solid.diagonal())
    with pytest.raises(ValueError, match="not positive definite"):
        hlorasp.factorize(indefinite, algorithm="pmultigrid", kind="spd")


def test_a_free_body_keeps_the_vertex_level():
    skfem = pytest.importorskip("skfem")
    from skfem.models.elasticity import linear_elasticity

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 6)] * 3)
    A = linear_elasticity(1.0, 1.0).assemble(skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2())))
    f, b = hlorasp.factorize(A, algorithm="pmultigrid", threads=1), A @ systems.random_like(A)
    assert systems.residual(A, f.solve(b), b) <= 1e-10
    assert f._kept.working.stats.algorithm == "pmultigrid"


def test_by_name_it_needs_the_structure():
    with pytest.raises(ValueError, match="second or higher order"):
        hlorasp.solve(gallery.poisson((12, 12, 12)), np.ones(1728), algorithm="pmultigrid")
