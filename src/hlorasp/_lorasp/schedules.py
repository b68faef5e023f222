"""The paper's two schedules for a level. They run the same steps in the same partial order, and give the same bits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._factor.clock import Clock
from .level import Elimination

if TYPE_CHECKING:
    from .mailbox import Mailbox

_WORK = {"d1": "d1", "d2": "d2", "far": "d3", "near": "d3"}
_WAIT = {name: "d1_communication" if name == "d1" else "d2_communication" for name in _WORK}


def run_level(work: Elimination, schedule: str, clock: Clock) -> None:
    team, phases = work.plan.graph.team, work.plan.phases
    if team.size == 1:
        with clock.timing("d3"):
            work.process(0)
        return
    from .mailbox import Mailbox

    mailbox = Mailbox(team, [phase.sources for phase in phases], work.unpack)
    (_bulk_synchronous if schedule == "bulk" else _asynchronous)(work, mailbox, clock)


def _process_and_send(work: Elimination, number: int, mailbox: Mailbox, clock: Clock) -> None:
    phase = work.plan.phases[number]
    with clock.timing(_WORK[phase.name]):
        work.process(number, mailbox.progress)
    with clock.timing(_WAIT[phase.name]):
        for rank, clusters in phase.sends.items():
            mailbox.post(work.pack(clusters, rank), rank)


def _bulk_synchronous(work: Elimination, mailbox: Mailbox, clock: Clock) -> None:
    """Algorithm 3: each colour of d1, then d2, then d3, each followed by a complete exchange."""
    for number, phase in enumerate(work.plan.phases):
        _process_and_send(work, number, mailbox, clock)
        with clock.timing(_WAIT[phase.name]):
            mailbox.wait_for(number)
            mailbox.flush()


def _asynchronous(work: Elimination, mailbox: Mailbox, clock: Clock) -> None:
    """Algorithm 4: d1 as soon as its records are in, else d2, and the far interior while neither is ready."""
    phases = work.plan.phases
    far = [phase.name for phase in phases].index("far")
    for number, phase in enumerate(phases):
        if len(phase.regions.clusters) and phase.name in ("d1", "d2"):
            busy = True
            while busy and not mailbox.has(number - 1):
                with clock.timing("d3"):
                    busy = work.process_some(far)
            with clock.timing("d1_communication"):
                mailbox.wait_for(number - 1)
        _process_and_send(work, number, mailbox, clock)
    with clock.timing("d2_communication"):
        mailbox.wait_for(len(phases) - 1)
        mailbox.flush()
