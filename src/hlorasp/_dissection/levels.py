"""The compressed part: compress the interface, merge neighbouring subdomains, eliminate what lies between them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._analysis.scaled import Scaled
from .._base.types import Array, inverse_of
from .._factor.choice import Choice, Hopeless
from .._fronts.executor import Executor
from .._fronts.levels import Chunk, LevelLog, PendingLevel
from .._kernels.dissection.multifrontal import Eliminator
from .._kernels.dissection.subdomain import Subdomain
from .._kernels.workspace import Workspace
from .analysis import Dissection
from .bottom import eliminate_interiors, renumber
from .compression import compress
from .interface import Interface, find_clusters, subdomain_keys
from .parameters import PARAMETERS
from .subdomains import first_size


def due_merges(joined: Array, largest: float, scaled: Scaled) -> tuple[float, Array]:
    """The next size of the subdomains, and which neighbours are merged to reach it."""
    team = scaled.system.team
    smallest = -team.max(-joined.min(initial=scaled.traits.unknowns))
    largest = max(largest, smallest / 1.5) * PARAMETERS.growth
    later = team.sum(np.count_nonzero(joined > largest)) + team.size - 1
    return largest, joined <= largest if later >= PARAMETERS.last_merges else joined > 0


def require_hope(choice: Choice, executor: Executor) -> None:
    """Collective."""
    if executor.team.sum(executor.counts.flops) > choice.most_flops:
        raise Hopeless("cost more than an exact factor")


def eliminate_by_levels(
    dissection: Dissection, scaled: Scaled, choice: Choice, modes: Array | None, executor: Executor, log: LevelLog
) -> None:
    largest, eps = first_size(scaled.traits.unknowns), choice.eps or 0.0
    tree, ends, joined = dissection.subdomains(largest, Workspace(executor.budget))
    subdomains = eliminate_interiors(tree, ends, scaled, executor, log)
    modes = None if modes is None else modes[tree.order]
    while len(log.levels[-1].outputs):
        below, turns = log.levels[-1], inverse_of(np.argsort(joined, kind="stable"))
        interface = find_clusters(subdomains, turns, subdomain_keys(subdomains, len(below.outputs)))
        modes = None if modes is None else modes[below.outputs[interface.inputs]]
        transforms, ranks = compress(subdomains, interface, eps, modes, executor)
        require_hope(choice, executor)
        log.report(0.7)

        largest, due = due_merges(joined, largest, scaled)
        subdomains, fronts = merge_neighbours(subdomains, np.where(due, turns, -1), interface, executor)
        joined, outputs = joined[~due], renumber(subdomains)
        log.add(PendingLevel(interface.inputs, outputs, transforms, fronts, len(ranks), ranks, "compression"))


def merge_neighbours(
    subdomains: list[Subdomain], turns: Array, interface: Interface, executor: Executor
) -> tuple[list[Subdomain], list[list[list[Chunk]]]]:
    """Merge subdomains i and i + 1 in the turn turns[i], unless that is -1. Returns the fronts by stage and task."""
    interior_in = np.repeat(interface.turns, interface.sizes)
    cuts = [0, *(1 + np.flatnonzero(turns < 0)).tolist(), len(subdomains)]
    groups = [range(first, last) for first, last in pairwise(cuts)]

    def work(eliminator: Eliminator, number: int) -> None:
        merged[number] = _merge_group(eliminator, groups[number], subdomains, turns, interior_in)

    merged = [subdomains[group.start] for group in groups]
    sizes = np.add.reduceat([len(subdomain.slots) for subdomain in subdomains], cuts[:-1])
    return merged, [executor.eliminate(work, range(len(groups)), len(interior_in), float((sizes**3.0).sum() / 10))]


def _merge_group(
    eliminator: Eliminator, group: range, subdomains: list[Subdomain], turns: Array, interior_in: Array
) -> Subdomain:
    if len(group) == 1 and len(subdomains) > 1:
        return subdomains[group.start]
    children, turn = [subdomains[0]], 0
    if len(group) > 1:
        middle = group.start + 1 + int(np.argmax(turns[group.start : group.stop - 1]))
        halves = range(group.start, middle), range(middle, group.stop)
        children = [_merge_group(eliminator, half, subdomains, turns, interior_in) for half in halves]
        turn = turns[middle - 1]
    slots = np.unique(np.concatenate([child.slots[child.delayed :] for child in children]))
    inner = interior_in[slots] <= turn
    return eliminator.merge(children, slots[inner], slots[~inner])
