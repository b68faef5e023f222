"""A fixed plan for reading entries that other ranks own, and for adding to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array, ranges, starts_of
from .team import Team


@dataclass(frozen=True, eq=False)
class Halo:
    team: Team
    offers: dict[int, Array]  # per rank, the local entries that it reads
    counts: Array  # per rank, how many of its entries this one reads; they arrive in rank order

    @classmethod
    def plan(cls, team: Team, offsets: Array, wanted: Array) -> Halo:
        """`wanted` holds global numbers, grouped by owner in rank order. This rank's own may be among them."""
        counts = np.bincount(owners_of(offsets, wanted), minlength=team.size)
        requests = {rank: wanted[part] - offsets[rank] for rank, part in _parts(counts).items()}
        return cls(team, team.exchange(requests, np.int32), counts)

    @classmethod
    def sending(cls, team: Team, targets: Array) -> Halo:
        """The halo that pulls each own entry to the rank that `targets` names for it."""
        offers = {rank: rows.astype(np.int32) for rank, rows in by_rank(targets, team.size).items()}
        counts = np.zeros(team.size, np.int64)
        for rank, count in team.exchange({rank: np.array([len(rows)]) for rank, rows in offers.items()}, "i8").items():
            counts[rank] = count[0]
        return cls(team, offers, counts)

    def pull(self, values: Array) -> Array:
        """The wanted rows of a distributed array."""
        out = np.empty((self.counts.sum(), *values.shape[1:]), values.dtype)
        outgoing = {rank: values.take(rows, axis=0) for rank, rows in self.offers.items()}
        self._deliver(outgoing, {rank: out[part] for rank, part in _parts(self.counts).items()})
        return out

    def pull_all(self, *arrays: Array) -> list[Array]:
        """`pull` for arrays with the same rows, in one message for each rank."""
        sent = np.concatenate([np.zeros(0, np.int32), *self.offers.values()])
        table = np.empty(len(sent), [("", array.dtype, array.shape[1:]) for array in arrays])
        fields = table.dtype.names or ()
        for field, array in zip(fields, arrays, strict=True):
            table[field] = array.take(sent, axis=0)
        parts = np.split(table, np.cumsum([len(rows) for rows in self.offers.values()]))
        table = self.deliver(dict(zip(self.offers, parts, strict=False)), self.counts, table.dtype)
        return [np.ascontiguousarray(table[field]) for field in fields]

    def extend_all(self, *arrays: Array) -> list[Array]:
        if self.team.size == 1:
            return list(arrays)
        return [np.concatenate(both) for both in zip(arrays, self.pull_all(*arrays), strict=True)]

    def extend(self, values: Array) -> Array:
        """This rank's rows followed by the wanted ones."""
        return values if self.team.size == 1 else np.concatenate([values, self.pull(values)])

    def push(self, values: Array, out: Array) -> None:
        """The transpose of `pull`: add each row to its owner's `out`, in rank order."""
        incoming = {rank: np.empty((len(rows), *out.shape[1:]), out.dtype) for rank, rows in self.offers.items()}
        self._deliver({rank: values[part] for rank, part in _parts(self.counts).items()}, incoming)
        for rank, rows in self.offers.items():
            out[rows] += incoming[rank]

    def push_back(self, values: Array, count: int) -> Array:
        """`push` into `count` rows of zeros: the inverse of `pull`, if that takes each row once."""
        out = np.zeros((count, *values.shape[1:]), values.dtype)
        self.push(np.ascontiguousarray(values), out)
        return out

    def pull_lists(self, starts: Array, *arrays: Array) -> tuple[Array, list[Array]]:
        """The same for a list per row: row i of each array is ``array[starts[i]:starts[i + 1]]``."""
        new_starts, items = self.of_lists(starts)
        return new_starts, [items.pull(array) for array in arrays]

    def of_lists(self, starts: Array, pulled: Array | None = None) -> tuple[Array, Halo]:
        """The starts of the wanted rows' lists, and the halo that pulls their items. Their lengths may be `pulled`."""
        lengths = np.diff(starts)
        new_starts = starts_of(self.pull(lengths) if pulled is None else pulled)
        offers = {rank: ranges(starts[rows], lengths[rows]) for rank, rows in self.offers.items()}
        counts = np.diff(new_starts[starts_of(self.counts)])
        return new_starts, Halo(self.team, {rank: rows for rank, rows in offers.items() if len(rows)}, counts)

    def subsets(self, wanted: list[Array]) -> list[Halo]:
        """A halo for each ascending list of the rows that this one pulls."""
        starts, size = starts_of(self.counts), self.team.size
        rows, labels = np.concatenate(wanted), np.repeat(np.arange(len(wanted)), [len(some) for some in wanted])
        owners = owners_of(starts, rows)
        table = np.column_stack([labels, rows - starts[owners]])
        asked = self.team.exchange({rank: table[part].ravel() for rank, part in by_rank(owners, size).items()}, "i4")
        offers: list[dict[int, Array]] = [{} for _ in wanted]
        for rank, pairs in asked.items():
            for label, part in _parts(np.bincount(pairs[::2])).items():
                offers[label][rank] = self.offers[rank][pairs[1::2][part]].astype(np.int32)
        return [
            Halo(self.team, some, np.diff(np.searchsorted(own, starts)))
            for some, own in zip(offers, wanted, strict=True)
        ]

    def pull_from(self, senders: Array, out: Array) -> None:
        """One half of `pull`: receive the rows of the marked ranks."""
        self._deliver({}, {rank: out[part] for rank, part in _parts(self.counts).items() if senders[rank]})

    def offer_to(self, readers: list[int], values: Array) -> None:
        """The other half: send these ranks their rows, in this order."""
        self._deliver({rank: values.take(self.offers[rank], axis=0) for rank in readers}, {})

    def deliver(self, outgoing: dict[int, Array], counts: Array, dtype: Any) -> Array:
        """Send flat arrays, and join those that come, which have these lengths."""
        out = np.empty(counts.sum(), dtype)
        outgoing = {rank: values for rank, values in outgoing.items() if len(values)}
        self._deliver(outgoing, {rank: out[part] for rank, part in _parts(counts).items()})
        return out

    def _deliver(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        if self.team.rank in outgoing:
            incoming = dict(incoming)
            incoming.pop(self.team.rank)[...] = outgoing.pop(self.team.rank)
        if outgoing or incoming:
            self.team.transfer(outgoing, incoming)


def owners_of(offsets: Array, numbers: Array) -> Array:
    return np.searchsorted(offsets, numbers, side="right") - 1


def by_rank(ranks: Array, size: int) -> dict[int, Array]:
    """Where each rank occurs in `ranks`."""
    order = np.argsort(ranks.astype(np.min_scalar_type(size)), kind="stable")  # narrow integers get a radix sort
    return {rank: order[part] for rank, part in _parts(np.bincount(ranks, minlength=size)).items()}


def _parts(counts: Array) -> dict[int, slice]:
    parts, at = {}, 0
    for rank in np.flatnonzero(counts).tolist():
        parts[rank] = slice(at, at := at + int(counts[rank]))
    return parts
