"""`hlorasp.torch.solve` beside PyTorch's dense solve."""

import gc

import numpy as np
import pytest
import scipy.sparse.linalg as sla
import torch
from small_systems import TYPE_PAIRS, assert_close, matrix, random

import hlorasp
from hlorasp.torch import solve

pytestmark = pytest.mark.filterwarnings("ignore:Sparse CSR tensor support is in beta")

PATTERN = matrix("d")
N, PLACES = PATTERN.shape[0], torch.tensor(np.stack([PATTERN.row, PATTERN.col])).long()
VALUES, B = torch.tensor(PATTERN.data), torch.tensor(random("d", N))


def coo(values, places=PLACES, n=N):
    return torch.sparse_coo_tensor(places, values, (n, n), check_invariants=False)


def csr(values):
    starts, columns = torch.tensor(PATTERN.tocsr().indptr), torch.tensor(PATTERN.col)
    return torch.sparse_csr_tensor(starts, columns, values, (N, N), check_invariants=True)


def dense_solve(A, b):
    dtype = torch.promote_types(A.dtype, b.dtype)
    return torch.linalg.solve(A.to_dense().to(dtype), b.to(dtype))


def solution_and_gradients(solver, build, values, b):
    values, b = torch.tensor(values, requires_grad=True), torch.tensor(b, requires_grad=True)
    x = solver(build(values), b)
    ((x - 1).abs() ** 2).sum().backward()
    return [tensor.numpy(force=True) for tensor in (x, values.grad, b.grad)]


# PyTorch cannot differentiate the making of a complex CSR tensor, so that one is tested as a leaf.
@pytest.mark.parametrize(
    ("build", "matrix_type", "vector_type"),
    [*((coo, *pair) for pair in [*TYPE_PAIRS, "ff", "FF", "fd"]), *((csr, *pair) for pair in ["dd", "dD", "ff"])],
)
@pytest.mark.parametrize("shape", [(N,), (N, 3)])
def test_gradients_with_one_factorization(build, shape, matrix_type, vector_type, factorizations):
    values, b = matrix(matrix_type).data, random(vector_type, *shape)
    ours, theirs = solution_and_gradients(solve, build, values, b), solution_and_gradients(dense_solve, coo, values, b)
    for actual, expected in zip(ours, theirs, strict=True):
        assert_close(actual, expected, 1e-3 if matrix_type in "fF" else 1e-8)
    assert len(factorizations) == 1


def test_a_gradient_too_large_for_a_dense_matrix():
    A = hlorasp.gallery.poisson((2, 100_000)).tocoo()
    n, places = A.shape[0], np.stack([A.row, A.col])
    b, factor = random("d", n), sla.splu(A.tocsc())
    x, gradient, _ = solution_and_gradients(solve, lambda values: coo(values, places, n), A.data, b)
    assert_close(x, factor.solve(b))
    assert_close(gradient, -factor.solve(2 * (x - 1), "T")[A.row] * x[A.col])


@pytest.mark.parametrize("build", [coo, csr])
@pytest.mark.parametrize("dtype", "dD")
def test_a_sparse_leaf_gets_a_sparse_gradient(build, dtype):
    values = torch.tensor(matrix(dtype).data)
    A, dense = build(values).requires_grad_(), coo(values).to_dense().requires_grad_()
    solve(A, B).abs().sum().backward()
    dense_solve(dense, B).abs().sum().backward()
    assert A.grad.layout == A.layout
    assert_close(A.grad.to_dense(), dense.grad * (dense != 0))


def test_unsorted_and_duplicate_entries():
    places = torch.cat([PLACES.flip(1), PLACES[:, :9]], 1)
    system = lambda values: coo(values, places), np.concatenate([PATTERN.data[::-1], np.ones(9)]), B.numpy()
    ours, theirs = solution_and_gradients(solve, *system), solution_and_gradients(dense_solve, *system)
    for actual, expected in zip(ours, theirs, strict=True):
        assert_close(actual, expected)


@pytest.mark.parametrize("dtype", "dD")
def test_second_derivatives_against_differences(dtype):
    A = matrix(dtype, (2, 2))
    inputs = torch.tensor(A.data, requires_grad=True), torch.tensor(random(dtype, 4), requires_grad=True)
    places = np.stack([A.row, A.col])
    assert torch.autograd.gradgradcheck(lambda values, b: solve(coo(values, places, 4), b, rtol=1e-13), inputs)


SMALL = matrix("d", (2, 2))
SMALL_PLACES = torch.tensor(np.stack([np.r_[SMALL.row[::-1], 0], np.r_[SMALL.col[::-1], 1]])).long()


def small_system(dtype="d"):
    """Values in no order, with a duplicate, and a right-hand side."""
    return torch.tensor(np.r_[matrix(dtype, (2, 2)).data[::-1], 0.25]), torch.tensor(random(dtype, 4))


def sparse_and_dense(change=lambda A: A):
    def dense(values, b):
        A = torch.zeros(4, 4, dtype=values.dtype).index_put(tuple(SMALL_PLACES), values, accumulate=True)
        return torch.linalg.solve(change(A), b)

    return (lambda values, b: solve(change(coo(values, SMALL_PLACES, 4)), b)), dense


@pytest.mark.parametrize("change", [lambda A: A, lambda A: 2 * A + A.t()], ids=["plain", "computed"])
@pytest.mark.parametrize("dtype", "dD")
def test_higher_derivatives_in_the_values(change, dtype):
    def derivatives(solver):
        values, b = small_system(dtype)
        last = solver(values.requires_grad_(), b)
        for _ in range(3):
            loss = (last * last.conj()).real.sum() + (values**3).real.sum()
            (last,) = torch.autograd.grad(loss, values, create_graph=True)
            yield last.numpy(force=True)

    for actual, expected in zip(*map(derivatives, sparse_and_dense(change)), strict=True):
        assert_close(actual, expected)


def test_second_derivatives_in_a_csr_tensor_raise():
    for build in (csr, lambda values: coo(values).to_sparse_csr()):
        values = VALUES.clone().requires_grad_()
        (first,) = torch.autograd.grad(solve(build(values), B).sum() + (values**2).sum(), values, create_graph=True)
        with pytest.raises(RuntimeError, match=r"CSR|Csr"):
            first.sum().backward()


@pytest.mark.parametrize(
    "jacobian",
    [
        lambda function, point: torch.autograd.functional.jacobian(function, point, vectorize=True),
        lambda function, point: torch.func.jacrev(function, (0, 1))(*point),
    ],
    ids=["vectorized", "jacrev"],
)
def test_jacobians(jacobian, factorizations):
    for actual, expected in zip(*(jacobian(solver, small_system()) for solver in sparse_and_dense()), strict=True):
        assert_close(actual, expected)
    assert len(factorizations) == 1


@pytest.mark.parametrize("spoiled", [np.inf, np.nan])
def test_a_backward_pass_hands_on_what_is_not_finite(spoiled):
    values, b = VALUES.clone().requires_grad_(), torch.stack([B, B], 1).requires_grad_()
    weights = torch.ones(N, 2, dtype=B.dtype)
    weights[3, 1] = spoiled
    solve(coo(values), b).backward(weights)
    assert_close(b.grad[:, 0], dense_solve(coo(VALUES).t(), weights[:, 0]))
    assert b.grad[:, 1].isnan().all() and values.grad.isnan().all()
    with pytest.raises(ValueError, match="b is not finite"):
        solve(coo(VALUES), weights)


def test_a_matrix_serves_after_its_backward_pass():
    A = coo(VALUES.clone().requires_grad_())
    x = solve(A, B)
    x.sum().backward()
    assert_close(solve(A, B).detach(), x.detach())


def test_vmap_over_b(factorizations):
    values, b = VALUES.clone().requires_grad_(), torch.tensor(random("d", N, 4))
    A = coo(values)
    x = torch.vmap(lambda column: solve(A, column), 1, 1)(b)
    (gradient,) = torch.autograd.grad(x.sum(), values)
    expected = dense_solve(coo(values), b)
    assert_close(x.detach(), expected.detach())
    assert_close(gradient, torch.autograd.grad(expected.sum(), values)[0])
    assert len(factorizations) == 1


def test_inside_a_compiled_function():
    def compiled(A, b):
        return torch.compile(lambda b: solve(A, 2 * b) / 2, backend="aot_eager")(b)

    system = coo, PATTERN.data, B.numpy()
    ours, theirs = solution_and_gradients(compiled, *system), solution_and_gradients(dense_solve, *system)
    for actual, expected in zip(ours, theirs, strict=True):
        assert_close(actual, expected)


def test_the_factorization_goes_with_the_graph(factorizations):
    x = solve(coo(VALUES), B.clone().requires_grad_(), eps=0.25)
    assert factorizations[0]().stats.eps == 0.25
    del x
    gc.collect()
    assert factorizations[0]() is None


def test_a_training_loop_orders_once(orderings, factorizations):
    for step in range(3):
        system = coo, PATTERN.data * (1 + random("d", PATTERN.nnz, seed=step) / 50), B.numpy()
        assert_close(solution_and_gradients(solve, *system)[1], solution_and_gradients(dense_solve, *system)[1])
    assert (len(orderings), len(factorizations)) == (1, 3)


def test_integers_count_as_float64():
    A, b = coo((100 * VALUES).long()), (100 * B).long()
    assert_close(solve(A, b), dense_solve(A.double(), b))


def test_bad_input():
    A = coo(VALUES)
    with pytest.raises(TypeError, match=r"A must be a sparse COO or CSR tensor, but its layout is torch\.strided"):
        solve(A.to_dense(), B)
    with pytest.raises(TypeError, match="b must be a dense tensor, not ndarray"):
        solve(A, B.numpy())
    with pytest.raises(ValueError, match="b must be on the CPU"):
        solve(A, B.to("meta"))
    with pytest.raises(ValueError, match="one square matrix"):
        solve(torch.ones(2, 2, 2).to_sparse(), torch.ones(2))
    with pytest.raises(ValueError, match="a dense one"):
        solve(torch.eye(2).to_sparse(1), torch.ones(2))
    with pytest.raises(ValueError, match=f"b must have shape .{N},."):
        solve(A, B[1:])
    with pytest.raises(TypeError, match="unknown option 'comm'"):
        solve(A, B, comm=None)
    with pytest.raises(hlorasp.SingularMatrixError):
        solve(torch.ones(2, 2).to_sparse(), torch.tensor([1.0, 2.0]))
