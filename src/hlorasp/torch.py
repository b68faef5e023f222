"""A sparse solve that PyTorch can differentiate."""

from __future__ import annotations

from typing import Any

from ._adapters.imports import requiring
from ._adapters.inverse import check_options
from ._adapters.shapes import check_shapes
from ._adapters.triplets import TripletSolver

with requiring("torch"):
    import torch

    from ._adapters.autograd import apply_to_block, stored_values

__all__ = ["solve"]


def solve(A: torch.Tensor, b: torch.Tensor, **options: Any) -> torch.Tensor:
    """Solve ``A x = b`` accurately, or raise. Differentiable in the stored values of `A` and in `b`.

    Parameters
    ----------
    A : (n, n) sparse COO or CSR tensor
        Real or complex, on the CPU, without batch or dense dimensions. Duplicate entries add up.
    b : (n,) or (n, k) dense tensor
        On the CPU.
    **options
        `rtol` of `hlorasp.solve`, and the options of `hlorasp.factorize` except `comm`.

    Returns
    -------
    x : torch.Tensor
        With the shape of `b`, and the common type of `A` and `b`. Integers count as float64.

    Raises
    ------
    TypeError, ValueError
        If an argument has the wrong type, layout, device or shape, or is not finite.
    hlorasp.ConvergenceError, hlorasp.SingularMatrixError
        As `hlorasp.solve`.

    Notes
    -----
    The backward pass reuses the factorization, which lives as long as the graph of `x`. The gradient of `A` is sparse,
    with the pattern of `A`. `torch.vmap` over `b` makes one factorization for all right-hand sides. Inf and NaN
    pass through a backward pass. Higher derivatives in the values need a COO tensor; with CSR they raise.

    Examples
    --------
    >>> import hlorasp.torch, torch
    >>> A = torch.tensor([[2.0, 1.0], [0.0, 4.0]]).to_sparse()
    >>> b = torch.ones(2, requires_grad=True)
    >>> hlorasp.torch.solve(A, b).sum().backward()
    >>> b.grad
    tensor([0.5000, 0.1250])
    """
    if torch.compiler.is_compiling():  # the compiler would try to trace the factorization
        return torch.compiler.disable(solve)(A, b, **options)
    check_options(options)
    _check_tensors(A, b)
    values, rows, columns = _triplets(A)
    dtype = torch.promote_types(A.dtype, b.dtype)
    dtype = torch.promote_types(dtype, torch.float32) if dtype.is_floating_point or dtype.is_complex else torch.float64
    values = values.to(dtype if A.is_complex() else dtype.to_real())
    block = (b[:, None] if b.ndim == 1 else b).to(dtype)
    return _Solve.apply(values, rows, columns, block, TripletSolver(options), False, True).reshape(b.shape)


def _check_tensors(A: Any, b: Any) -> None:
    expected = ("A", A, "sparse COO or CSR", (torch.sparse_coo, torch.sparse_csr)), ("b", b, "dense", (torch.strided,))
    for name, tensor, kind, layouts in expected:
        if not isinstance(tensor, torch.Tensor):
            raise TypeError(f"{name} must be a {kind} tensor, not {type(tensor).__name__}")
        if tensor.layout not in layouts:
            raise TypeError(f"{name} must be a {kind} tensor, but its layout is {tensor.layout}")
        if tensor.device.type != "cpu":
            raise ValueError(f"{name} must be on the CPU, but it is on {tensor.device}: pass {name}.cpu()")
    check_shapes(A.shape, b.shape)
    if A.dense_dim():
        raise ValueError("A must have two sparse dimensions, but it has a dense one")


def _triplets(A: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """Values, rows and columns. PyTorch cannot differentiate the conversion of a complex tensor to another layout."""
    if A.layout == torch.sparse_csr:
        return stored_values(A), torch.repeat_interleave(A.crow_indices().diff()), A.col_indices()
    A = A.coalesce()
    rows, columns = A.indices()
    return stored_values(A), rows, columns


class _Solve(torch.autograd.Function):
    """x = A⁻¹ b for an (n, k) block, or with `adjoint` A⁻ᴴ b. Only if `strict` must b be finite."""

    @staticmethod
    def forward(
        values: torch.Tensor, rows: torch.Tensor, columns: torch.Tensor, b: torch.Tensor, solver: TripletSolver,
        adjoint: bool, strict: bool,
    ) -> torch.Tensor:  # fmt: skip
        arrays = [tensor.numpy(force=True) for tensor in (values, rows, columns, b)]
        x = solver.solve(arrays[0], arrays[1], arrays[2], arrays[3], "H" if adjoint else "N", strict)
        return torch.from_numpy(x)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], x: torch.Tensor) -> None:
        values, rows, columns, _, context.solver, context.adjoint, _ = inputs
        context.save_for_backward(values, rows, columns, x)

    @staticmethod
    def backward(context: Any, x_gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """Made of differentiable steps, which gives the higher derivatives."""
        values, rows, columns, x = context.saved_tensors
        b_gradient = apply_to_block(
            lambda b: _Solve.apply(values, rows, columns, b, context.solver, not context.adjoint, False), x_gradient
        )
        gradient = None
        if context.needs_input_grad[0]:
            # The gradient of a dense A would be -left @ rightᴴ.
            left, right = (x, b_gradient) if context.adjoint else (b_gradient, x)
            gradient = -(left[rows] * right[columns].conj()).sum(1)
            gradient = gradient if values.is_complex() else gradient.real
        return gradient, None, None, b_gradient, None, None, None

    @staticmethod
    def vmap(_: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[torch.Tensor, int]:
        """The batch is only more columns."""
        if any(axis is not None for axis in axes[:3]):
            raise ValueError("vmap works over b, but not over A: loop over the matrices")
        b = inputs[3].movedim(axes[3], 2)
        return _Solve.apply(*inputs[:3], b.flatten(1), *inputs[4:]).reshape(b.shape), 2
