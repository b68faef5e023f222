"""SuiteSparse bundles: a tar archive with `name/name.mtx` or `name/name.rb`, and perhaps `name/name_b.mtx`."""

from __future__ import annotations

import io
import re
import tarfile
from collections.abc import Callable

from .contents import Contents
from .faults import Fault, damaged

_MATRIX_NAME = re.compile(r"(.+)\.(?:mtx|mm|rb|hb|mat|npz|[rcpi][urshz][ae])(?:\.gz|\.bz2|\.xz)?", re.IGNORECASE)


def matches(data: bytes) -> bool:
    return data[257:263] in (b"ustar\0", b"ustar ")


def read(data: bytes, read_member: Callable[[bytes], Contents]) -> Contents:
    members = _matrix_members(data)
    # Everything else in a bundle is called name_b, name_x, name_coord and so on.
    main = min(members, key=len, default=None)
    if main is None or not all(stem == main or stem.startswith(main + "_") for stem in members):
        found = ", ".join(member.name for member in members.values())[:200] or "no matrix file"
        raise Fault(f"expected one matrix in the archive, found {found}; unpack it and give the file itself")

    def load(member: tarfile.TarInfo) -> Contents:
        try:
            return read_member(data[member.offset_data : member.offset_data + member.size])
        except Fault as fault:
            raise Fault(fault.cause, fault.line, member.name) from None

    contents = load(members[main])
    rhs = load(members[main + "_b"]).matrix if main + "_b" in members else contents.rhs
    return Contents(f"tar bundle, {contents.format}", contents.matrix, rhs, advice=contents.advice)


def _matrix_members(data: bytes) -> dict[str, tarfile.TarInfo]:
    """The regular files with a matrix format's ending, by their path without it."""
    members = {}
    with damaged("tar archive"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        for member in archive:
            if member.size < 0:  # older versions of tarfile would go round in circles
                raise Fault("the tar archive is damaged: a member has a negative size")
            match = _MATRIX_NAME.fullmatch(member.name)
            hidden = member.name.rpartition("/")[2].startswith(".")  # macOS adds ._name beside each file
            if match and member.isfile() and not member.issparse() and not hidden:
                members[match[1]] = member
        # tarfile takes a missing or broken header for the end, which would lose the right-hand side in silence.
        if data[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
            raise Fault("the tar archive is damaged or cut short")
    return members
