"""The tree of the ranks: a range of them is halved until one is left. Also the messages within one such group."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .._parallel.halo import Halo
from .._parallel.team import Team


def height(size: int) -> int:
    """The depth at which every rank is alone."""
    return (size - 1).bit_length()


def groups_at(size: int, depth: int) -> tuple[Array, Array]:
    """For each rank, the first rank of its group and the one behind the last."""
    ranks, first, last = np.arange(size), np.zeros(size, np.int64), np.full(size, size, np.int64)
    for _ in range(depth):
        middle = (first + last) // 2
        first, last = np.where(ranks < middle, first, middle), np.where(ranks < middle, middle, last)
    return first, last


def own_group(team: Team, depth: int) -> range:
    first, last = groups_at(team.size, depth)
    return range(first[team.rank], last[team.rank])


def common_depth(size: int, low: Array, high: Array) -> Array:
    """Of the smallest group that has both ranks."""
    depths = np.zeros(len(low), np.int64)
    for depth in range(1, height(size) + 1):
        first = groups_at(size, depth)[0]
        depths += first[low] == first[high]
    return depths


def grid_of(group: range, most: int) -> Array:
    """At most so many of the ranks, in a rectangle that is nearly square."""
    count = max(1, min(len(group), most))
    rows = math.isqrt(count)
    count -= count % rows
    return (group.start + np.arange(count) * len(group) // count).reshape(rows, -1)


def broadcast(team: Team, ranks: list[int], root: int, values: Array) -> None:
    """In place, down a binomial tree. Only these ranks call."""
    ranks = ranks[ranks.index(root) :] + ranks[: ranks.index(root)]
    place = ranks.index(team.rank)
    if place:
        team.transfer({}, {ranks[place & (place - 1)]: values})
    span = min(place & -place if place else len(ranks), len(ranks) - place)
    team.transfer({ranks[place + (1 << bit)]: values for bit in reversed(range((span - 1).bit_length()))}, {})


def deliver(team: Team, ranks: Array, *arrays: Array) -> list[Array]:
    """Send row i of each array to ranks[i]. Returns what arrives, in rank order."""
    return [*map(Halo.sending(team, ranks).pull, arrays)]
