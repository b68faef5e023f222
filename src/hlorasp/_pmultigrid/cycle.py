"""One cycle: forward sweeps, the coarse correction, and as many backward sweeps. It is symmetric if the matrix is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base.types import Array, starts_of
from .._factor.factor import Factor
from .._factor.factored import Factored
from .._kernels.memory import Budget
from .._kernels.smoother import transfer
from .._parallel.rows import Rows
from .._parallel.threads import Pool
from .interpolation import Interpolation
from .layout import Layout
from .shares import arrays_of
from .smoother import Smoother


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a cycle is made from, and that a file keeps of it."""

    matrix: Rows  # without the coupling of the fixed rows
    layout: Layout
    interpolation: Interpolation
    row_scale: Array
    scale: Array
    dtype: np.dtype[Any]  # of the smoother
    sweeps: int


class Cycle:
    def __init__(self, recipe: Recipe, transposed: bool, budget: Budget, pool: Pool) -> None:
        matrix, layout, prolongation = recipe.matrix, recipe.layout, recipe.interpolation.prolongation
        sides = (recipe.row_scale, recipe.interpolation.left), (recipe.scale, prolongation.data)
        (row_scale, left), (scale, right) = sides[::-1] if transposed else sides
        matrix = matrix.transposed() if transposed else matrix
        self.smoother = Smoother(matrix, layout, row_scale, scale, recipe.dtype, budget, pool)
        self._sweeps, self._coarse = recipe.sweeps, prolongation.numbering

        rows = layout.rows()
        used = rows[rows >= 0]
        self._enter = starts_of(rows >= 0), used, row_scale[used]
        self._leave = np.arange(matrix.count + 1, dtype=np.int64), layout.slots, scale

        def by_slot(weights: Array, scale: Array) -> csr_array:
            part = prolongation.with_data(weights / np.repeat(scale, np.diff(prolongation.indptr))).local()[used]
            return csr_array((part.data, part.indices, part.indptr[self._enter[0]]), (len(rows), part.shape[1]))

        forth = by_slot(right, scale)
        back = forth if left is right and np.array_equal(row_scale, scale) else by_slot(left, row_scale)
        self._prolong, self._restrict = arrays_of(forth), arrays_of(csr_array(back.T))

    @property
    def entries(self) -> int:
        return sum(part.values.size for part in self.smoother.parts) + self.smoother.inverses.size

    @property
    def nbytes(self) -> int:
        arrays = self.smoother.inverses, *self._enter, *self._leave, *self._prolong, *self._restrict
        return sum(part.nbytes for part in self.smoother.parts) + sum(array.nbytes for array in arrays)

    def __call__(self, b: Array, solve_coarse: Callable[[Array], Array]) -> Array:
        smoother, width = self.smoother, b.shape[1]
        load, residual = np.empty((2, len(self._enter[0]) - 1, width), b.dtype)
        x, smoothed = np.zeros((smoother.slots.length, width), b.dtype), smoother.layout.smoothed
        transfer(*self._enter, b, load)

        # A forward sweep from zero needs the lower triangle alone, and the upper one then gives the residual.
        step = x
        for sweep in range(self._sweeps):
            step = np.zeros_like(x) if sweep == 1 else step
            smoother.forward(residual if sweep else load, step, x if sweep else None)
            smoother.upper.subtract(None, step, residual)
        if step is not x:
            smoother.exchange(x)
        if smoother.constraints is not None:
            smoother.constraints.subtract(load[smoothed:], x, residual[smoothed:])

        self._correct(residual, x, solve_coarse)
        if smoother.multipliers is not None:
            smoother.exchange(x)
            smoother.multipliers.subtract(load, x, load)
        for _ in range(self._sweeps):
            smoother.exchange(x)
            smoother.lower.subtract(load, x, residual)
            smoother.backward(residual, x)
        transfer(*self._leave, x, result := np.empty_like(b))
        return result

    def _correct(self, residual: Array, x: Array, solve_coarse: Callable[[Array], Array]) -> None:
        coarse = self._coarse
        transfer(*self._restrict, residual, load := np.empty((coarse.known, x.shape[1]), x.dtype))
        if coarse.team.size > 1:
            coarse.halo.push(load[coarse.own :].copy(), load)
        transfer(*self._prolong, coarse.halo.extend(solve_coarse(load[: coarse.own])), x, add=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class VertexFactor(Factor):
    """A cycle in place of the sweeps. Its `levels` are the coarse factor's, and only count its memory."""

    recipe: Recipe
    cycle: Cycle
    coarse: Factored
    transposed: list[Cycle] = field(default_factory=list)  # made when a general matrix first needs it

    def apply(self, b: Array, transposed: bool, pool: Pool) -> Array:
        load = b if self.fixed is None else self.fixed.before(b, transposed, pool)

        def solve_coarse(columns: Array) -> Array:
            system = self.coarse.system
            x = self.coarse.factor.apply(system.take_in(columns), transposed and self.kind == "general", pool)
            return system.hand_out(x)

        if transposed and self.kind == "general":
            if not self.transposed:
                self.transposed[:] = [Cycle(self.recipe, True, Budget(), pool)]
            x = self.transposed[0](load, solve_coarse)
        elif transposed and self.kind != "symmetric" and b.dtype.kind == "c":
            x = self.cycle(load.conj(), solve_coarse).conj()
        else:
            x = self.cycle(load, solve_coarse)
        if self.fixed is not None:
            self.fixed.after(b, x, transposed, pool)
        return x
