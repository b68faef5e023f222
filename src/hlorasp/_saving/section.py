"""One rank's bytes: a checksum, a JSON tree, and the plain arrays that the tree points to."""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from .._base.types import Array

_HEAD = struct.Struct("<QQ")  # CRC-32 of all that follows it, bytes of JSON
_TYPES = ("<i4", "<i8", "<f4", "<f8", "<c8", "<c16")
_ALIGNMENT = 16


def pack(tree: Any) -> list[Array]:
    """The section as a list of byte arrays, most of them views of the factor."""
    parts: list[Array] = []
    size = 0

    def store(array: Array) -> dict[str, Any]:
        nonlocal size
        array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        reference = {"array": array.dtype.str, "shape": array.shape, "offset": size}
        parts.extend([array.reshape(-1).view(np.uint8), np.zeros(-array.nbytes % _ALIGNMENT, np.uint8)])
        size += array.nbytes + parts[-1].size
        return reference

    text = json.dumps(tree, default=store).encode()
    text += b" " * (-len(text) % _ALIGNMENT)
    checksum = zlib.crc32(_HEAD.pack(0, len(text))[8:] + text)
    for part in parts:
        checksum = zlib.crc32(part.data, checksum)
    return [np.frombuffer(_HEAD.pack(checksum, len(text)) + text, np.uint8), *parts]


def unpack(section: Array) -> Any:
    """The tree, its arrays being views of the section."""
    checksum, length = _HEAD.unpack(section[: _HEAD.size].tobytes().ljust(_HEAD.size, b"\xff"))
    if checksum != zlib.crc32(section[8:].data):
        raise ValueError("its checksum does not match")
    data = section[_HEAD.size + length :]

    def fetch(node: dict[str, Any]) -> Any:
        if "array" not in node:
            return node
        if node["array"] not in _TYPES or min(node["offset"], *node["shape"]) < 0:
            raise ValueError("an array has an impossible type or shape")
        dtype, at = np.dtype(node["array"]), node["offset"]
        array = data[at : at + dtype.itemsize * math.prod(node["shape"])].view(dtype).reshape(node["shape"])
        return np.require(array, dtype.newbyteorder("="), "A")

    return json.loads(section[_HEAD.size : _HEAD.size + length].tobytes(), object_hook=fetch)
