"""A square sparse matrix or graph, distributed by blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, starts_of
from .._kernels import sparse
from .halo import Halo, owners_of
from .team import Team
from .threads import Pool

_GRAIN = 250_000  # entries
LARGEST_INDEX = np.iinfo(np.int32).max - 2


@dataclass(frozen=True, eq=False)
class Numbering:
    """Local numbers for distributed items: this rank's own first, then the ghosts in global order."""

    offsets: Array  # of each rank's items in the global numbering
    ghosts: Array
    halo: Halo

    @classmethod
    def of(cls, team: Team, offsets: Array, used: Array) -> Numbering:
        """The numbering whose ghosts are the remote items among the global numbers `used`."""
        first, last = offsets[team.rank : team.rank + 2]
        ghosts = np.unique(used[(used < first) | (used >= last)] if team.size > 1 else used[:0]).astype(np.int64)
        if last - first + len(ghosts) > LARGEST_INDEX:
            raise ValueError(f"one process takes at most {LARGEST_INDEX:,} unknowns; spread the rows over more ranks")
        return cls(offsets, ghosts, Halo.plan(team, offsets, ghosts))

    @property
    def team(self) -> Team:
        return self.halo.team

    @property
    def first(self) -> int:
        return int(self.offsets[self.team.rank])

    @property
    def own(self) -> int:
        return int(self.offsets[self.team.rank + 1]) - self.first

    @property
    def known(self) -> int:
        return self.own + len(self.ghosts)

    @property
    def total(self) -> int:
        return int(self.offsets[-1])

    def own_names(self) -> Array:
        return np.arange(self.first, self.first + self.own)

    def names(self) -> Array:
        """The global number of each local one."""
        return np.concatenate([self.own_names(), self.ghosts])

    def to_local(self, names: Array) -> Array:
        """Local numbers; -1 for an item that is neither owned nor a ghost."""
        local, remote = _split_names(self.team, self.offsets, names)
        if len(remote):
            at = np.searchsorted(self.ghosts, names[remote])
            local[remote] = np.where(np.append(self.ghosts, -1)[at] == names[remote], self.own + at, -1)
        return local


def _split_names(team: Team, offsets: Array, names: Array) -> tuple[Array, Array]:
    """Local numbers, which are right for this rank's own items, and where the other items are among `names`."""
    if team.size == 1:
        return names.astype(np.int32, copy=False), np.zeros(0, np.int64)
    first, last = offsets[team.rank : team.rank + 2].tolist()
    narrow = names.dtype == np.int32 and last <= LARGEST_INDEX
    local = np.subtract(names, first, dtype=np.int32 if narrow else np.int64)
    remote = np.flatnonzero(local.view(np.uint32 if narrow else np.uint64) >= last - first)
    return local.astype(np.int32, copy=False), remote


def send_to_owners(numbering: Numbering, names: Array, *arrays: Array) -> list[Array]:
    """Send item i of `names` and of each array to the owner of names[i]; return what arrives, in rank order."""
    halo = Halo.sending(numbering.team, owners_of(numbering.offsets, names))
    return [halo.pull(values) for values in (names, *arrays)]


@dataclass(frozen=True, eq=False)
class Rows:
    """This rank's rows in CSR form, with local column numbers."""

    indptr: Array  # int64
    indices: Array  # int32
    data: Array
    numbering: Numbering

    @classmethod
    def from_global(cls, team: Team, offsets: Array, indptr: Array, columns: Array, data: Array) -> Rows:
        local, remote = _split_names(team, offsets, columns)
        names, total = columns[remote], int(offsets[-1])
        if len(names) > total:  # in so poor a layout, a table of all columns is smaller and quicker than sorting
            numbering, table = Numbering.of(team, offsets, np.flatnonzero(np.bincount(names))), np.empty(total, "i4")
            table[numbering.names()] = np.arange(numbering.known)
            local[remote] = table[names]
        else:
            numbering = Numbering.of(team, offsets, names)
            if len(remote):
                local[remote] = numbering.to_local(names)
        return cls(indptr.astype(np.int64, copy=False), local, data, numbering)

    @classmethod
    def from_scipy(cls, team: Team, offsets: Array, matrix: Any) -> Rows:
        return cls.from_global(team, offsets, matrix.indptr, matrix.indices, matrix.data)

    @property
    def team(self) -> Team:
        return self.numbering.team

    @property
    def count(self) -> int:
        return len(self.indptr) - 1

    @property
    def nbytes(self) -> int:
        return self.indptr.nbytes + self.indices.nbytes + self.data.nbytes

    @property
    def grain(self) -> int:
        """The rows that are worth a piece of `Pool.over_rows`."""
        return 1 + _GRAIN * self.count // (len(self.indices) + 4 * self.count + 1)

    def with_data(self, data: Array) -> Rows:
        return replace(self, data=data)

    def row_of_entries(self) -> Array:
        return np.repeat(np.arange(self.count, dtype=np.int32), np.diff(self.indptr))

    def local(self) -> Any:
        """A SciPy view with local column numbers."""
        indptr = self.indptr.astype(np.int32) if len(self.indices) <= LARGEST_INDEX else self.indptr
        return sp.csr_array((self.data, self.indices, indptr), shape=(self.count, self.numbering.known))

    def to_scipy(self) -> Any:
        """With global column numbers, sorted if the rows came from a sorted matrix. It may share this one's arrays."""
        if self.team.size == 1:
            return self.local()
        columns = self.numbering.names()[self.indices]
        return sp.csr_array((self.data, columns, self.indptr), shape=(self.count, self.numbering.total))

    def select(self, keep: Array) -> Rows:
        """Only the marked entries."""
        return Rows(starts_of(keep)[self.indptr], self.indices[keep], self.data[keep], self.numbering)

    def moved(self, halo: Halo, offsets: Array, new_names: Array) -> Rows:
        """The rows that `halo` pulls, in a new layout. `new_names` renumbers this rank's old columns."""
        names = self.numbering.halo.extend(new_names.astype(np.int32 if offsets[-1] <= LARGEST_INDEX else np.int64))
        indptr, local = starts_of(halo.pull(np.diff(self.indptr))), self.local()
        counts, pieces = (
            np.diff(indptr[starts_of(halo.counts)]),
            {rank: local[rows] for rank, rows in halo.offers.items()},
        )
        data = halo.deliver({rank: piece.data for rank, piece in pieces.items()}, counts, self.data.dtype)
        columns = halo.deliver({rank: names[pieces.pop(rank).indices] for rank in halo.offers}, counts, names.dtype)
        return self._sorted(offsets, indptr, columns, data)

    def with_columns_renamed(self, new_names: Array) -> Rows:
        columns = self.numbering.halo.extend(new_names)[self.indices]
        return self._sorted(self.numbering.offsets, self.indptr, columns, self.data.copy())

    def _sorted(self, offsets: Array, indptr: Array, columns: Array, data: Array) -> Rows:
        narrow = columns.dtype == np.int32 and len(data) <= LARGEST_INDEX  # or SciPy widens the columns
        matrix = sp.csr_array(
            (data, columns, indptr.astype(np.int32) if narrow else indptr),
            shape=(len(indptr) - 1, self.numbering.total),
        )
        matrix.sort_indices()
        return Rows.from_scipy(self.team, offsets, matrix)

    def collected(self) -> Rows:
        """All rows on rank 0 and none elsewhere, each rank as a team of one."""
        team, entries = self.team, self.team.offsets(len(self.indices))
        indptr = starts_of(team.collect(np.diff(self.indptr), self.numbering.offsets))
        columns, data = (team.collect(values, entries) for values in (self.numbering.names()[self.indices], self.data))
        return Rows.from_global(Team(), np.array([0, len(indptr) - 1]), indptr, columns, data)

    def dealt(self, team: Team, offsets: Array) -> Rows:
        """The inverse of `collected`, into any layout."""
        indptr = starts_of(team.deal(np.diff(self.indptr), offsets))
        entries = team.offsets(indptr[-1])
        return Rows.from_global(team, offsets, indptr, team.deal(self.indices, entries), team.deal(self.data, entries))

    def transposed(self) -> Rows:
        team, numbering, own = self.team, self.numbering, self.count
        flipped = self.local().tocsc()
        if team.size == 1:
            return Rows(flipped.indptr.astype(np.int64), numbering.to_local(flipped.indices), flipped.data, numbering)
        starts, end = flipped.indptr[: own + 1].astype(np.int64), flipped.indptr[own]
        names = flipped.indices + (np.int32 if numbering.total <= LARGEST_INDEX else np.int64)(numbering.first)
        ghosts = np.repeat(numbering.ghosts, np.diff(flipped.indptr[own:]))
        rows, columns, data = send_to_owners(numbering, ghosts, names[end:], flipped.data[end:])
        order = np.argsort(rows, kind="stable")  # the columns of each row have arrived in their order
        rows, columns, data = rows[order] - numbering.first, columns[order], data[order]
        places = starts[rows + (columns > numbering.first)]  # before the own columns, or behind them
        starts = starts + starts_of(np.bincount(rows, minlength=own))
        columns, data = np.insert(names[:end], places, columns), np.insert(flipped.data[:end], places, data)
        return Rows.from_global(team, numbering.offsets, starts, columns, data)

    def multiply(self, x: Array, pool: Pool, out: Array | None = None) -> Array:
        out = np.empty_like(x) if out is None else out
        sparse.multiply(self, self.numbering.halo.extend(x), out)
        return out

    def row_norms(self, pool: Pool, column_scale: Array | None = None, *, summed: bool = False) -> Array:
        """The largest, or the sum, of ``|a_ij| column_scale[j]`` in each row."""
        out = np.empty(self.count)
        scale = None if column_scale is None else self.numbering.halo.extend(column_scale)
        sparse.row_norms(self, scale, summed, out)
        return out
