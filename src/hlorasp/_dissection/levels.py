"""The compressed part: compress the interface, merge neighbouring subdomains, eliminate what lies between them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._analysis.scaled import Scaled
from .._base.types import Array, inverse_of, ranges, starts_of
from .._kernels.crew import Crew
from .._kernels.dissection.multifrontal import Eliminator
from .._kernels.dissection.subdomain import Subdomain
from .bottom import eliminate_interiors, renumber
from .compression import compress
from .interface import Interface, find_clusters, subdomain_keys
from .ordering import Ordering
from .parameters import PARAMETERS
from .stages import Chunk
from .tree import Tree, make_tree
from .workshop import PendingLevel, Workshop


def cut_into_subdomains(ordering: Ordering, largest: float, crew: Crew) -> tuple[Tree, Array, Array]:
    """The fronts of the subdomains of at most `largest` unknowns, and the node at which each subdomain ends.

    Also, for each two consecutive subdomains, the unknowns of the smallest part that holds both.
    """
    before = starts_of(ordering.nodes.sizes[ordering.order])
    splits = np.array(ordering.splits, np.int64).reshape(-1, 4)
    first, middle, separator, last = splits[before[splits[:, 3]] - before[splits[:, 0]] > largest].T
    inside = np.ones(len(ordering.order), bool)
    inside[ranges(separator, last - separator)] = inside[len(inside) - len(ordering.nodes.held) :] = False
    order, ahead = np.concatenate([ordering.order[inside], ordering.order[~inside]]), starts_of(inside)
    tree = make_tree(ordering.nodes, order, int(ahead[-1]), crew)
    return tree, np.append(ahead[middle], ahead[-1]), before[last] - before[first]


def first_size(scaled: Scaled) -> float:
    """The most unknowns in a subdomain when compression begins."""
    return float(min(PARAMETERS.first_subdomain, scaled.traits.unknowns / PARAMETERS.fewest_subdomains))


def due_merges(joined: Array, largest: float, scaled: Scaled) -> tuple[float, Array]:
    """The next size of the subdomains, and which neighbours are merged to reach it."""
    team = scaled.system.team
    smallest = -team.max(-joined.min(initial=scaled.traits.unknowns))
    largest = max(largest, smallest / 1.5) * PARAMETERS.growth
    later = team.sum(np.count_nonzero(joined > largest)) + team.size - 1
    return largest, joined <= largest if later >= PARAMETERS.last_merges else joined > 0


def eliminate_by_levels(ordering: Ordering, scaled: Scaled, eps: float, modes: Array | None, shop: Workshop) -> None:
    largest = first_size(scaled)
    tree, ends, joined = cut_into_subdomains(ordering, largest, Crew(shop.budget))
    subdomains = eliminate_interiors(tree, ends, scaled, shop)
    modes = None if modes is None else modes[tree.order]
    while len(shop.levels[-1].outputs):
        below, turns = shop.levels[-1], inverse_of(np.argsort(joined, kind="stable"))
        interface = find_clusters(subdomains, turns, subdomain_keys(subdomains, len(below.outputs)))
        modes = None if modes is None else modes[below.outputs[interface.inputs]]
        transforms, ranks = compress(subdomains, interface, eps, modes, shop)
        shop.require_hope()
        shop.report(0.7)

        largest, due = due_merges(joined, largest, scaled)
        subdomains, fronts = merge_neighbours(subdomains, np.where(due, turns, -1), interface, shop)
        joined, outputs = joined[~due], renumber(subdomains)
        shop.add_level(PendingLevel(interface.inputs, outputs, transforms, fronts, len(ranks), ranks, "compression"))


def merge_neighbours(
    subdomains: list[Subdomain], turns: Array, interface: Interface, shop: Workshop
) -> tuple[list[Subdomain], list[list[list[Chunk]]]]:
    """Merge subdomains i and i + 1 in the turn turns[i], unless that is -1. Returns the fronts by stage and task."""
    interior_in = np.repeat(interface.turns, interface.sizes)
    cuts = [0, *(1 + np.flatnonzero(turns < 0)).tolist(), len(subdomains)]
    groups = [range(first, last) for first, last in pairwise(cuts)]

    def work(eliminator: Eliminator, number: int) -> None:
        merged[number] = _merge_group(eliminator, groups[number], subdomains, turns, interior_in)

    merged = [subdomains[group.start] for group in groups]
    sizes = np.add.reduceat([len(subdomain.slots) for subdomain in subdomains], cuts[:-1])
    return merged, [shop.eliminate(work, range(len(groups)), len(interior_in), float((sizes**3.0).sum() / 10))]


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
