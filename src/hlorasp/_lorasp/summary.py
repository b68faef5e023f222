"""The statistics of a finished hierarchy."""

from .._base.stats import LevelStats, ProcessStats, Stats
from .._parallel.team import Team
from .account import Account
from .hierarchy import Hierarchy

_HEADINGS = "d1", "d2", "d3", "d1_communication", "d2_communication", "colouring"


def summarize(hierarchy: Hierarchy, team: Team) -> Stats:
    settings, account, levels = hierarchy.settings, hierarchy.account, _by_level(hierarchy.account, team)
    threads, seconds = team.max([hierarchy.pool.size, account.clock.elapsed])
    return Stats(
        kind=settings.kind,
        precision="single" if settings.single else "double",
        eps=settings.eps,
        rank=settings.options.rank,
        threads=int(threads),
        repairs=account.total("repairs"),
        delayed=account.total("delayed"),
        null_pivots=account.total("null_pivots"),
        entries=sum(level.entries for level in levels),
        nbytes=sum(level.nbytes for level in levels),
        flops=float(account.total("flops")),
        seconds=float(seconds),
        levels=levels,
        processes=() if team.comm is None else _by_process(hierarchy, team),
    )


def _by_level(account: Account, team: Team) -> tuple[LevelStats, ...]:
    largest = team.max([(entry.largest_rank, entry.seconds) for entry in account.entries])
    return tuple(
        LevelStats(
            one.clusters,
            one.unknowns,
            one.coarse / max(one.clusters, 1),
            int(rank),
            one.entries,
            one.nbytes,
            float(seconds),
        )
        for one, (rank, seconds) in zip((entry.totals for entry in account.entries), largest, strict=True)
    )


def _by_process(hierarchy: Hierarchy, team: Team) -> tuple[ProcessStats, ...]:
    clock, levels = hierarchy.account.clock, hierarchy.account.levels
    times = [clock.seconds[heading] for heading in _HEADINGS]
    times.append(clock.elapsed - sum(times))
    colours = sum(phase.name == "d1" for phase in hierarchy.plans[0].phases)
    entries = sum(run.values.size for level in levels for run in level.runs())
    counts = colours, *clock.traffic, len(levels[0].inputs), entries
    table = zip(team.gather(times).tolist(), team.gather(counts).tolist(), strict=True)
    return tuple(ProcessStats(*seconds, *numbers) for seconds, numbers in table)
