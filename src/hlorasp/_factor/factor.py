"""The finished factor: flat arrays and exchange plans, and the two sweeps over them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._analysis.blocks import Blocks
from .._analysis.fixed_rows import FixedRows
from .._analysis.scaled import Scaled
from .._base.types import Array
from .._kernels import vectors
from .._kernels.fronts import Fronts
from .._kernels.sweep import Sweeper
from .._kernels.waves import Waves
from .._parallel.halo import Halo
from .._parallel.permutation import count_cycles
from .._parallel.team import Team
from .._parallel.threads import Pool
from .spans import Spans

Run = Sweeper | Fronts  # consecutive clusters, or fronts


@dataclass(frozen=True, eq=False)
class Stage:
    """The clusters of one phase. Each task of each wave is a list of runs."""

    waves: Sequence[Sequence[Sequence[Run]]]
    ghosts: Array  # the slots that stand in for those of other ranks, or of other tasks
    halo: Halo | None

    @cached_property
    def _remote(self) -> Halo | None:
        return None if self.halo is None or self.halo.team.size == 1 else self.halo

    @cached_property
    def kernel(self) -> Waves:
        if self.halo is None or self._remote is not None:
            return Waves(self.waves, self.ghosts[:0], self.ghosts[:0])
        return Waves(self.waves, self.ghosts, self.halo.offers.get(0, self.ghosts[:0]))

    def forward(self, y: Array, transposed: bool) -> None:
        if self._remote is not None:
            y[self.ghosts] = 0
        self.kernel.sweep(y, True, transposed)
        if self._remote is not None:
            self._remote.push(y[self.ghosts], y)

    def backward(self, y: Array, transposed: bool) -> None:
        if self._remote is not None:
            y[self.ghosts] = self._remote.pull(y)
        self.kernel.sweep(y, False, transposed)


@dataclass(frozen=True, eq=False)
class Join:
    """Between two levels in which several ranks may have a slot for one unknown.

    On the way up each has a summand of its right-hand side, and on the way down a copy of its value. A slot that
    nothing leads to begins at zero.
    """

    kept: Array  # slots below that stay on this rank
    places: Array  # and theirs above
    sent: Array  # slots below that go to other ranks
    halo: Halo  # pulls those from above

    def up(self, below: Array, length: int) -> Array:
        y = np.zeros((length, below.shape[1]), below.dtype)
        vectors.scatter(self.places, None, below.take(self.kept, axis=0), y)
        if self.halo.offers or len(self.sent):
            self.halo.push(below.take(self.sent, axis=0), y)
        return y

    def down(self, y: Array, below: Array) -> None:
        vectors.scatter(self.kept, None, y.take(self.places, axis=0), below)
        if self.halo.offers or len(self.sent):
            below[self.sent] = self.halo.pull(y)


@dataclass(frozen=True, eq=False)
class Level:
    """A level's vector has a slot for each own unknown, in elimination order, and then for the ghosts."""

    length: int
    fold: Halo | None  # brings the unknowns from the level below to this rank
    inputs: Array  # which of them each own slot takes
    stages: list[Stage]
    outputs: Array  # the slots of the coarse unknowns
    join: Join | None = None  # in place of the fold and the inputs

    def runs(self) -> Iterator[Run]:
        return (run for stage in self.stages for wave in stage.waves for task in wave for run in task)

    @property
    def entries(self) -> int:
        return sum(run.values.size for run in self.runs())

    @property
    def nbytes(self) -> int:
        held = sum(run.headers.nbytes + run.slots.nbytes + run.values.nbytes for run in self.runs())
        return held + self.inputs.nbytes + self.outputs.nbytes


@dataclass(frozen=True, eq=False)
class Placement:
    """How the equations, or the unknowns, map to the slots of level 0."""

    indices: Array
    scale: Array
    move: Halo | None = None  # brings the unknowns to the ranks of the equations that they are matched to

    def by_slot(self, values: Array) -> Array:
        """A value for each own row, in the order of the slots. Collective, as is its inverse."""
        taken: Array = (values if self.move is None else self.move.pull(values))[self.indices]
        return taken

    def by_row(self, values: Array) -> Array:
        placed = np.empty_like(values)
        placed[self.indices] = values
        return placed if self.move is None else self.move.push_back(placed, len(values))


@dataclass(frozen=True, eq=False)
class Factor:
    team: Team
    kind: str
    equations: Placement
    unknowns: Placement
    levels: list[Level]
    fixed: FixedRows | None = None
    blocks: Blocks | None = None

    @cached_property
    def _spans(self) -> Spans:
        return Spans(self)

    @staticmethod
    def of(scaled: Scaled, kind: str, levels: list[Level], pool: Pool) -> Factor:
        inputs, scale = levels[0].inputs, scaled.scale
        equations = unknowns = Placement(inputs, pool.take(scale.rows, inputs))
        if scaled.columns is not None:
            unknowns = Placement(scaled.columns.places[inputs], pool.take(scale.columns, inputs), scaled.columns.move)
        elif scale.columns is not scale.rows:
            unknowns = Placement(inputs, pool.take(scale.columns, inputs))
        return Factor(scaled.system.team, kind, equations, unknowns, levels, scaled.fixed, scaled.blocks)

    def apply(self, b: Array, transposed: bool, pool: Pool) -> Array:
        """Solve with the factor or its transpose. `b` is a contiguous double-precision (rows, k) array."""
        if self.blocks is not None:
            return self._spans.solve(b, transposed, pool)
        if self.fixed is None:
            return self._apply_levels(b, transposed, pool)
        x = self._apply_levels(self.fixed.before(b, transposed, pool), transposed, pool)
        self.fixed.after(b, x, transposed, pool)
        return x

    def _apply_levels(self, b: Array, transposed: bool, pool: Pool) -> Array:
        conjugated = transposed and b.dtype.kind == "c" and self.kind in ("spd", "hermitian")
        source, target = (self.unknowns, self.equations) if transposed else (self.equations, self.unknowns)
        b = b if source.move is None else source.move.pull(b)
        rows, x = len(b), np.empty_like(b)
        y = np.empty((self.levels[0].length, b.shape[1]), b.dtype)
        vectors.gather(source.indices, source.scale, b.conj() if conjugated else b, y)
        self._cycle(0, y, transposed, pool)
        vectors.scatter(target.indices, target.scale, y, x)
        x = x if target.move is None else target.move.push_back(x, rows)
        return x.conj() if conjugated else x

    def forward(self, b: Array, pool: Pool) -> Array:
        """The first half of `apply`, from equations to slots, without the fixed rows' coupling."""
        y = np.empty((self.levels[0].length, b.shape[1]), b.dtype)
        vectors.gather(self.equations.indices, self.equations.scale, b, y)
        self._cycle(0, y, False, pool, "forward")
        return y[: len(b)]

    def backward(self, slots: Array, pool: Pool) -> Array:
        """The second half. For a positive definite factor G G^H, the two halves are G^-1 and G^-H."""
        y, x = np.empty((self.levels[0].length, slots.shape[1]), slots.dtype), np.empty(slots.shape, slots.dtype)
        y[: len(x)] = slots
        self._cycle(0, y, False, pool, "backward")
        vectors.scatter(self.unknowns.indices, self.unknowns.scale, y, x)
        return x if self.unknowns.move is None else self.unknowns.move.push_back(x, len(x))

    def _cycle(self, number: int, y: Array, transposed: bool, pool: Pool, only: str = "") -> None:
        """Algorithm 2 from this level up, in place. The backward sweep is the forward one transposed."""
        level = self.levels[number]
        for stage in level.stages if only != "backward" else ():
            stage.forward(y, transposed)
        if number + 1 < len(self.levels):
            self._solve_coarse(number + 1, y, transposed, pool, only)
        for stage in reversed(level.stages) if only != "forward" else ():
            stage.backward(y, transposed)

    @cached_property
    def _sources(self) -> list[Array]:
        """For each level but the first, where its own slots come from: the level below, or the fold."""
        return [
            level.inputs if level.fold or level.join else below.outputs[level.inputs].astype(np.int32)
            for below, level in pairwise(self.levels)
        ]

    def _solve_coarse(self, number: int, below: Array, transposed: bool, pool: Pool, only: str) -> None:
        level, outputs, sources = self.levels[number], self.levels[number - 1].outputs, self._sources[number - 1]
        if level.join is not None:
            self._cycle(number, y := level.join.up(below, level.length), transposed, pool, only)
            level.join.down(y, below)
            return
        here = below if level.fold is None else level.fold.pull(below[outputs])
        y = np.empty((level.length, below.shape[1]), below.dtype)
        vectors.gather(sources, None, here, y)
        self._cycle(number, y, transposed, pool, only)
        vectors.scatter(sources, None, y, here)
        if level.fold is not None:
            coarse = np.zeros((len(outputs), y.shape[1]), y.dtype)
            level.fold.push(here, coarse)
            below[outputs] = coarse

    def slogdet(self) -> tuple[complex, float]:
        shares: list[tuple[complex, float]] = [(1, 0)]
        for run in (run for level in self.levels for run in level.runs()):
            shares[0] = run.slogdet(*shares[0])  # one sum, wherever the threads have cut the runs
        apart = self.blocks.pivots if self.blocks else self.fixed.diagonal * self.fixed.sign if self.fixed else None
        if apart is not None:
            shares.append((complex(np.prod(apart / np.abs(apart))), np.log(np.abs(apart)).sum()))
        scales = np.concatenate([self.equations.scale, self.unknowns.scale])
        flips = np.count_nonzero(scales < 0) + _transpositions(self.equations, self.unknowns)
        phase = np.prod([share[0] for share in shares], dtype=complex) * (-1 if flips % 2 else 1)
        logarithm = sum(share[1] for share in shares) - np.log(np.abs(scales)).sum()
        phase = self.team.reduce(np.array(phase), np.multiply)[()]
        return complex(phase / abs(phase)), float(self.team.sum(logarithm))


def _transpositions(equations: Placement, unknowns: Placement) -> int:
    """This rank's share of those that take each equation to its slot's unknown: one less than each cycle's length."""
    rows, columns, move = equations.indices, unknowns.indices, unknowns.move
    if move is not None:
        names = move.team.offsets(len(rows))[move.team.rank] + np.arange(len(rows))
        return len(rows) - count_cycles(move.team, equations.by_row(unknowns.by_slot(names)))
    if np.array_equal(rows, columns):
        return 0
    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows),) * 2)
    return len(rows) - int(connected_components(graph, directed=False)[0])
