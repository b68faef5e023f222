"""Charge the work of a factorization to the clocks of simulated ranks, and read those after each stage."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

from hlorasp._dissection.ranks import separators
from hlorasp._fronts.executor import Executor
from hlorasp._fronts.levels import LevelLog
from hlorasp._lorasp.account import Account
from hlorasp._lorasp.level import Elimination
from hlorasp._parallel.rows import Rows

from .simulation import SimulatedRank


@dataclass(frozen=True)
class Reading:
    """Of one rank, since the start."""

    seconds: float
    path: float
    flops: float
    messages: int
    nbytes: int
    reductions: int


def end_stage(rank: SimulatedRank) -> Reading:
    rank.work(seconds=rank.machine.python_per_stage)
    return Reading(rank.seconds, rank.path, rank.flops, rank.messages, rank.nbytes, rank.reductions)


@contextmanager
def tallying_lorasp() -> Iterator[defaultdict[int, list[Reading]]]:
    """Yield each rank's readings at the start of each level. Only the bulk schedule keeps the phases apart."""
    readings: defaultdict[int, list[Reading]] = defaultdict(list)
    begin, process, coarse_matrix = Elimination.__init__, Elimination.process, Elimination.coarse_matrix
    unpack, collected, share = Elimination.unpack, Rows.collected, Account.share

    def counted_begin(work: Any, plan: Any, *arguments: Any) -> None:
        readings[plan.graph.team.rank].append(end_stage(plan.graph.team))
        begin(work, plan, *arguments)

    def counted_phase(work: Any, number: int, *arguments: Any) -> None:
        before, phase = work.flops, work.plan.phases[number]
        process(work, number, *arguments)
        clusters = len(phase.regions.clusters)
        work.plan.graph.team.work(work.flops - before, clusters)

    def counted_delivery(work: Any, *arguments: Any) -> None:
        before = work.flops
        unpack(work, *arguments)
        work.plan.graph.team.work(work.flops - before)

    def counted_assembly(work: Any, *arguments: Any) -> Any:
        before, matrix = work.flops, coarse_matrix(work, *arguments)
        work.plan.graph.team.work(work.flops - before)
        return matrix

    def counted_sharing(account: Any, matrix: Any, *arguments: Any) -> bool:
        readings[matrix.numbering.team.rank].append(end_stage(matrix.numbering.team))
        return share(account, matrix, *arguments)

    def counted_collection(graph: Any) -> Rows:
        whole = collected(graph)
        graph.team.work(seconds=len(whole.indices) * graph.team.machine.per_link)
        return whole

    with (
        patch.multiple(Elimination, __init__=counted_begin, process=counted_phase, coarse_matrix=counted_assembly),
        patch.object(Elimination, "unpack", counted_delivery),
        patch.object(Account, "share", counted_sharing),
        _charging_tasks(),
        patch.object(Rows, "collected", counted_collection),
    ):
        yield readings


def _charged(rank: Any, work: Any, space: Any, task: Any) -> Any:
    """The ranks of a shared front exchange messages within one task, so each is charged before it sends."""
    paid = space.flops

    def settle() -> None:
        nonlocal paid
        rank.work(space.flops - paid)
        paid = space.flops

    def transfer(*arguments: Any) -> None:
        settle()
        SimulatedRank.transfer(rank, *arguments)

    with patch.object(rank, "transfer", transfer):
        result = work(space, task)
    settle()
    return result


def _charging_tasks() -> AbstractContextManager[Any]:
    map = Executor.map

    def counted_tasks(executor: Any, work: Any, *rest: Any) -> Any:
        return map(executor, partial(_charged, executor.team, work), *rest)

    return patch.object(Executor, "map", counted_tasks)


@contextmanager
def tallying_dissection() -> Iterator[defaultdict[int, list[Reading]]]:
    """Yield each rank's readings after the analysis and each level. The ordering within a rank is not charged."""
    readings: defaultdict[int, list[Reading]] = defaultdict(list)
    begin, add_level = Executor.__init__, LevelLog.add
    own = threading.local()  # each rank is a thread
    send_band = separators._send_band

    def counted_begin(executor: Any, *arguments: Any) -> None:
        begin(executor, *arguments)
        own.team = executor.team
        readings[own.team.rank].append(end_stage(own.team))

    def counted_level(log: Any, level: Any) -> None:
        add_level(log, level)
        own.team.work(clusters=len(level.ranks))
        if not level.opens:
            readings[own.team.rank].append(end_stage(own.team))

    def counted_band(graph: Any, *arguments: Any) -> Any:
        table, neighbours = send_band(graph, *arguments)
        graph.rows.team.work(seconds=len(neighbours) * graph.rows.team.machine.per_link)
        return table, neighbours

    with (
        patch.object(Executor, "__init__", counted_begin),
        patch.object(LevelLog, "add", counted_level),
        _charging_tasks(),
        patch.object(separators, "_send_band", counted_band),
    ):
        yield readings
