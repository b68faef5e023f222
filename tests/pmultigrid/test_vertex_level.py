"""The vertex level on matrices from scikit-fem: few iterations, a small coarse problem, and the right x."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._pmultigrid.parameters import PARAMETERS

pytest.importorskip("skfem")

from elements import assert_fields_close, heat, reference, solid, stokes


def factorize(A, **options):
    return hlorasp.factorize(A, **{"algorithm": "pmultigrid", "threads": 1, **options})


def check(A, b, field, *, most, coarse=0.35, units=1):
    f = factorize(A)
    result = f.iterate(b, rtol=1e-8)
    assert (f.stats.algorithm, result.converged) == ("pmultigrid", True)
    assert result.iterations <= most
    assert f.stats.levels[1].unknowns <= coarse * len(b)
    assert_fields_close(units * result.x, units * reference(A, b), field)
    return result.iterations


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("problem", [heat, solid])
@pytest.mark.parametrize(
    ("name", "cells", "coarse"),
    [("tri6", 12, 0.45), ("tri10", 10, 0.6), ("quad8", 12, 0.4), ("quad9", 12, 0.35), ("tet10", 4, 0.45),
     ("hex20", 4, 0.55), ("hex27", 4, 0.55)],
)  # fmt: skip
def test_lagrange_elements(name, cells, coarse, problem, jitter):
    check(*problem(name, cells, jitter).free(), most=25 if name == "tri10" else 18, coarse=coarse)


@pytest.mark.parametrize(
    ("problem", "name", "sizes"), [(solid, "tri6", (8, 16, 32, 64)), (heat, "tet10", (3, 5, 8, 12))]
)
def test_iterations_do_not_grow_with_the_mesh(problem, name, sizes):
    cases = (problem(name, cells).free() for cells in sizes)
    counts = [factorize(A).iterate(b, rtol=1e-8).iterations for A, b, _ in cases]
    assert max(counts) <= min(counts[0] + 3, 16)


@pytest.mark.parametrize("sign", [1, -1])
def test_saddle_points(sign):
    check(*stokes(4, sign).free(), most=30, coarse=0.55)


@pytest.mark.parametrize(("name", "cells"), [("tet10", 4), ("hex20", 4), ("quad9", 12)])
def test_every_zero_dropped(name, cells):
    A, b, field = solid(name, cells, 0).free()
    A.data[abs(A.data) < 1e-12 * abs(A.data).max()] = 0
    A.eliminate_zeros()
    check(A, b, field, most=18, coarse=0.55)


@pytest.mark.parametrize("problem", [heat, solid])
@pytest.mark.parametrize("change", ["order", "components", "units", "equations", "order and units"])
def test_any_numbering_and_any_units(problem, change):
    A, b, field = problem("tet10", 4).free()
    rng, ones = np.random.default_rng(1), np.ones(len(b))
    order = (
        rng.permutation(len(b)) if "order" in change else np.argsort(field * (change == "components"), kind="stable")
    )
    rows = 10 ** rng.uniform(-3, 3, len(b)) if change.endswith(("units", "equations")) else ones
    columns = rows if change.endswith("units") else ones
    A = sp.csr_array(sp.diags_array(rows) @ A[order][:, order] @ sp.diags_array(columns))
    check(A, rows * b[order], field[order], most=25, coarse=0.45, units=columns)


@pytest.mark.parametrize("way", ["identity rows", "rows and columns", "stored zeros", "penalty", "sliding"])
def test_held_unknowns(way):
    problem = solid("tet10", 6 if way == "stored zeros" else 4)
    A, held, b = problem.whole.copy(), problem.held, problem.load * ~problem.held
    rows = np.repeat(np.arange(len(b)), np.diff(A.indptr))
    if way == "sliding":  # here and there only one component is held
        keep = ~held & (np.arange(len(b)) % 33 > 0)
        check(A[keep][:, keep], b[keep], problem.field[keep], most=18)
        return
    if way == "penalty":
        A = A + sp.diags_array(1e30 * held)
    else:
        cleared = held[rows] | (held[A.indices] & (way == "rows and columns"))
        A.data[cleared] = (rows == A.indices)[cleared]
    check(A, b, problem.field, most=18)


def kinds():
    A, b, _ = solid("tet10", 3).free()
    A, waves, scalar = A / A.diagonal().max(), heat("tet10", 4, shift=-20).free()[0], heat("tet10", 4).free()[0]
    skew = sp.triu(A, 1) - sp.tril(A, -1)
    yield "spd", A
    yield "spd", -A
    yield "spd", A + 1e-4j * skew
    yield "hermitian", waves
    yield "hermitian", stokes(3).free()[0]
    yield "symmetric", waves + 0.1j * (waves - scalar)
    yield "symmetric", (1 + 0.3j) * A
    yield "general", A + 1e-3 * skew
    yield "general", (1 + 0.3j) * A + 1e-3 * skew
    yield "general", systems.with_identity_rows(A + 1e-3 * skew, np.arange(len(b)) % 41 == 0)


@pytest.mark.parametrize("number", range(10))
def test_kinds_types_transposes_and_blocks(number):
    kind, A = list(kinds())[number]
    A, f = sp.csr_array(A), factorize(A)
    assert f.stats.kind == kind
    B = systems.random_like(A, 15)
    for trans in "NTH":
        dense = systems.oriented(A, trans).toarray()
        result = f.iterate(B[:, :3], trans=trans)
        assert result.iterations <= 45
        assert systems.relative_error(result.x, np.linalg.solve(dense, B[:, :3])) < 1e-7
    assert systems.relative_error(f.apply(B), np.column_stack([f.apply(column) for column in B.T])) < 1e-9
    assert B[:, 0] @ f.apply(B[:, 1]) == pytest.approx(B[:, 1] @ f.apply(B[:, 0], trans="T"), rel=1e-4)
    for other in (pickle.loads(pickle.dumps(f)), f.refactor(A)):
        assert all(np.array_equal(other.apply(B, trans=trans), f.apply(B, trans=trans)) for trans in "NT")
    narrow = A.astype("F" if A.dtype.kind == "c" else "f")
    x = factorize(narrow).solve(b := narrow @ B[:, 0].astype(narrow.dtype))
    assert x.dtype == narrow.dtype
    assert systems.residual(narrow, x, b) < 2e-5


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(("problem", "name", "cells"), [(solid, "tet10", 3), (solid, "quad8", 6), (heat, "tri10", 7)])
def test_the_cycle_is_symmetric_and_definite(problem, name, cells, precision):
    A = problem(name, cells).free()[0]
    cycle = factorize(A, precision=precision).apply(np.eye(A.shape[0]))
    assert abs(cycle - cycle.T).max() <= (1e-6 if precision == "single" else 1e-11) * abs(cycle).max()
    root = np.linalg.cholesky(A.toarray())
    spectrum = np.linalg.eigvalsh(root.T @ cycle @ root)
    assert 0.25 < spectrum[0] <= spectrum[-1] < 1.01


def test_several_coupled_fields():
    A, b, _ = heat("tri6", 10).free()
    coupling = np.eye(5) + 0.1
    check(sp.csr_array(sp.kron(A, coupling)), np.kron(b, np.arange(2, 7)), np.arange(5 * len(b)) % 5, most=12)


def test_the_same_bits_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(PARAMETERS, "chunk_entries", 3000)
    A = gallery.quadratic_elasticity((9, 7, 7))
    b = systems.random_like(A, 2)
    results = [factorize(A, threads=threads).apply(b) for threads in (1, 2, 7, 64)]
    assert all(np.array_equal(x, results[0]) for x in results)


@pytest.mark.parametrize("name", ["poisson", "elasticity", "stokes", "maxwell", "linear", "diagonal", "dense", "empty"])
def test_a_matrix_without_the_structure_is_refused(name):
    others = {"diagonal": np.eye(30), "dense": np.eye(30) + 1, "empty": np.zeros((0, 0))}
    A = solid("tet4", 6).free()[0] if name == "linear" else others.get(name)
    with pytest.raises(ValueError, match="second or higher order"):
        factorize(getattr(gallery, name)((7, 7, 7)) if A is None else A)


def test_new_values_and_freed_unknowns():
    problem = solid("tet10", 4)
    b, more = problem.load * ~problem.held, problem.held | (np.arange(len(problem.held)) % 7 == 0)
    rows = np.repeat(np.arange(len(b)), np.diff(problem.whole.indptr))

    def holding(held):
        A = problem.whole.copy()
        A.data[held[rows]] = (rows == A.indices)[held[rows]]
        return A

    f = factorize(holding(more))
    for A in (3 * holding(more), holding(problem.held)):
        result = f.refactor(A).iterate(b, rtol=1e-8)
        assert result.iterations <= 18
        assert_fields_close(result.x, reference(A, b), problem.field)


def test_the_modes_are_carried_down():
    A = solid("tet10", 4).free()[0]
    modes = 1.0 * (np.arange(A.shape[0])[:, None] % 3 == np.arange(3))
    factor = factorize(A, near_nullspace=modes, eps=0.1)._factored.factor
    lifted = factor.recipe.interpolation.prolongation.local() @ factor.coarse.options.near_nullspace
    assert np.mean((lifted == modes).all(axis=1)) > 0.85  # all but the edges that end on the wall


def test_slivers_cost_few_iterations():
    check(*solid("tet10", 6, slivers=True).free(), most=25, coarse=0.45)


def test_rubber_is_known_to_be_slow():
    levels = [factorize(solid("tet10", 5, nu=nu).free()[0])._factored.symbolic.vertex_level for nu in (0.3, 0.499)]
    assert levels[0].iterations < 25 < PARAMETERS.most_iterations < levels[1].iterations


def test_progress_table_and_memory_limit():
    A, stages = gallery.quadratic_elasticity((7, 5, 5)), []
    f = factorize(A, progress=lambda stage, done, total: stages.append((stage, done / total)))
    assert stages[0] == ("analysis", 0)
    assert stages[-1][1] == 1
    assert "pmultigrid, spd" in str(f)
    assert [level.unknowns for level in f.stats.levels[:2]] == pytest.approx([A.shape[0], 6 * 5 * 5 * 3], rel=0.2)
    assert f.stats.nbytes == sum(level.nbytes for level in f.stats.levels)
    with pytest.raises(MemoryError):
        factorize(A, memory_limit=f.stats.nbytes)
