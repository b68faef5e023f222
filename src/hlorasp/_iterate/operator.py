"""What a Krylov method needs of the system and its factor. All vectors are blocks, as in `_kernels/columns.pyx`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._factor.factored import Factored
from .._kernels import columns
from .._parallel.threads import Pool
from .units import units_of


class Operator:
    """A or its transpose. The Krylov methods see it without the fixed rows, which `complete` solves for."""

    def __init__(self, factored: Factored, transposed: bool, pool: Pool) -> None:
        self.units, self._factor, self._transposed = units_of(factored, transposed, pool), factored.factor, transposed
        self.matrix, self.team, self._pool = self.units.matrix, factored.system.team, pool
        self._fixed, self.has_null_pivots = factored.factor.fixed, factored.stats.null_pivots > 0
        if self._fixed is not None:
            self._factor = factored.cache.setdefault("free factor", replace(self._factor, fixed=None))

    def precondition(self, r: Array) -> Array:
        """`r` is zero in the fixed rows."""
        return self._factor.apply(r, self._transposed, self._pool)

    def multiply(self, x: Array, out: Array) -> Array:
        if x.shape[1] == 1:
            self.matrix.multiply(x[:, 0], self._pool, out[:, 0])
        else:
            columns.product(self.matrix, self.matrix.numbering.halo.extend(x), out)
        if self._fixed is not None:
            out[self._fixed.rows] = 0
        return out

    def residual(self, b: Array, x: Array) -> tuple[Array, Array]:
        """Of all rows, and |A| |x| + |b|, which is the yardstick of rounding."""
        r, sizes = np.empty_like(b), np.empty(b.shape)
        return columns.product(self.matrix, self.matrix.numbering.halo.extend(x), r, b, sizes), sizes

    def loads_fixed_rows(self, b: Array) -> bool:
        return self._fixed is not None and self.team.any(b[self._fixed.rows].any())

    def free_part(self, r: Array) -> Array:
        if self._fixed is not None:
            r = columns.combine([r], [np.ones(r.shape[1])])
            r[self._fixed.rows] = 0
        return r

    def complete(self, b: Array, x: Array) -> Array:
        """Solve for the fixed unknowns, in place."""
        if self._fixed is not None:
            self._fixed.after(b, x, self._transposed, self._pool)
        return x

    def inner_products(self, vectors: Sequence[Array], x: Array) -> Array:
        products: Array = self.team.sum(columns.inner_products(vectors, x))
        return products

    def real_dot(self, x: Array, y: Array) -> Array:
        dots: Array = self.inner_products([x], y)[0].real
        return dots

    def largest(self, x: Array, weights: Array | None = None) -> Array:
        """Of each column; if it is complex, of the real and the imaginary parts."""
        peaks: Array = self.team.max(columns.norms(x, [weights], False)[0, 0])
        return peaks
