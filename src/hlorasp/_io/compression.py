"""Decompression in memory, with a bound on how far a small file may grow."""

from __future__ import annotations

import importlib
import io
import re
import zlib

from .faults import Fault, damaged

# Regular matrices shrink by up to about 100 times; deflate reaches 1000 on a run of one byte.
_FREE_BYTES = 64 << 20
_RATIO = 250
_STEP = 1 << 20

# The modules are imported on demand, because Python can be built without bz2 and lzma.
_WRAPPERS = (
    ("gzip", "gzip", re.compile(rb"\x1f\x8b")),
    ("bzip2", "bz2", re.compile(rb"BZh[1-9]")),
    ("xz", "lzma", re.compile(rb"\xfd7zXZ\0")),
)


class Allowance:
    """The bytes that one file may still expand to, shared by all its layers and members."""

    def __init__(self, file_size: int) -> None:
        self._left = _FREE_BYTES + _RATIO * file_size

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise _too_large()


def _too_large() -> Fault:
    return Fault(f"the compressed data expands more than {_RATIO} times; if you trust it, store it uncompressed")


def _check_ratio(produced: int, consumed: int) -> None:
    """Stop as soon as the stream is out of proportion, long before a large file's allowance is used up."""
    if produced > _FREE_BYTES + _RATIO * consumed:
        raise _too_large()


def unwrap(data: bytes, allowance: Allowance) -> tuple[bytes, str | None]:
    """Undo one layer of gzip, bzip2 or xz. Return the content and the method, None if there was no layer."""
    for method, module, magic in _WRAPPERS:
        if magic.match(data):
            opener = importlib.import_module(module).open
            packed, content = io.BytesIO(data), io.BytesIO()
            with damaged(f"{method} stream"), opener(packed) as stream:
                while piece := stream.read(_STEP):
                    allowance.spend(content.write(piece))
                    _check_ratio(content.tell(), packed.tell())
            return content.getvalue(), method
    return data, None


def inflate(data: memoryview, allowance: Allowance) -> bytes:
    """The content of a zlib stream."""
    decoder, content = zlib.decompressobj(), io.BytesIO()
    step = _STEP // 256  # deflate cannot turn this into more than a few MiB
    with damaged("compressed data"):
        for start in range(0, len(data), step):
            allowance.spend(content.write(decoder.decompress(data[start : start + step])))
            _check_ratio(content.tell(), start + step)
            if decoder.eof:
                return content.getvalue()
    raise Fault("the compressed data is cut short")
