"""The pictures show the numbers of the factorization and the result that they were given."""

import io
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hlorasp
from hlorasp import gallery

pytest.importorskip("matplotlib")


@pytest.fixture(scope="module")
def factorization():
    return hlorasp.factorize(gallery.poisson((16, 16, 16)), rank=4, cluster_size=16)


def png(figure):
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=30)
    return file.getvalue()


def test_panels_show_the_levels(factorization):
    levels = factorization.stats.levels
    assert len(levels) > 1
    ranks, memory, time = hlorasp.plot(factorization).axes
    curves = {line.get_label(): line.get_ydata() for line in ranks.lines}
    assert_allclose(curves["mean"], [level.mean_rank for level in levels[:-1]])
    assert_allclose(curves["largest"], [level.max_rank for level in levels[:-1]])
    assert_allclose([bar.get_height() * 1e6 for bar in memory.patches], [level.nbytes for level in levels])
    assert_allclose([bar.get_height() for bar in time.patches], [level.seconds for level in levels])


def test_a_result_adds_its_convergence(factorization):
    result = factorization.iterate(np.random.default_rng(0).standard_normal(16**3))
    convergence, *others = hlorasp.plot(factorization, result).axes
    assert len(others) == 3
    assert convergence.get_yscale() == "log"
    assert_allclose(convergence.lines[0].get_ydata(), result.residuals)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("b", [0.0, 1.0])
def test_a_trivial_system_draws_without_warnings(b):
    factorization = hlorasp.factorize(np.eye(1))
    assert png(hlorasp.plot(factorization, factorization.iterate(np.array([b])))).startswith(b"\x89PNG")


def test_matplotlib_is_not_imported_with_the_package():
    code = "import sys, hlorasp, hlorasp._cli; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


def test_an_exact_dissection_shows_its_fronts():
    figure = hlorasp.plot(hlorasp.factorize(gallery.poisson((12, 12, 12)), eps=0))
    unknowns, _, arithmetic = ([bar.get_height() for bar in axes.patches] for axes in figure.axes)
    assert_allclose([sum(unknowns), sum(arithmetic)], 100)
    assert np.argmax(unknowns) < np.argmax(arithmetic)


def test_a_compressed_dissection_has_ranks_above_level_zero():
    f = hlorasp.factorize(gallery.poisson((14, 14, 14)), eps=0.1, algorithm="dissection")
    ranks, memory, _ = hlorasp.plot(f).axes
    assert_allclose(ranks.lines[0].get_xydata(), [*enumerate(level.max_rank for level in f.stats.levels)][1:])
    assert "dense" not in [label.get_text() for label in memory.get_xticklabels()]


def test_the_vertex_level_shows_its_unknowns():
    f = hlorasp.factorize(gallery.quadratic_elasticity((5, 4, 4)), algorithm="pmultigrid")
    unknowns, memory, _ = ([bar.get_height() for bar in axes.patches] for axes in hlorasp.plot(f).axes)
    assert unknowns[0] == f.shape[0] > 3 * unknowns[1]
    assert_allclose(sum(memory), f.stats.nbytes / 1e6)


def test_the_wrong_object(factorization):
    result = factorization.iterate(np.ones(16**3))
    with pytest.raises(TypeError, match=r"not csr_array; use plot\(hlorasp.factorize\(A\)\)"):
        hlorasp.plot(gallery.poisson((3, 3)))
    with pytest.raises(TypeError, match=r"not Result; use plot\(f, result\)"):
        hlorasp.plot(result)
    with pytest.raises(TypeError, match="result must be a Result"):
        hlorasp.plot(factorization, result.x)
