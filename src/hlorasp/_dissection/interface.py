"""The clusters of an interface: the unknowns that lie in the same subdomains. A face has two, and an edge more."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, inverse_of, starts_of
from .._parallel.halo import Halo

IDENTITY, TRIANGULAR, FULL = range(3)  # the forms of a cluster's transform, as in the kernels


@dataclass(frozen=True, eq=False)
class Side:
    """One subdomain's part of the interface."""

    slots: Array  # of its rows
    order: Array  # sorts its rows by slot
    places: Array  # the inverse of that
    clusters: Array  # ascending


@dataclass(frozen=True, eq=False)
class Link:
    """Ties the items of an array that belong to other ranks' clusters to their owners'. All ranks call."""

    items: Array | None = None
    halo: Halo | None = None

    def collect(self, values: Array) -> None:
        if self.halo is not None:
            self.halo.push(values[self.items], values)

    def spread(self, *arrays: Array) -> None:
        if self.halo is not None:
            for values in arrays:
                values[self.items] = self.halo.pull(values)


@dataclass(frozen=True, eq=False)
class Sharing:
    own: Array  # the clusters whose transforms this rank finds
    clusters: Link = Link()
    rows: Link = Link()
    blocks: Link = Link()
    tiles: Any = None  # stands in for the kernels, if several ranks hold the subdomain


class Parts(NamedTuple):
    """A flat array in which each subdomain has a block for each of its clusters. They are summed in a fixed order."""

    offsets: Array  # of the blocks
    firsts: Array  # each subdomain's first block
    starts: Array  # of each cluster's `sources`
    sources: Array  # the offsets, by cluster


@dataclass(frozen=True, eq=False)
class Interface:
    """A cluster has consecutive slots, and the clusters stand in the order in which they will be eliminated."""

    inputs: Array  # for each slot, its number before
    sizes: Array
    starts: Array
    offsets: Array  # of each cluster's square block in a flat array
    turns: Array  # of the merge that makes a cluster interior; -1 if it lies in one subdomain
    sides: list[Side]
    sharing: Sharing

    @cached_property
    def parts(self) -> Parts:
        clusters = np.concatenate([side.clusters for side in self.sides])
        offsets = starts_of(self.sizes[clusters] ** 2)
        firsts = starts_of(np.array([len(side.clusters) for side in self.sides]))
        starts = starts_of(np.bincount(clusters, minlength=len(self.sizes)))
        return Parts(offsets, firsts, starts, offsets[np.argsort(clusters, kind="stable")])

    def table(self, number: int, ranks: Array, forms: Array) -> Array:
        """A `Cluster` of the kernels for each of a subdomain's."""
        own, (offsets, firsts, _, _) = self.sides[number].clusters, self.parts
        tops, parts = starts_of(self.sizes[own])[:-1], offsets[firsts[number] : firsts[number + 1]]
        return np.column_stack([tops, self.sizes[own], self.offsets[own], ranks[own], forms[own], parts])

    def block(self, flat: Array, cluster: int) -> Array:
        size = self.sizes[cluster]
        return flat[self.offsets[cluster] : self.offsets[cluster + 1]].reshape(size, size).T

    def rows(self, cluster: int) -> slice:
        return slice(self.starts[cluster], self.starts[cluster + 1])


def subdomain_keys(subdomains: list[Any], count: int, seed: int = 0) -> Array:
    """For each of `count` slots, a hash of the set of its subdomains."""
    keys, marks = np.zeros(count, np.uint64), np.random.default_rng(seed).integers(1 << 63, size=len(subdomains))
    for subdomain, mark in zip(subdomains, marks.astype(np.uint64), strict=True):
        keys[subdomain.slots] += mark
    return keys


def find_clusters(
    subdomains: list[Any], turns: Array, keys: Array, shared: tuple[Array, Array] | None = None
) -> Interface:
    """Subdomains i and i + 1 become one in the turn turns[i].

    On several ranks, `shared` has for each slot a name, by which all sort a cluster alike, and the later turn in
    which other ranks' subdomains make it interior, or -1.
    """
    held, (lowest, highest) = [subdomain.slots for subdomain in subdomains], np.full((2, len(keys)), -1)
    for number in range(len(held)):
        highest[held[number]], lowest[held[-1 - number]] = number, len(held) - 1 - number
    _, leaders, labels, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    spans = np.column_stack([lowest[leaders], highest[leaders]])
    inner = np.where(spans[:, 0] < spans[:, 1], np.maximum.reduceat(np.append(turns, -1), spans.ravel())[::2], -1)
    inner = inner if shared is None else np.maximum(inner, shared[1][leaders])
    by_turn = np.argsort(inner, kind="stable")
    labels, sizes = inverse_of(by_turn)[labels], sizes[by_turn].astype(np.int64)
    inputs = np.lexsort((labels,) if shared is None else (shared[0], labels)).astype(np.int32)
    slot_of, sides = inverse_of(inputs), []
    for own in held:
        order = np.argsort(slot_of[own]).astype(np.int32)
        sides.append(Side(slot_of[own], order, inverse_of(order), np.unique(labels[own])))
    offsets = starts_of(sizes * sizes)
    return Interface(inputs, sizes, starts_of(sizes), offsets, inner[by_turn], sides, Sharing(np.arange(len(sizes))))
