"""The file: a preamble and one section per rank. Rank 0 does all reading and writing, a section at a time."""

from __future__ import annotations

import io
import os
import struct
from typing import IO

import numpy as np

from .._base.types import Array
from .._factor.factored import Factored
from .._io.atomic import atomic_write
from .._parallel.team import Team
from .decode import decode
from .encode import encode
from .section import pack, unpack

MAGIC, VERSION = b"HLORASP\0", 3
_PREAMBLE = struct.Struct("<8sII")  # magic, version, ranks; then a 64-bit size per section
_PIECE = 1 << 26  # bytes that rank 0 holds of another rank's section


def save(factored: Factored, path: str | os.PathLike[str]) -> None:
    team = factored.system.team
    with team.together():
        parts = pack(encode(factored))
        sizes = team.gather(sum(part.size for part in parts))
        if team.rank == 0:
            with atomic_write(path) as file:
                _write(file, parts, sizes, team)
        else:
            for piece in _pieces(np.concatenate(parts)):
                team.transfer({0: piece}, {})


def to_bytes(factored: Factored) -> bytes:
    if factored.system.team.size > 1:
        raise TypeError("a distributed factorization cannot be pickled; call save() on all ranks")
    parts, file = pack(encode(factored)), io.BytesIO()
    _write(file, parts, np.array([sum(part.size for part in parts)]), Team())
    return file.getvalue()


def _write(file: IO[bytes], parts: list[Array], sizes: Array, team: Team) -> None:
    file.write(_PREAMBLE.pack(MAGIC, VERSION, team.size) + sizes.astype("<u8").tobytes())
    for part in parts:
        file.write(part.data)
    for rank in range(1, team.size):
        for at in range(0, sizes[rank], _PIECE):
            piece = np.empty(min(_PIECE, sizes[rank] - at), np.uint8)
            team.transfer({}, {rank: piece})
            file.write(piece.data)


def _pieces(section: Array) -> list[Array]:
    return [section[at : at + _PIECE] for at in range(0, section.size, _PIECE)]


def load(path: str | os.PathLike[str], team: Team) -> Factored:
    with team.together():
        name = os.fspath(path)
        if team.rank:
            return _read(io.BytesIO(), team, name)
        with open(name, "rb") as file:
            return _read(file, team, name)


def from_bytes(data: bytes) -> Factored:
    return _read(io.BytesIO(data), Team(), "the pickle")


def _read(file: io.BufferedIOBase, team: Team, name: str) -> Factored:
    sizes = team.sum(_read_sizes(file, team.size, name) if team.rank == 0 else np.zeros(team.size, np.int64))
    section = np.empty(sizes[team.rank], np.uint8)
    if team.rank == 0:
        file.readinto(section.data)
        for rank in range(1, team.size):
            for at in range(0, sizes[rank], _PIECE):
                team.transfer({rank: np.frombuffer(file.read(min(_PIECE, sizes[rank] - at)), np.uint8)}, {})
    else:
        for piece in _pieces(section):
            team.transfer({}, {0: piece})
    try:
        return decode(unpack(section), team)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def _read_sizes(file: io.BufferedIOBase, ranks: int, name: str) -> Array:
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    magic, version, saved_ranks = _PREAMBLE.unpack(file.read(_PREAMBLE.size).ljust(_PREAMBLE.size, b"\xff"))
    if magic != MAGIC:
        raise ValueError(f"{name} is not a factorization saved by hlorasp")
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"{name} has format version {version}, but this hlorasp reads up to {VERSION}; it is newer or damaged"
        )
    table = 8 * saved_ranks
    sizes = np.frombuffer(file.read(table), "<u8").tolist() if _PREAMBLE.size + table <= length else []
    if _PREAMBLE.size + table + sum(sizes) != length:
        raise ValueError(f"{name} is damaged: its length of {length:,} bytes is not the one it announces")
    if saved_ranks != ranks:
        raise ValueError(f"{name} was saved on {saved_ranks} ranks and must be loaded on as many, not on {ranks}")
    return np.array(sizes, np.int64)
