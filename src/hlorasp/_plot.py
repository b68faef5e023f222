"""Pictures of a factorization and of the iteration that used it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hlorasp import Factorization, Result

_PANEL_INCHES = (4.6, 3.3)
_SPARSE_COLOUR, _DENSE_COLOUR = "tab:blue", "tab:gray"


def plot(factorization: Factorization, result: Result | None = None) -> Figure:
    """Draw ranks, memory and time by level, and the convergence of `result` if it is given.

    Needs matplotlib, which the extra ``plot`` installs. With a distributed factorization it does not communicate, so
    one rank may call it alone.

    Returns
    -------
    matplotlib.figure.Figure
        It is not registered with pyplot, so it needs neither a display nor closing. Write it with ``savefig``.
    """
    figure = _new_figure(1, 3) if result is None else _new_figure(2, 2)
    ranks, memory, time = figure.axes[-3:]
    stats = factorization.stats
    if result is not None:
        _draw_convergence(figure.axes[0], result)
    _draw_ranks(ranks, factorization)
    _draw_bars(memory, [level.nbytes / 1e6 for level in stats.levels], "Memory", "MB")
    _draw_bars(time, [level.seconds for level in stats.levels], "Time", "seconds")
    figure.suptitle(f"{factorization.shape[0]:,} unknowns, kind {stats.kind}, {stats.precision} precision factor")
    return figure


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
    compressed = factorization.stats.levels[:-1]
    axes.set(title="Ranks", xlabel="level", ylabel="rank", xticks=range(len(compressed)))
    if not compressed:
        axes.text(0.5, 0.5, "one dense level: nothing is compressed", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.plot([level.max_rank for level in compressed], "^--", color="tab:orange", label="largest")
    axes.plot([level.mean_rank for level in compressed], "o-", color=_SPARSE_COLOUR, label="mean")
    axes.set_ylim(0, 1.1 * max(1, *(level.max_rank for level in compressed)))
    axes.legend(frameon=False)


def _draw_bars(axes: Axes, values: list[float], title: str, unit: str) -> None:
    """Draw a bar for each level, with the dense last one set apart."""
    last = len(values) - 1
    axes.bar(range(last + 1), values, color=[_SPARSE_COLOUR] * last + [_DENSE_COLOUR])
    axes.set_xticks(range(last + 1), [*map(str, range(last)), "dense"])
    axes.set(title=f"{title}: {sum(values):,.{0 if sum(values) >= 100 else 2}f} {unit}", xlabel="level", ylabel=unit)
