"""What a factorization reports about itself, and its tables."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class LevelStats:
    """One level, over all ranks. The rank of a cluster is the number of its coarse unknowns."""

    clusters: int
    unknowns: int
    mean_rank: float
    max_rank: int
    entries: int
    nbytes: int
    seconds: float


@dataclass(frozen=True)
class ProcessStats:
    """One MPI rank's share of the factorization: seconds by the paper's headings, and what it sent."""

    d1: float
    d2: float
    d3: float
    d1_communication: float
    d2_communication: float
    colouring: float
    other: float
    colours: int  # of the d1 clusters on level 0
    messages: int
    bytes_sent: int
    rows: int
    entries: int


@dataclass(frozen=True)
class Stats:
    """The settings that were used and what came of them; the same on every rank."""

    kind: str
    precision: str
    eps: float | None
    rank: int | None
    threads: int
    repairs: int  # diagonal blocks that had lost definiteness
    delayed: int  # unstable pivots passed to the next level
    null_pivots: int  # pivots at rounding level, replaced
    entries: int
    nbytes: int
    flops: float
    seconds: float
    levels: tuple[LevelStats, ...]
    processes: tuple[ProcessStats, ...]  # empty without a communicator
    algorithm: str = "lorasp"


def _caption(stats: Stats) -> str:
    rule = [f"{name}={value:g}" for name, value in (("eps", stats.eps), ("rank", stats.rank)) if value is not None]
    counts = {"repairs": stats.repairs, "delayed pivots": stats.delayed, "null pivots": stats.null_pivots}
    counts["ranks"] = len(stats.processes)
    notes = [f"{count:,} {name}" for name, count in counts.items() if count]
    return "hlorasp factorization: " + ", ".join(
        [stats.algorithm, stats.kind, f"{stats.precision} precision", *rule, *notes]
    )


def _cells(stats: Stats) -> list[list[str]]:
    def cost(part: LevelStats | Stats) -> list[str]:
        return [f"{part.nbytes / 1e6:,.2f} MB", f"{part.seconds:.3f} s"]

    rows = [["level", "clusters", "unknowns", "mean rank", "max rank", "memory", "time"]]
    for number, level in enumerate(stats.levels):
        counts = [f"{level.clusters:,}", f"{level.unknowns:,}", f"{level.mean_rank:.1f}", f"{level.max_rank:,}"]
        rows.append([str(number), *counts, *cost(level)])
    return [*rows, ["total", "", "", "", "", *cost(stats)]]


def text_table(stats: Stats) -> str:
    rows = _cells(stats)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([_caption(stats), *("  ".join(map(str.rjust, row, widths)) for row in rows)])


def html_table(stats: Stats) -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    head, *rows = _cells(stats)
    body = "".join(line(row, "td") for row in rows)
    return f"<table><caption>{escape(_caption(stats))}</caption><thead>{line(head, 'th')}</thead>{body}</table>"
