"""A small residual hides no unsolved region, and the estimate of the error is never far too small."""

import gc
import os
import pickle
import weakref
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery

SEEDS = range(int(os.environ.get("HLORASP_SEEDS", "150")) // 10)
WAYS = [
    {},
    {"algorithm": "lorasp"},
    {"algorithm": "lorasp", "eps": 0.3, "cluster_size": 16},
    {"algorithm": "dissection", "eps": 0.05},
    {"eps": 0, "precision": "single"},
]


@cache
def medium(seed):
    """Boxes that are sealed off, nearly tight, or far more permeable than the rock around them."""
    rng = np.random.default_rng(seed)
    shape = [(64, 64), (16, 16, 16)][seed % 2]
    permeability, regions = 10 ** rng.uniform(-0.5, 0.5, shape), np.zeros(shape, int)
    for box in range(1, 4):
        sides = rng.integers(6, shape[0] // 2, len(shape))
        corner, wall = rng.integers(1, shape[0] - sides), rng.integers(1, 3)
        outer, inner = (tuple(map(slice, corner + depth, corner + sides - depth)) for depth in (0, wall))
        kind = "seal" if box == 3 else rng.choice(["seal", "tight", "island"])
        permeability[outer] = 10 ** (rng.uniform(3, 6) if kind == "island" else -rng.uniform(6, 11))
        regions[outer] = 2 * box
        if kind == "seal":
            permeability[inner], regions[inner] = 1, 2 * box + 1
    b = np.zeros(shape)
    b[0] = 1
    A = gallery.diffusion(permeability)
    return A, b.ravel(), regions.ravel(), systems.refined_solution(A, b.ravel())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.filterwarnings("ignore::hlorasp.AccuracyWarning")
def test_every_region_is_solved(seed):
    """To what rounding leaves a direct solver at this contrast."""
    A, b, regions, truth = medium(seed)
    for options in WAYS:
        x = hlorasp.solve(A, b, **options)
        for region in np.unique(regions):
            inside = regions == region
            assert abs(x - truth)[inside].max() <= 1e-3 * abs(truth[inside]).max(), (options, region)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_error_is_never_far_beyond_its_estimate(seed):
    A, b, _, truth = medium(seed)
    for options in WAYS[seed % 2 :: 2]:
        f = hlorasp.factorize(A, **options)
        for rtol in (1e-2, 1e-5, 1e-10):
            result = f.iterate(b, rtol)
            error = abs(result.x - truth).max() / truth.max()
            assert error <= 3 * result.error, (options, rtol)
            assert result.error < 1e-2 or error > 1e-3, (options, rtol)


@pytest.mark.parametrize("name", systems.KINDS)
@pytest.mark.parametrize("trans", "NH")
def test_both_errors_are_the_largest_of_the_columns(name, trans):
    A = systems.make(name, (8, 7, 6))
    truth = systems.random_like(A, 3) * [1e-9, 1, 1e9] + 1j * systems.random_like(A, 3, seed=2) * [1e-9, 0, 1e9]
    b = systems.oriented(A, trans) @ truth
    result = hlorasp.factorize(A, eps=0.05, algorithm="lorasp", cluster_size=16).iterate(b, 1e-5, trans=trans)
    error = (abs(result.x - truth).max(axis=0) / abs(truth).max(axis=0)).max()
    assert error <= result.error <= 10 * error
    assert 0.9 < result.backward_error / systems.backward_error(systems.oriented(A, trans), result.x, b) < 10
    assert result.backward_error <= 1e-4


@pytest.mark.parametrize("options", WAYS)
def test_faults_that_are_mere_links(options):
    """No cell belongs to these seals, so no row is small."""
    n, rng = 60, np.random.default_rng(0)
    steps = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    faces = sp.vstack([sp.kron(steps, sp.eye_array(n)), sp.kron(sp.eye_array(n), steps)], format="csr")
    i, j = np.indices((n, n)).reshape(2, -1)
    compartments = ((i - 20) ** 2 + (j - 17) ** 2 < 150) + 2.0 * ((abs(i - 43) < 9) & (abs(j - i) < 7))
    weights = np.where(faces @ compartments != 0, 1e-10, 1) * rng.uniform(0.5, 2, faces.shape[0])
    A, b = faces.T @ sp.diags_array(weights) @ faces + sp.diags_array(1.0 * (i % (n - 1) == 0)), 1.0 * (i == 0)
    assert abs(hlorasp.solve(A, b, 1e-8, **options) - systems.refined_solution(A, b)).max() < 1e-3


def test_a_decaying_solution_is_not_followed_for_ever():
    A, b = sp.csr_array(gallery.poisson((100, 100)) + 5 * sp.eye_array(10_000)), np.eye(1, 10_000)[0]
    f = hlorasp.factorize(A, algorithm="lorasp", eps=0.3)
    result = f.iterate(b)
    assert result.converged
    assert result.iterations <= 2 * f.iterate(systems.random_like(A)).iterations


def test_a_result_is_a_record_of_its_own():
    A = gallery.poisson((12, 12, 12))
    f, b = hlorasp.factorize(A, eps=0.1), np.ones(1728)
    result, expected, factored = f.iterate(b, 1e-4), f.iterate(b, 1e-4).error, weakref.ref(f._factored)
    b[:], result.x[:] = 7, 0
    del f
    data = pickle.dumps(result)
    gc.collect()
    assert factored() is None
    assert len(data) < 2 * result.x.nbytes
    assert pickle.loads(data).error == result.error == expected


def test_a_result_of_an_earlier_release_loads():
    data = b"chlorasp._result\nRounded\n)\x81(Vreason\nVrounding\nV_estimate\nF1e-07\ndb."
    result = pickle.loads(data)
    assert (result.reason, result.error, np.isnan(result.backward_error)) == ("rounding", 1e-7, True)
