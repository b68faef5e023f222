"""The answer does not depend on the units of the equations or of the unknowns."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import hlorasp
import systems
from hlorasp import gallery

SHAPE = 8, 7, 6
DIFFUSION, FLOW = gallery.poisson(SHAPE), gallery.convection(SHAPE)
N = DIFFUSION.shape[0]

MATRICES = {name: lambda name=name: systems.make(name, SHAPE) for name in systems.KINDS} | {
    "disconnected": lambda: sp.block_diag([DIFFUSION, FLOW, DIFFUSION]),
    "block triangular": lambda: sp.block_array([[DIFFUSION, None], [sp.eye_array(N), FLOW]]),
    "identity rows": lambda: systems.with_identity_rows(DIFFUSION, np.arange(N) < 42),
    "stokes": lambda: gallery.stokes((5, 5, 5)),
    "bordered": lambda: systems.bordered(SHAPE),
    "no mesh": lambda: systems.random_graph(300, 2),
}
FOR_EXACT_FACTORS = {
    "triangular": lambda: sp.tril(FLOW),
    "no diagonal": lambda: sp.block_array([[None, FLOW], [FLOW.T, None]]),
    "chain": lambda: gallery.poisson((700, 1)) - 2 * sp.eye_array(700),
}
WAYS = {
    "default": ({}, 1e-10),
    "exact": ({"algorithm": "dissection", "eps": 0}, 1e-10),
    "compressed": ({"algorithm": "dissection", "eps": 0.02}, 1e-6),
    "lorasp": ({"cluster_size": 16, "eps": 0.02}, 1e-6),
}
CASES = [(name, way) for name in MATRICES for way in WAYS]
CASES += [(name, way) for name in FOR_EXACT_FACTORS for way in ("default", "exact")]


def random_units(rng, n, fields):
    return 10 ** (rng.uniform(-30, 30, fields)[np.arange(n) * fields // n])


@pytest.mark.parametrize(("name", "way"), CASES)
def test_any_units_give_the_same_solution(name, way):
    A, (options, error) = sp.csr_array((MATRICES | FOR_EXACT_FACTORS)[name]()), WAYS[way]
    n = A.shape[0]
    for seed in range(int(os.environ.get("HLORASP_SEEDS", "150")) // 25):
        rng, fields, trans = np.random.default_rng(seed), (2, n, 6)[seed % 3], "NT"[seed % 4 == 3]
        x, rows = rng.uniform(1, 2, n) * rng.choice([-1, 1], n), random_units(rng, n, fields)
        columns = random_units(rng, n, fields) if seed % 2 else rows
        scaled = sp.csr_array(sp.diags_array(rows) @ A @ sp.diags_array(columns))
        of_b, of_x = (rows, columns) if trans == "N" else (columns, rows)
        found = hlorasp.solve(scaled, of_b * (systems.oriented(A, trans) @ x), trans=trans, **options)
        assert abs(found * of_x - x).max() < error, seed


@pytest.mark.parametrize("seed", range(4))
def test_a_compressed_factor_in_a_poor_scaling_is_right_or_says_so(seed):
    A, rng = sp.csr_array(FOR_EXACT_FACTORS["chain"]()), np.random.default_rng(seed)
    x, rows, columns = rng.uniform(-2, 2, 700), random_units(rng, 700, 6), random_units(rng, 700, 6)
    scaled, b = sp.diags_array(rows) @ A @ sp.diags_array(columns), rows * (A @ x)
    result = hlorasp.factorize(scaled, algorithm="dissection", eps=0.02).iterate(b, rtol=1e-11)
    # The condition number is 2e5. Giving up is right only with a wrong x, and then the defaults must do better.
    assert result.converged == (abs(result.x * columns - x).max() < 1e-4)
    assert result.backward_error == pytest.approx(systems.backward_error(scaled, result.x, b), rel=0.1, abs=1e-15)
    assert abs(hlorasp.solve(scaled, b, rtol=1e-11) * columns - x).max() < 1e-4


@pytest.mark.parametrize("options", [{}, {"eps": 0.05, "algorithm": "dissection"}, {"eps": 0.02, "cluster_size": 32}])
@pytest.mark.filterwarnings("ignore::hlorasp.AccuracyWarning")
def test_each_field_of_a_coupled_problem_is_right(options):
    """Displacements of nanometres and pressures of megapascals. The only load is a held pressure."""
    K, n = gallery.poisson((30, 30)), 900
    gradient = sp.diags_array([-0.3, 0.3], offsets=[-30, 30], shape=(n, n))
    held = np.arange(2 * n) // 30 == 30
    plain = systems.with_identity_rows(sp.block_array([[K, gradient], [gradient.T, -K]]), held)
    expected, units = sla.spsolve(plain.tocsc(), 1.0 * held), np.repeat([1e-9, 1e6], n)
    rows = np.where(held, 1e6, 1e-14 / units)
    x = hlorasp.solve(sp.diags_array(rows) @ plain @ sp.diags_array(1 / units), rows * held, **options)
    for field in np.split(np.arange(2 * n), 2):
        assert systems.relative_error((x / units)[field], expected[field]) < 1e-7


def test_large_units_do_not_hide_asymmetry():
    A = sp.block_array([[FLOW, sp.eye_array(N)], [sp.eye_array(N), -DIFFUSION]])
    units = sp.diags_array(np.repeat([1.0, 1e20], N))
    assert hlorasp.factorize(units @ A @ units).stats.kind == "general"


@pytest.mark.parametrize("algorithm", ["lorasp", "dissection"])
@pytest.mark.parametrize("trans", "NT")
def test_identity_rows_leave_a_matrix_definite(algorithm, trans):
    K = gallery.vc_poisson((12, 12, 12))
    A = systems.with_identity_rows(K, np.arange(1728) % 12 == 0)
    f, b = hlorasp.factorize(A, algorithm=algorithm, eps=0.02), systems.random_like(A)
    result = f.iterate(b, trans=trans)
    assert (f.stats.kind, result.method) == ("spd", "cg")
    assert f.nnz <= 1.2 * hlorasp.factorize(K, algorithm=algorithm, eps=0.02).nnz
    assert systems.relative_error(result.x, sla.spsolve(systems.oriented(A, trans).tocsc(), b)) < 1e-8
    exact = hlorasp.factorize(A, algorithm=algorithm, eps=0)
    assert exact.slogdet() == pytest.approx(tuple(np.linalg.slogdet(A.toarray())))


@pytest.mark.parametrize("call", ["solve", "factorize"])
def test_an_exact_factor_keeps_small_entries(call):
    """One short step of the heat equation from a point: x falls through forty decades."""
    A, b = sp.csc_array(systems.neumann((60, 60)) + sp.eye_array(3600)), np.eye(1, 3600)[0]
    x = hlorasp.solve(A, b, eps=0) if call == "solve" else hlorasp.factorize(A, eps=0).iterate(b).x
    assert x.min() < 1e-30
    assert abs(x / sla.spsolve(A, b) - 1).max() < 1e-12
