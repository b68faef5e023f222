"""The statistics of a finished dissection."""

from __future__ import annotations

import numpy as np

from .._base.stats import LevelStats, ProcessStats, Stats
from .._factor.choice import Choice
from .._factor.clock import Clock
from .._factor.factor import Level
from .._fronts.executor import Executor
from .._fronts.levels import LevelLog


def summarize(executor: Executor, log: LevelLog, levels: list[Level], kind: str, choice: Choice, clock: Clock) -> Stats:
    team, by_level = executor.team, _by_level(executor, log, levels)
    repairs, delayed, null = map(
        int, team.sum([executor.counts.repairs, executor.counts.delayed, executor.counts.null])
    )
    return Stats(
        kind=kind,
        precision="single" if choice.single else "double",
        eps=choice.eps,
        rank=None,
        threads=int(team.max(executor.pool.size)),
        repairs=repairs,
        delayed=delayed,
        null_pivots=null,
        entries=sum(level.entries for level in by_level),
        nbytes=sum(level.nbytes for level in by_level),
        flops=float(team.sum(executor.counts.flops)),
        seconds=float(team.max(clock.elapsed)),
        levels=by_level,
        processes=() if team.comm is None else _by_process(executor, log, levels, clock),
        algorithm="dissection",
    )


def _by_level(executor: Executor, log: LevelLog, levels: list[Level]) -> tuple[LevelStats, ...]:
    """A level that only `opens` is reported with the next."""
    sums, peaks = [[0] * 5], [[0.0, 0.0]]
    for pending, level in zip(log.levels, levels, strict=True):
        eliminated = len(level.inputs) - len(level.outputs)
        counts = pending.clusters, eliminated, int(pending.ranks.sum()), level.entries, level.nbytes
        sums[-1] = [total + count for total, count in zip(sums[-1], counts, strict=True)]
        peaks[-1] = [int(pending.ranks.max(initial=0)), peaks[-1][1] + pending.seconds]
        if not pending.opens:
            sums.append([0] * 5)
            peaks.append([0.0, 0.0])
    if executor.team.size > 1:
        sums, peaks = executor.team.sum(sums).tolist(), executor.team.max(np.array(peaks, float)).tolist()
    unknowns, result = sum(row[1] for row in sums), []
    for (clusters, eliminated, coarse, entries, nbytes), (largest, seconds) in zip(sums[:-1], peaks, strict=False):
        result.append(LevelStats(clusters, unknowns, coarse / max(clusters, 1), int(largest), entries, nbytes, seconds))
        unknowns -= eliminated
    return tuple(result)


def _by_process(executor: Executor, log: LevelLog, levels: list[Level], clock: Clock) -> tuple[ProcessStats, ...]:
    """The interior counts as d3, the compression as d2, and the fronts that ranks share as d1."""
    team, times = executor.team, [0.0] * 6
    for level in log.levels:
        times[("shared", "compression", "interior").index(level.heading)] += level.seconds
    times.append(max(clock.elapsed - sum(times), 0))
    counts = 0, *clock.traffic, len(levels[0].inputs), sum(level.entries for level in levels)
    table = zip(team.gather(times).tolist(), team.gather(counts).tolist(), strict=True)
    return tuple(ProcessStats(*seconds, *numbers) for seconds, numbers in table)
