"""`analyze` predicts a factor, and its analysis serves every matrix within the pattern."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._partition import clusters
from hlorasp._plan import attempts, planner

OPTIONS = [{}, {"eps": 0}, {"algorithm": "dissection", "eps": 0.05}, {"algorithm": "lorasp"}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("make", [lambda: gallery.vc_poisson((27, 26, 25)), lambda: gallery.convection((150, 140))])
def test_the_prediction_is_within_a_quarter(make, options, monkeypatch):
    A = make()
    with monkeypatch.context() as patch:
        patch.delattr(attempts.Attempts, "_build")
        analysis = hlorasp.analyze(A, threads=1, **options)
    f = hlorasp.factorize(A, threads=1, **options)
    assert analysis.algorithm == f.stats.algorithm
    assert analysis.nbytes == pytest.approx(f.nbytes, rel=0.25)
    assert f.stats.flops / 4 < analysis.flops < 4 * f.stats.flops
    assert analysis.peak_bytes > f.nbytes


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_threads_share_an_analysis(options, monkeypatch):
    A = gallery.convection((14, 13, 12))
    analysis, b = hlorasp.analyze(A, threads=1, **options), np.ones(A.shape[0])
    before, matrices = dict(vars(analysis._symbolic)), [2 * A, sp.csr_array(A + A.T), sp.tril(A), A * 1j]
    monkeypatch.delattr(planner, "analyse")
    if options.get("algorithm") == "lorasp":
        monkeypatch.delattr(clusters, "unknowns_by_node")
    with ThreadPoolExecutor(4) as threads:
        for B, f in zip(matrices, threads.map(analysis.factorize, matrices), strict=True):
            assert systems.residual(B, f.solve(b), b) <= 1e-10
    assert vars(analysis._symbolic) == before


def test_an_analysis_refuses_change_and_other_patterns():
    analysis = hlorasp.analyze(A := gallery.poisson((9, 9)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        analysis.nbytes = 0
    with pytest.raises(ValueError, match="same pattern"):
        analysis.factorize(A + sp.eye_array(81, k=30))
    with pytest.raises(TypeError, match="did you mean 'eps'"):
        hlorasp.analyze(A, epsilon=0)


def test_expected_solves_bring_a_tighter_factor():
    A = gallery.poisson((44, 44, 44))
    few, many = (hlorasp.analyze(A, expected_solves=count) for count in (1, 300))
    assert (few.algorithm, many.algorithm) == ("lorasp", "dissection")
