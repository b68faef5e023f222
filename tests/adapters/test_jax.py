"""`hlorasp.jax.solve` beside JAX's dense and sparse solves."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.sparse import BCOO, BCSR
from jax.experimental.sparse.linalg import spsolve
from small_systems import TYPE_PAIRS, assert_close, matrix, random

import hlorasp
from hlorasp.jax import solve

jax.config.update("jax_enable_x64", True)

PATTERN = matrix("d")
N, PLACES = PATTERN.shape[0], np.column_stack([PATTERN.row, PATTERN.col])
VALUES, B = jnp.asarray(PATTERN.data), jnp.asarray(random("d", N))
eager_and_compiled = pytest.mark.parametrize("compiled", [lambda function: function, jax.jit], ids=["eager", "jit"])


def with_bcoo(values, b, **options):
    return solve(BCOO((values, PLACES), shape=(N, N)), b, **options)


def with_bcsr(values, b):
    return solve(BCSR((values, PATTERN.col, PATTERN.tocsr().indptr), shape=(N, N)), b)


def with_dense(values, b):
    return jnp.linalg.solve(jnp.zeros((N, N), values.dtype).at[PATTERN.row, PATTERN.col].set(values), b)


def loss_of(solver):
    return lambda values, b: jnp.sum(jnp.abs(solver(values, b) - 1) ** 2)


def test_beside_the_sparse_solve_of_jax():
    A = hlorasp.gallery.vc_poisson((14, 14, 14))
    b = jnp.asarray(random("d", A.shape[0]))
    ours = jax.value_and_grad(lambda values: solve(BCSR((values, A.indices, A.indptr), shape=A.shape), b).sum())
    theirs = jax.value_and_grad(lambda values: spsolve(values, jnp.asarray(A.indices), jnp.asarray(A.indptr), b).sum())
    for actual, expected in zip(ours(A.data), theirs(A.data), strict=True):
        assert_close(actual, expected, 1e-6)


@pytest.mark.filterwarnings("ignore:Casting complex values to real")  # JAX's, for a real argument's gradient
@pytest.mark.parametrize(("solver", "shape"), [(with_bcoo, (N,)), (with_bcsr, (N, 3))])
@pytest.mark.parametrize(("matrix_type", "vector_type"), TYPE_PAIRS)
@eager_and_compiled
def test_gradients_with_one_factorization(solver, shape, matrix_type, vector_type, compiled, factorizations):
    values, b = matrix(matrix_type).data, random(vector_type, *shape)
    actual = compiled(jax.value_and_grad(loss_of(solver), (0, 1)))(values, b)
    expected = jax.jit(jax.value_and_grad(loss_of(with_dense), (0, 1)))(values, b)
    jax.tree.map(assert_close, actual, expected)
    assert len(factorizations) == 1


def test_forward_mode_and_second_derivatives(factorizations):
    point, direction = (VALUES, B), (random("d", len(VALUES), seed=1), random("d", N, seed=1))
    actual, expected = (
        jax.jit(lambda *point, solver=solver: jax.jvp(jax.grad(loss_of(solver), (0, 1)), point, direction))(*point)
        for solver in (with_bcoo, with_dense)
    )
    jax.tree.map(assert_close, actual, expected)
    assert len(factorizations) == 1


@eager_and_compiled
def test_vmap_over_b(compiled, factorizations):
    b = random("d", 2, N, 4)
    actual, expected = (
        compiled(jax.vmap(jax.vmap(jax.value_and_grad(loss_of(solver)), (None, 1)), (None, 0)))(VALUES, b)
        for solver in (with_bcoo, with_dense)
    )
    jax.tree.map(assert_close, actual, expected)
    assert len(factorizations) == 1


@pytest.mark.parametrize("axis", [None, 1])
def test_vmap_over_the_values(axis):
    values, b = jnp.stack([VALUES, 2 * VALUES, VALUES + 0.1]), B if axis is None else random("d", N, 3)
    actual, expected = (
        jax.jit(jax.vmap(jax.grad(loss_of(solver)), (0, axis)))(values, b) for solver in (with_bcoo, with_dense)
    )
    assert_close(actual, expected)


def test_a_compiled_function_follows_the_values_and_keeps_one_factorization(factorizations):
    compiled = jax.jit(lambda values: with_bcoo(values, B))
    for scale in (1, 2, 3):
        assert_close(compiled(scale * VALUES), with_dense(scale * VALUES, B))
    assert [made() is not None for made in factorizations] == [False, False, True]


def test_an_eager_gradient_leaves_no_factorization_behind(factorizations):
    jax.grad(loss_of(with_bcoo))(VALUES, B)
    gc.collect()
    assert [made() for made in factorizations] == [None]


@eager_and_compiled
def test_time_steps_share_a_factorization_for_each_matrix(compiled, factorizations):
    def stepped(solver):
        return lambda values, b: solver(values, solver(2 * values, solver(values, b)))

    actual = compiled(jax.grad(loss_of(stepped(with_bcoo))))(VALUES, B)
    assert_close(actual, jax.jit(jax.grad(loss_of(stepped(with_dense))))(VALUES, B))
    assert len(factorizations) == 2


@eager_and_compiled
def test_a_design_loop_orders_once(compiled, orderings, factorizations):
    gradient = compiled(jax.grad(loss_of(with_bcoo)))
    for step in range(3):
        values = VALUES * (1 + random("d", len(VALUES), seed=step) / 50)
        assert_close(gradient(values, B), jax.grad(loss_of(with_dense))(values, B))
    assert (len(orderings), len(factorizations)) == (1, 3)


def test_duplicates_and_padding():
    places = np.concatenate([PLACES[::-1], PLACES[:9], [[N, N], [0, N]]])
    values = jnp.concatenate([VALUES[::-1], jnp.ones(11)])

    def gradient(solver):
        return jax.jit(jax.grad(lambda values: solver(BCOO((values, places), shape=(N, N)), B).sum()))(values)

    assert_close(gradient(solve), gradient(lambda A, b: jnp.linalg.solve(A.todense(), b)))
    padded = BCSR.fromdense(PATTERN.toarray(), nse=PATTERN.nnz + 5)
    assert_close(solve(padded, B), with_dense(VALUES, B))


@pytest.mark.parametrize(("matrix_type", "vector_type", "common"), ["fff", "FfF", "fdd", "dFD", "lld"])
def test_types(matrix_type, vector_type, common):
    values, b = (100 * VALUES).astype(matrix_type), (100 * B).astype(vector_type)
    expected = with_dense(values.astype("D"), b.astype("D"))
    x = jax.jit(with_bcoo)(values, b)
    assert x.dtype == common
    assert_close(x.astype("D"), expected, 1e-4 if common in "fF" else 1e-8)


def test_options_reach_the_factorization(factorizations):
    _, pullback = jax.vjp(lambda b: with_bcoo(VALUES, b, eps=0.25, near_nullspace=np.ones((N, 1))), B)
    _, other = jax.vjp(lambda b: with_bcoo(VALUES, b, eps=0), B)
    assert [made().stats.eps for made in factorizations] == [0.25, 0]
    assert_close(pullback(B)[0], other(B)[0])


def test_bad_input():
    A = BCOO((VALUES, PLACES), shape=(N, N))
    with pytest.raises(TypeError, match="BCOO or a BCSR"):
        solve(A.todense(), B)
    with pytest.raises(ValueError, match="one square matrix"):
        solve(BCOO.fromdense(jnp.ones((2, 3))), jnp.ones(2))
    with pytest.raises(ValueError, match="n_batch=1"):
        solve(BCOO.fromdense(jnp.eye(2), n_batch=1), jnp.ones(2))
    with pytest.raises(ValueError, match=f"b must have shape .{N},."):
        solve(A, B[1:])
    with pytest.raises(TypeError, match="unknown option 'tol'"):
        solve(A, B, tol=1e-3)
    with pytest.raises(ValueError, match="A is not finite"):
        with_bcoo(VALUES.at[3].set(jnp.nan), B)


@eager_and_compiled
def test_a_traced_call_hands_on_what_is_not_finite(compiled):
    def guarded(values, b):
        return jax.lax.cond(jnp.isfinite(values.sum() + b.sum()), with_bcoo, lambda _, b: jnp.zeros(N), values, b)

    expected = jnp.stack([with_dense(VALUES, B), jnp.zeros(N)])
    assert_close(compiled(jax.vmap(guarded, (None, 0)))(VALUES, jnp.stack([B, B.at[2].set(jnp.inf)])), expected)
    assert_close(compiled(jax.vmap(guarded, (0, None)))(jnp.stack([VALUES, VALUES * jnp.nan]), B), expected)
    assert jnp.isnan(compiled(jax.grad(lambda b: jnp.inf * with_bcoo(VALUES, b).sum()))(B)).all()


def test_a_singular_matrix():
    A, b = BCOO.fromdense(jnp.ones((2, 2))), jnp.array([1.0, 2.0])
    with pytest.raises(hlorasp.SingularMatrixError):
        solve(A, b)
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="SingularMatrixError"):
        jax.jit(solve)(A, b).block_until_ready()
