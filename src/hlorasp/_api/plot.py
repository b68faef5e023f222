"""Pictures of a factorization and of the iteration that used it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base.result import Result
from .._kernels.fronts import Fronts
from .factorization import Factorization

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = (4.6, 3.3)
_SPARSE_COLOUR, _DENSE_COLOUR = "tab:blue", "tab:gray"


def plot(factorization: Factorization, result: Result | None = None) -> Figure:
    """Draw ranks, memory and time by level, and the convergence of `result` if it is given.

    Needs matplotlib, which the extra ``plot`` installs. With a distributed factorization it does not communicate, so
    one rank may call it alone.

    Parameters
    ----------
    factorization : Factorization
        An exact dissection has no ranks and one level, so its fronts are drawn by size: this rank's, if distributed.
        The vertex level has none either, so the unknowns of its levels are drawn.
    result : Result, optional
        From `Factorization.iterate`, or from a `ConvergenceError`.

    Returns
    -------
    matplotlib.figure.Figure
        It is not registered with pyplot, so it needs neither a display nor closing. Write it with ``savefig``.

    Examples
    --------
    >>> import hlorasp, numpy as np
    >>> f = hlorasp.factorize(hlorasp.gallery.poisson((12, 12, 12)), eps=0.1)
    >>> figure = hlorasp.plot(f, f.iterate(np.ones(1728)))
    >>> len(figure.axes)
    4
    """
    _check(factorization, result)
    figure = _new_figure(1, 3) if result is None else _new_figure(2, 2)
    stats = factorization.stats
    if result is not None:
        _draw_convergence(figure.axes[0], result)
    if stats.algorithm == "dissection" and len(stats.levels) == 1:
        _draw_fronts(figure.axes[-3:], factorization)
    else:
        ranks, memory, time = figure.axes[-3:]
        (_draw_unknowns if stats.algorithm == "pmultigrid" else _draw_ranks)(ranks, factorization)
        dense = stats.algorithm == "lorasp"
        _draw_bars(memory, [level.nbytes / 1e6 for level in stats.levels], "Memory", "MB", dense)
        _draw_bars(time, [level.seconds for level in stats.levels], "Time", "seconds", dense)
    facts = f"{stats.algorithm}, kind {stats.kind}, {stats.precision} precision factor"
    figure.suptitle(f"{factorization.shape[0]:,} unknowns, {facts}")
    return figure


def _check(factorization: object, result: object) -> None:
    if not isinstance(factorization, Factorization):
        remedy = "plot(f, result)" if isinstance(factorization, Result) else "plot(hlorasp.factorize(A))"
        raise TypeError(f"plot takes a Factorization, not {type(factorization).__name__}; use {remedy}")
    if not isinstance(result, Result | None):
        raise TypeError(f"result must be a Result, as f.iterate(b) returns, not {type(result).__name__}")


def plot_convergence(result: Result) -> Figure:
    """Draw the convergence alone, which is all that a failed solve leaves behind."""
    figure = _new_figure(1, 1)
    _draw_convergence(figure.axes[0], result)
    return figure


def figure_class() -> type[Figure]:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error
    return Figure


def _new_figure(rows: int, columns: int) -> Figure:
    width, height = _PANEL_INCHES
    figure = figure_class()(figsize=(columns * width, rows * height), dpi=120, layout="constrained")
    figure.subplots(rows, columns)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
        axes.grid(axis="y", alpha=0.3)
    return figure


def _draw_convergence(axes: Axes, result: Result) -> None:
    residuals = np.asarray(result.residuals)
    axes.plot(residuals, marker="o" if len(residuals) <= 60 else "", markersize=3.5)
    if (residuals > 0).any():  # A zero right-hand side has nothing to show on a logarithmic scale.
        axes.set_yscale("log")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    outcome = "converged" if result.converged else "stopped"
    title = f"{result.method.upper()} {outcome} at iteration {result.iterations}"
    axes.set(title=title, xlabel="iteration", ylabel="relative residual")


def _draw_ranks(axes: Axes, factorization: Factorization) -> None:
    first, levels = int(factorization.stats.algorithm == "dissection"), factorization.stats.levels
    compressed = levels[1:] if first else levels[:-1]  # a dissection is exact at the bottom, and lorasp at the top
    numbers = range(first, first + len(compressed))
    axes.set(title="Ranks", xlabel="level", ylabel="rank", xticks=numbers)
    if not compressed:
        axes.text(0.5, 0.5, "one dense level: nothing is compressed", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.plot(numbers, [level.max_rank for level in compressed], "^--", color="tab:orange", label="largest")
    axes.plot(numbers, [level.mean_rank for level in compressed], "o-", color=_SPARSE_COLOUR, label="mean")
    axes.set_ylim(0, 1.1 * max(1, *(level.max_rank for level in compressed)))
    axes.legend(frameon=False)


def _draw_unknowns(axes: Axes, factorization: Factorization) -> None:
    counts = [level.unknowns for level in factorization.stats.levels]
    axes.bar(range(len(counts)), counts, color=_SPARSE_COLOUR)
    title = f"Unknowns: {counts[1] / counts[0]:.0%} are factored"
    axes.set(title=title, xlabel="level; 0 is the smoother", ylabel="unknowns", xticks=range(len(counts)))


def _draw_bars(axes: Axes, values: list[float], title: str, unit: str, dense: bool) -> None:
    """Draw a bar for each level, with a dense last one set apart."""
    sparse = len(values) - dense
    axes.bar(range(len(values)), values, color=[_SPARSE_COLOUR] * sparse + [_DENSE_COLOUR] * dense)
    axes.set_xticks(range(len(values)), [*map(str, range(sparse))] + ["dense"] * dense)
    axes.set(title=f"{title}: {sum(values):,.{0 if sum(values) >= 100 else 2}f} {unit}", xlabel="level", ylabel=unit)


def _draw_fronts(panels: list[Axes], factorization: Factorization) -> None:
    """Where the unknowns, the memory and the arithmetic go, by the fronts' size in powers of two."""
    stats = factorization.stats
    runs = [run for run in factorization._factored.factor.levels[0].runs() if isinstance(run, Fronts)]
    sizes, pivots = np.concatenate([np.zeros((0, 2)), *(run.headers[:, :2] for run in runs)]).T
    classes = np.ceil(np.log2(sizes)).astype(int)
    shares = {
        f"Unknowns: {factorization.shape[0]:,}": pivots,
        f"Memory: {stats.nbytes / 1e6:,.2f} MB": pivots * (2 * sizes - pivots),
        f"Arithmetic: {stats.flops / 1e9:,.3g} Gflop": sizes**3 - (sizes - pivots) ** 3,
    }
    for axes, (title, weights) in zip(panels, shares.items(), strict=True):
        sums = np.bincount(classes, weights)
        axes.bar(range(len(sums)), 100 * sums / max(sums.sum(), 1), color=_SPARSE_COLOUR)
        axes.set_xticks(range(0, len(sums), 2), [f"{2**power:,}" for power in range(0, len(sums), 2)])
        axes.set(title=title, xlabel="rows of a front, up to", ylabel="%")
