"""A team on an MPI communicator.

Everything is built from non-blocking point-to-point messages. A waiting rank can therefore be called away at any
moment: a rank that fails tells all the others, they withdraw what is in flight, and all raise the same error.
"""

from __future__ import annotations

import builtins
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from .._base import errors
from .._base.types import Array
from .._host.cores import default_threads, share_of_host, usable_cores
from .._host.system import yield_processor
from .team import Team

MESSAGE_LIMIT = 1 << 28  # bytes; longer buffers are split, well within MPI's 32-bit counts

# A fast rank may fail in the next call while a slow one finishes this one, so calls alternate between two alarm tags.
ALARM, DATA, EXCHANGE, RECORD = 0, 2, 3, 4

_SPINS_BEFORE_SLEEP = 100


class _PeerFailed(Exception):
    pass


class MpiTeam(Team):
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank, self.size = comm.rank, comm.size
        self._among = range(self.size)
        self._private = comm.Dup()
        self._share = share_of_host(_masks_on_host(self._private))
        self._depth = self._calls = self._received = 0
        self._sent = np.zeros(self.size, np.int64)
        self._sends: list[MPI.Request] = []  # a request keeps its buffer alive
        self._receives: list[MPI.Request] = []
        self._parcels: dict[tuple[int, int], list[tuple[Array, MPI.Request]]] = {}  # by tag and source: their pieces

    def cores(self) -> int:
        return default_threads(self._share)

    def release(self) -> None:
        self._private.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        if self._private == MPI.COMM_NULL:
            raise ValueError("the communicator of this factorization has been freed")
        _check_calling_thread()
        self._depth += 1
        try:
            if self._depth > 1:
                yield
            else:
                yield from self._outermost()
        finally:
            self._depth -= 1

    @contextmanager
    def among(self, ranks: range) -> Iterator[None]:
        before, self._among = self._among, ranks
        try:
            yield
        finally:
            self._among = before

    def _outermost(self) -> Iterator[None]:
        self._calls += 1
        try:
            yield
            self.any(False)
            self.wait(self._sends)
        except _PeerFailed:
            raise self._recover(None) from None
        except BaseException as error:
            for rank in range(self.size):
                if rank != self.rank:
                    self.send(np.zeros(1, np.uint8), rank, ALARM + self._calls % 2)
            self._recover(error)
            raise

    def _recover(self, error: BaseException | None) -> BaseException:
        """Leave the communicator empty, and return a copy of the first failing rank's error."""
        comm, status = self._private, MPI.Status()
        for request in reversed(self._receives):  # newest first, lest a message meet a later receive
            if request:
                request.Cancel()
                request.Wait(status)
                self._received -= status.Is_cancelled()
        reports = comm.allgather(None if error is None else _report(error))
        expected = np.empty_like(self._sent)
        comm.Alltoall(self._sent, expected)
        for _ in range(int(expected.sum()) - self._received):
            comm.Mprobe(status=status).Recv(np.empty(status.Get_count(MPI.BYTE), np.uint8))
        MPI.Request.Waitall([request for pieces in self._parcels.values() for _, request in pieces] + self._sends)
        comm.Barrier()
        self._sends, self._receives, self._parcels, self._received = [], [], {}, 0
        self._sent[:] = 0
        failed = [rank for rank, report in enumerate(reports) if report is not None]
        name, message = reports[failed[0]]
        where = f"rank {failed[0]}" + (f" and {len(failed) - 1} more" if len(failed) > 1 else "")
        kind: type[BaseException] = getattr(errors, name, None) or getattr(builtins, name)
        return kind(f"{message} (on {where})")

    def send(self, values: Array, rank: int, tag: int) -> list[MPI.Request]:
        return [self._send_piece(piece, rank, tag) for piece in _pieces(values)]

    def post(self, values: Array, rank: int, tag: int) -> list[MPI.Request]:
        """Send a parcel, whose size the receiver need not know: it ends with the first piece that is not full."""
        end = [] if values.nbytes % MESSAGE_LIMIT else [np.zeros(0, np.uint8)]
        return [self._send_piece(piece, rank, tag) for piece in _pieces(values) + end]

    def _send_piece(self, piece: Array, rank: int, tag: int) -> MPI.Request:
        self._sends.append(self._private.Isend(piece, rank, tag))
        self._sent[rank] += 1
        self.messages += 1
        self.nbytes += piece.size
        return self._sends[-1]

    def accept(self, tag: int) -> list[tuple[int, Array]]:
        """The parcels that have arrived in full since the last call, with their senders. This never waits."""
        status, arrived = MPI.Status(), []
        while (message := self._private.Improbe(MPI.ANY_SOURCE, tag, status)) is not None:
            piece = np.empty(status.Get_count(MPI.BYTE), np.uint8)
            self._parcels.setdefault((tag, status.source), []).append((piece, message.Irecv(piece)))
            self._received += 1
        for key in [key for key in self._parcels if key[0] == tag]:
            while (parcel := _first_parcel(self._parcels[key])) is not None:
                arrived.append((key[1], parcel))
            if not self._parcels[key]:
                del self._parcels[key]
        return arrived

    def receive(self, values: Array, rank: int, tag: int) -> list[MPI.Request]:
        requests = []
        for piece in _pieces(values):
            requests.append(self._private.Irecv(piece, rank, tag))
            self._receives.append(requests[-1])
            self._received += 1
        return requests

    def check_alarm(self) -> None:
        if self._private.Iprobe(MPI.ANY_SOURCE, ALARM + self._calls % 2):
            raise _PeerFailed

    def wait_until(self, ready: Callable[[], bool]) -> None:
        spins = 0
        while not ready():
            self.check_alarm()
            spins += 1
            if self._share < 1 and spins > _SPINS_BEFORE_SLEEP:
                time.sleep(min(1e-3, 1e-6 * spins))
            else:
                yield_processor()
        self._sends = [request for request in self._sends if request]
        self._receives = [request for request in self._receives if request]

    def done(self, requests: list[MPI.Request]) -> bool:
        """Asking also moves all messages in flight along."""
        return MPI.Request.Testall(requests)

    def wait(self, requests: list[MPI.Request]) -> None:
        self.wait_until(lambda: self.done(requests))

    def transfer(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        requests = []
        for rank, values in incoming.items():
            requests += self.receive(values, rank, DATA)
        for rank, values in outgoing.items():
            requests += self.send(values, rank, DATA)
        self.wait(requests)

    def reduce(self, values: Array, operation: np.ufunc) -> Array:
        """By recursive doubling. Ranks beyond the largest power of two have a partner below it."""
        total, other = np.array(values, order="C"), np.empty(values.shape, values.dtype)
        ranks = self._among
        place, core = ranks.index(self.rank), 1 << (len(ranks).bit_length() - 1)
        if place >= core:
            self.transfer({ranks[place - core]: total}, {ranks[place - core]: other})
            return other
        beyond = ranks[place + core :: core]  # one or none
        for partner in beyond:
            self.transfer({}, {partner: other})
            operation(total, other, out=total)
        for bit in range(core.bit_length() - 1):
            partner = ranks[place ^ (1 << bit)]
            self.transfer({partner: total}, {partner: other})
            operation(*((other, total) if place >> bit & 1 else (total, other)), out=total)  # the same bits on both
        for partner in beyond:
            self.transfer({partner: total}, {})
        return total

    def exchange(self, outgoing: Mapping[int, Array], dtype: Any) -> dict[int, Array]:
        remote = {rank: np.ascontiguousarray(values, dtype) for rank, values in outgoing.items() if len(values)}
        own = {self.rank: remote.pop(self.rank)} if self.rank in remote else {}
        senders = np.zeros(len(self._among), np.int32)
        senders[[self._among.index(rank) for rank in remote]] = 1
        expected = self.reduce(senders, np.add)[self._among.index(self.rank)]
        sends = [request for rank, values in remote.items() for request in self.post(values, rank, EXCHANGE)]
        incoming = {rank: parcel.view(dtype) for rank, parcel in self._await_parcels(expected)}
        self.wait(sends)
        return dict(sorted((own | incoming).items()))

    def _await_parcels(self, count: int) -> list[tuple[int, Array]]:
        parcels: list[tuple[int, Array]] = []

        def ready() -> bool:
            parcels.extend(self.accept(EXCHANGE))
            return len(parcels) == count

        self.wait_until(ready)
        return parcels

    def collect(self, values: Array, offsets: Array) -> Array:
        whole = np.empty((offsets[self._branch.stop] - offsets[self.rank], *values.shape[1:]), values.dtype)
        whole[: len(values)] = values
        self.transfer({}, self._branches(whole, offsets))
        if self.rank:
            self.transfer({self.rank & (self.rank - 1): whole}, {})
        return whole[:0] if self.rank else whole

    def deal(self, whole: Array, offsets: Array) -> Array:
        if self.rank:
            whole = np.empty((offsets[self._branch.stop] - offsets[self.rank], *whole.shape[1:]), whole.dtype)
            self.transfer({}, {self.rank & (self.rank - 1): whole})
        self.transfer(self._branches(np.ascontiguousarray(whole), offsets), {})
        return whole[: offsets[self.rank + 1] - offsets[self.rank]]

    @property
    def _branch(self) -> range:
        """This rank and those below it in a binomial tree."""
        return range(self.rank, min(self.rank + (self.rank & -self.rank or self.size), self.size))

    def _branches(self, values: Array, offsets: Array) -> dict[int, Array]:
        """For each child, largest first, the part of this branch's `values` that belongs to its branch."""
        parts, last = {}, self._branch.stop
        for bit in reversed(range((len(self._branch) - 1).bit_length())):
            child = self.rank + (1 << bit)
            parts[child], last = values[offsets[child] - offsets[self.rank] : offsets[last] - offsets[self.rank]], child
        return parts


def _pieces(values: Array) -> list[Array]:
    if not values.flags.c_contiguous:
        raise ValueError("a message buffer must be contiguous")
    raw = values.reshape(-1).view(np.uint8)
    return [raw[at : at + MESSAGE_LIMIT] for at in range(0, raw.size, MESSAGE_LIMIT)]


def _first_parcel(pieces: list[tuple[Array, MPI.Request]]) -> Array | None:
    """Take it from the list, if all its pieces are there."""
    for count, (piece, request) in enumerate(pieces, 1):
        if not request.Test():
            break
        if piece.size < MESSAGE_LIMIT:
            parcel = piece if count == 1 else np.concatenate([part for part, _ in pieces[:count]])
            del pieces[:count]
            return parcel
    return None


def _report(error: BaseException) -> tuple[str, str]:
    kind = _portable_type(error)
    return kind.__name__, repr(error) if kind is RuntimeError else str(error)


def _portable_type(error: BaseException) -> type[BaseException]:
    """The nearest class that another rank can build from a message alone."""
    known = (errors.SingularMatrixError, errors.HloraspError, MemoryError, KeyboardInterrupt, TypeError, ValueError)
    if isinstance(error, OSError) and type(error).__module__ == "builtins":
        return type(error)
    return next((kind for kind in known if isinstance(error, kind)), RuntimeError)


def _masks_on_host(comm: MPI.Intracomm) -> list[set[int]]:
    """The usable cores of each rank on this host."""
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    masks: list[set[int]] = host.allgather(usable_cores())
    host.Free()
    return masks


def _check_calling_thread() -> None:
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED and not MPI.Is_thread_main():
        raise ValueError(
            "MPI's thread level is below MPI_THREAD_SERIALIZED, so only the thread that initialized it may use comm"
        )


@cache
def _attribute_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, team: team.release())


def cached_team(comm: MPI.Intracomm) -> MpiTeam:
    """One private duplicate per communicator, freed with it: MPI has only a few thousand to give."""
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise ValueError("comm must be an intracommunicator that this rank belongs to")
    _check_calling_thread()
    team = comm.Get_attr(_attribute_key())
    if not isinstance(team, MpiTeam):
        team = MpiTeam(comm)
        comm.Set_attr(_attribute_key(), team)
    return team
