"""The subdomains with which a compression begins."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, ranges, starts_of
from .._kernels.workspace import Workspace
from .ordering import Ordering
from .parameters import PARAMETERS
from .tree import Tree, make_tree


class Subdomains(NamedTuple):
    tree: Tree  # the fronts of their interiors
    ends: Array  # the node at which each ends
    joined: Array  # for each two consecutive ones, the unknowns of the smallest part that holds both


def first_size(unknowns: int) -> float:
    """The most unknowns in a subdomain when compression begins."""
    return float(min(PARAMETERS.first_subdomain, unknowns / PARAMETERS.fewest_subdomains))


def cut_into_subdomains(ordering: Ordering, largest: float, space: Workspace) -> Subdomains:
    """Of at most `largest` unknowns."""
    before = starts_of(ordering.nodes.sizes[ordering.order])
    splits = np.array(ordering.splits, np.int64).reshape(-1, 4)
    first, middle, separator, last = splits[before[splits[:, 3]] - before[splits[:, 0]] > largest].T
    inside = np.ones(len(ordering.order), bool)
    inside[ranges(separator, last - separator)] = inside[len(inside) - len(ordering.nodes.held) :] = False
    order, ahead = np.concatenate([ordering.order[inside], ordering.order[~inside]]), starts_of(inside)
    ends = np.append(ahead[middle], ahead[-1])
    parts = np.column_stack([np.append(0, ends[:-1]), ends]).astype(np.int32)
    tree = make_tree(ordering.nodes, order, int(ends[-1]), space, parts)
    return Subdomains(tree, ends, before[last] - before[first])
