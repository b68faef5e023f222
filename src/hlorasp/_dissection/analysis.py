"""What depends on the pattern alone: the order of elimination and the tree of fronts."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._analysis.scaled import Scaled
from .._kernels.dissection.symbolic import width_of
from .._kernels.memory import Budget
from .._kernels.workspace import Workspace
from .._parallel.threads import Pool
from .ordering import Nodes, Ordering, by_dissection, by_least_fill, find_nodes
from .parameters import PARAMETERS
from .ranks.top import Top, analyse_top
from .subdomains import Subdomains, cut_into_subdomains, first_size
from .tree import Tree, make_tree


@dataclass(frozen=True, eq=False)
class Dissection:
    """On several ranks, the ordering and the tree are those of this rank's share."""

    ordering: Ordering
    tree: Tree  # of the exact elimination
    top: Top | None
    can_compress: bool
    _cuts: dict[float, Subdomains] = field(default_factory=dict)

    def subdomains(self, largest: float, space: Workspace) -> Subdomains:
        if largest not in self._cuts:
            self._cuts[largest] = cut_into_subdomains(self.ordering, largest, space)
        return self._cuts[largest]


def _is_solid_mesh(nodes: Nodes) -> bool:
    """With even degrees, and so wide that least fill would be tried in vain."""
    links = nodes.links
    if (
        len(links.indices) < PARAMETERS.least_fill_links / 10
        or np.diff(links.indptr).max() > 4 * len(links.indices) / links.nodes
    ):
        return False
    width = width_of(links.indptr, links.indices, links.nodes) * nodes.sizes.mean()
    return bool(width**3 > PARAMETERS.worth_dissecting * len(links.indices))


def analyse(scaled: Scaled, budget: Budget, pool: Pool, *, must_split: bool = False) -> Dissection:
    """Least fill first is the quicker ordering, and for a small or thin graph the better one."""
    team, top, space = scaled.system.team, None, Workspace(budget)
    if team.size > 1:
        top, scaled = analyse_top(scaled, budget, pool)
    nodes = find_nodes(scaled.pattern(), pool, None if top is None else top.keep, scaled.mates)
    found: list[tuple[Ordering, Tree]] = []
    cuts, largest = dict[float, Subdomains](), first_size(scaled.traits.unknowns)

    def add(ordering: Ordering) -> None:
        def cut() -> None:
            cuts[largest] = cut_into_subdomains(ordering, largest, Workspace(budget))
            cuts[largest].tree.boundaries(Workspace(budget))

        def whole() -> None:
            eliminated = len(ordering.order) - nodes.kept
            found.append((ordering, make_tree(nodes, ordering.order, eliminated, space, ordering.parts())))

        pool.map(lambda step: step(), [cut, whole] if must_split else [whole], 400.0 * links)

    links = team.sum(len(nodes.links.indices))
    if links <= PARAMETERS.least_fill_links and not must_split and not team.all(_is_solid_mesh(nodes)):
        add(by_least_fill(nodes, space))
    above = 0 if top is None else top.flops.sum()
    if not found or team.sum(found[0][1].flops.sum()) + above > PARAMETERS.worth_dissecting * links:
        add(by_dissection(nodes, budget, pool))
    ordering, tree = min(found, key=lambda one: team.sum(one[1].effort[-1])) if len(found) > 1 else found[0]
    return Dissection(ordering, tree, top, team.any(len(ordering.splits)), cuts)
