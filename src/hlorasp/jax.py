"""A sparse solve that JAX can differentiate, compile and vectorize."""

from __future__ import annotations

import weakref
from functools import partial
from typing import Any

import numpy as np

from ._adapters.imports import requiring
from ._adapters.inverse import check_options
from ._adapters.shapes import check_shapes
from ._adapters.triplets import TripletSolver
from ._base.types import Array, Trans

with requiring("jax"):
    import jax
    import jax.numpy as jnp
    from jax.experimental.sparse import BCOO, BCSR
    from jax.extend.core import Primitive
    from jax.interpreters import batching, mlir

__all__ = ["solve"]


def solve(A: BCOO | BCSR, b: jax.typing.ArrayLike, **options: Any) -> jax.Array:
    """Solve ``A x = b`` accurately, or raise. Differentiable in the stored values of `A` and in `b`.

    Parameters
    ----------
    A : (n, n) jax.experimental.sparse.BCOO or BCSR
        Real or complex, without batch or dense dimensions. Duplicate entries add up.
    b : (n,) or (n, k) array
    **options
        `rtol` of `hlorasp.solve`, and the options of `hlorasp.factorize` except `comm`. They cannot be traced.

    Returns
    -------
    x : jax.Array
        With the shape of `b`, and the common type of `A` and `b`.

    Raises
    ------
    TypeError, ValueError
        If an argument has the wrong type or shape, or is not finite. Under `jit`, `vmap` or a derivative, Inf and NaN
        give NaN instead.
    hlorasp.ConvergenceError, hlorasp.SingularMatrixError
        As `hlorasp.solve`. In compiled code JAX replaces an error that depends on the values by one of its own, which
        quotes the message.

    Notes
    -----
    The solve runs on the host. Derivatives of any order, forward and reverse, reuse its factorization, and `jax.vmap`
    over `b` makes one factorization for all right-hand sides. A compiled function keeps the last factorization of
    each `solve` in it; so if one `solve` meets several matrices, under `jax.lax.scan` or `jax.vmap`, the backward pass
    factors them again.

    Examples
    --------
    >>> import hlorasp.jax, jax, jax.numpy as jnp
    >>> from jax.experimental.sparse import BCOO
    >>> A = BCOO.fromdense(jnp.array([[2.0, 1.0], [0.0, 4.0]]))
    >>> jax.grad(lambda b: hlorasp.jax.solve(A, b).sum())(jnp.ones(2)).round(3).tolist()
    [0.5, 0.125]
    """
    check_options(options)
    if not isinstance(A, BCOO | BCSR):
        raise TypeError(f"A must be a BCOO or a BCSR of jax.experimental.sparse, not {type(A).__name__}")
    b = jnp.asarray(b)
    check_shapes(A.shape, b.shape)
    if A.n_batch or A.n_dense:
        raise ValueError(f"A must have two sparse dimensions, but it has n_batch={A.n_batch} and n_dense={A.n_dense}")

    A = A.to_bcoo() if isinstance(A, BCSR) else A
    dtype = jnp.promote_types(jnp.result_type(A.data, b, float), jnp.float32)
    values = A.data.astype(dtype if jnp.iscomplexobj(A.data) else jnp.finfo(dtype).dtype)
    rows, columns = A.indices.T
    call = _Call(options, traced=any(isinstance(array, jax.core.Tracer) for array in (values, rows, b)))

    def product(x: jax.Array) -> jax.Array:
        terms = values[:, None] * x.at[columns].get(mode="fill", fill_value=0)
        return jnp.zeros_like(x).at[rows].add(terms, mode="drop")

    def inverse(trans: Trans, _: Any, rhs: jax.Array) -> jax.Array:
        return _solve_p.bind(values, rows, columns, rhs, call=call, trans=trans)

    block = (b[:, None] if b.ndim == 1 else b).astype(dtype)
    return jax.lax.custom_linear_solve(product, block, partial(inverse, "N"), partial(inverse, "T")).reshape(b.shape)


class _Call:
    """Ties the solves of one call of `solve` and of its derivatives to one solver.

    JAX's caches keep a primitive's parameters, so this one must not own the solver and its factorization.
    """

    def __init__(self, options: dict[str, Any], traced: bool) -> None:
        self._options, self.traced = options, traced
        self._solver: weakref.ref[TripletSolver] | None = None

    def solver(self) -> TripletSolver:
        solver = (self._solver and self._solver()) or TripletSolver(self._options)
        self._solver = weakref.ref(solver)
        return solver


def _on_host(solver: TripletSolver, trans: Trans, strict: bool, *arrays: jax.Array) -> Array:
    values, rows, columns, b = map(np.asarray, arrays)
    inside = (rows < len(b)) & (columns < len(b))  # JAX pads with entries outside the matrix
    return solver.solve(values[inside], rows[inside], columns[inside], b, trans, strict)


def _eager(*arrays: jax.Array, call: _Call, trans: Trans) -> jax.Array:
    """The solver lives as long as the row indices: `solve` makes them, and only a pending backward pass keeps them."""
    solver = call.solver()
    weakref.finalize(arrays[1], lambda _: None, solver)
    return jnp.asarray(_on_host(solver, trans, not call.traced, *arrays))


def _compiled(*arrays: jax.Array, call: _Call, trans: Trans) -> jax.Array:
    """The solver lives as long as the compiled function."""
    result = jax.ShapeDtypeStruct(arrays[-1].shape, arrays[-1].dtype)
    return jax.pure_callback(partial(_on_host, call.solver(), trans, False), result, *arrays)


def _batched(arrays: list[jax.Array], axes: list[int | None], **parameters: Any) -> tuple[jax.Array, int]:
    if all(axis is None for axis in axes[:-1]):  # one matrix, so the batch is only more columns
        b = jnp.moveaxis(arrays[-1], axes[-1], 2)
        block = b.reshape(b.shape[0], b.shape[1] * b.shape[2])
        return _solve_p.bind(*arrays[:-1], block, **parameters).reshape(b.shape), 2

    def one(members: dict[int, jax.Array]) -> jax.Array:
        return _solve_p.bind(*(members.get(i, array) for i, array in enumerate(arrays)), **parameters)

    return jax.lax.map(one, {i: jnp.moveaxis(arrays[i], axis, 0) for i, axis in enumerate(axes) if axis is not None}), 0


# Takes values, rows, columns and an (n, k) block. Outside `jit` a bare `pure_callback` would be compiled at every
# call, hide the type of an error, and leave the factorization in JAX's cache of compiled functions.
_solve_p = Primitive("hlorasp_solve")
_solve_p.def_impl(_eager)
_solve_p.def_abstract_eval(lambda *arrays, **_: arrays[-1])
mlir.register_lowering(_solve_p, mlir.lower_fun(_compiled, multiple_results=False))
batching.primitive_batchers[_solve_p] = _batched
