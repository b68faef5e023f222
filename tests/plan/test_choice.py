"""Which factor is made, and what becomes of one that fails."""

import json
import logging

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._analysis import scaling
from hlorasp._api.solve import solve_system
from hlorasp._cli import main
from hlorasp._lorasp import first_level
from hlorasp._plan import planner


def made(f):
    return f.stats.algorithm, f.stats.eps > 0, f.stats.precision


def squared_helmholtz(side):
    A = sp.csr_array(gallery.poisson((side,) * 3) - 4.9 * sp.eye_array(side**3))
    return sp.csr_array(A @ A)


def test_a_cheap_factor_is_exact():
    assert made(hlorasp.factorize(gallery.poisson((40, 40)))) == ("dissection", False, "double")


@pytest.mark.parametrize("make", [gallery.vc_poisson, gallery.convection])
def test_a_large_grid_needs_no_ordering(make):
    f = hlorasp.factorize(make((48, 48, 48)))
    assert made(f) == ("lorasp", True, "single")
    assert f._factored.symbolic.dissection is None


@pytest.mark.parametrize("make", [lambda: gallery.stokes((16, 16, 16)), lambda: gallery.maxwell((16, 16, 16))])
def test_factorize_serves_mixed_and_edge_elements(make):
    A = make()
    f, b = hlorasp.factorize(A), np.ones(A.shape[0])
    assert f.stats.algorithm == "dissection"
    assert systems.residual(A, f.solve(b), b) <= 1e-10


@pytest.mark.parametrize(
    "options", [{"rank": 8}, {"truncation": "relative"}, {"cluster_size": 20}, {"partition": "matching"}], ids=str
)
def test_the_papers_options_select_its_scheme(options):
    assert hlorasp.factorize(gallery.stokes((5, 5, 5)), **options).stats.algorithm == "lorasp"


def test_many_right_hand_sides_get_a_tighter_factor():
    A = gallery.poisson((40, 40, 40))
    one, many = (solve_system(A, np.ones((40**3, k)), rtol=1e-3)[0] for k in (1, 40))
    assert one.stats.eps > many.stats.eps == 0


def test_a_memory_limit_brings_compression():
    A = gallery.maxwell((20, 20, 20))
    whole = hlorasp.factorize(A, eps=0, threads=1)
    f = hlorasp.factorize(A, threads=1, memory_limit=whole.nbytes)
    assert f.stats.eps > 0


def test_a_factor_that_does_not_fit_after_all_gives_way_to_a_smaller_one(monkeypatch):
    monkeypatch.setattr(planner.Planner, "first", lambda self: self._exact(single=False))
    A, b = gallery.poisson((36, 36, 36)), np.ones(36**3)
    f, result = solve_system(A, b, algorithm="dissection", threads=1, memory_limit=70e6)
    assert [attempt.cause for attempt in f._factored.discarded] == ["ran out of memory"]
    assert systems.residual(A, result.x, b) <= 1e-10


def test_tightening_ends_in_an_exact_dissection(caplog):
    A, b = squared_helmholtz(15), np.ones(3375)
    with caplog.at_level(logging.INFO, "hlorasp"):
        f, result = solve_system(A, b, rtol=1e-7, algorithm="lorasp")
    assert made(f)[:2] == ("dissection", False)
    assert f._factored.discarded[0].algorithm == "lorasp"
    assert len(caplog.records) == len(f._factored.discarded)
    assert systems.residual(A, result.x, b) <= 1e-7


def test_factorize_discards_a_factor_that_fails_its_trial(monkeypatch):
    monkeypatch.setattr(planner.Planner, "first", lambda self: self._compressed(0.9))
    A, b = gallery.helmholtz((16, 16, 16), 5), np.ones(4096)
    f = hlorasp.factorize(A, algorithm="dissection")
    assert [attempt.eps for attempt in f._factored.discarded] == [0.9]
    assert systems.residual(A, f.solve(b, maxiter=10), b) <= 1e-10


def test_pivots_lost_in_single_precision_are_computed_in_double():
    A = gallery.maxwell((9, 9, 9), points_per_wavelength=1e200).real
    A = sp.csr_array(A + 1e-9 * sp.eye_array(A.shape[0]))
    b = A @ systems.random_like(A)
    f, result = solve_system(A, b, precision="single")
    assert "rounding" in f._factored.discarded[0].cause
    assert systems.residual(A, result.x, b) <= 1e-10


def test_several_singular_blocks_are_factored_whole():
    grid = gallery.poisson((12, 12))
    N = grid - sp.diags_array(grid.sum(axis=1))
    A = sp.csr_array(sp.bmat([[N, None], [sp.eye_array(144), N]]))
    b = A @ systems.random_like(A)
    assert systems.residual(A, hlorasp.solve(A, b, eps=0, algorithm="dissection"), b) <= 1e-10


def inflate_the_scaling(monkeypatch):
    balance = scaling.equilibrate_general

    def inflated(*given):
        return scaling.Scaling(*(1e20 * side for side in balance(*given)))

    monkeypatch.setattr(scaling, "equilibrate_general", inflated)


def inflate_single_precision_entries(monkeypatch):
    convert = first_level.scaled_entries

    def inflated(*given):
        values = convert(*given)
        values[5000:5003] *= 1e30 if values.dtype == np.float32 else 1
        return values

    monkeypatch.setattr(first_level, "scaled_entries", inflated)


@pytest.mark.parametrize(
    ("algorithm", "inflate"), [("lorasp", inflate_single_precision_entries), ("dissection", inflate_the_scaling)]
)
def test_an_overflow_in_single_precision_retries_in_double(algorithm, inflate, monkeypatch):
    """Pivoting keeps the growth of a scaled matrix far below 1e38, so it has to be provoked."""
    inflate(monkeypatch)
    A, b = gallery.convection((22, 22, 22)), np.ones(22**3)
    f = hlorasp.factorize(A, algorithm=algorithm, eps=0.01)
    assert "overflow" in f._factored.discarded[0].cause
    assert f.stats.precision == "double"
    assert systems.residual(A, f.solve(b), b) <= 1e-10


def test_the_command_reports_each_discarded_attempt(tmp_path, capsys):
    sp.save_npz(tmp_path / "A.npz", squared_helmholtz(15))
    arguments = ["solve", str(tmp_path / "A.npz"), "--algorithm", "lorasp"]
    assert main(arguments) == 0
    assert "discarded        lorasp at eps=" in capsys.readouterr().out
    assert main([*arguments, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["discarded"][0]["algorithm"] == "lorasp"
