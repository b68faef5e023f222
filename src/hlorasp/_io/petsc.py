"""PETSc binary files: big-endian objects one after another, each beginning with a class number.

The file does not say which scalar type PETSc was built with. Its size follows from where the objects end, and
`_scalar_type` tells the two types of eight bytes apart.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .assemble import expand_pointers, floating, from_coordinates
from .choose import choose
from .contents import Contents, Dense, DenseOrSparse, Query, Sparse
from .faults import Fault

_VEC, _MAT = 1211214, 1211216
_CLASSES = range(1211211, 1211300)
_DENSE = -1  # in place of the number of entries
_ASYMMETRY = 1e-5  # that rounding may leave in the diagonal blocks of a symmetric matrix


@dataclass(frozen=True)
class _Object:
    shape: tuple[int, ...]
    structure: Dense | None  # of a sparse Mat: the length of each row, then the column of each entry
    scalars: memoryview


def matches(data: bytes) -> bool:
    return _index_size(data) is not None


def _index_size(data: bytes) -> int | None:
    return next((size for size in (4, 8) if int.from_bytes(data[:size], "big") in (_VEC, _MAT)), None)


def read(data: bytes, query: Query) -> Contents:
    index_size = _index_size(data)
    assert index_size is not None
    scalar_size = _scalar_size(memoryview(data), index_size)
    objects = _objects(memoryview(data), index_size, scalar_size)
    if not objects:
        raise _cut_short()
    scalar = _scalar_type(objects, scalar_size)
    format = f"PETSc binary (int{8 * index_size}, {scalar.name})"

    arrays = [_array(item, scalar) for item in objects]
    vectors = [array for array in arrays if isinstance(array, np.ndarray) and array.ndim == 1]
    if len(vectors) == len(arrays) and query.name is None:
        if len({len(vector) for vector in vectors}) > 1:
            raise Fault("the file holds vectors of different lengths; pick one by the name b, vec2, vec3 and so on")
        return Contents(format, rhs=np.column_stack(vectors))
    contents = choose(format, dict(zip(names_by_position(arrays), arrays, strict=True)), query)
    matrix = contents.matrix
    return replace(contents, block_triangle=isinstance(matrix, sp.coo_array) and _is_block_triangle(matrix))


def _is_block_triangle(matrix: Sparse) -> bool:
    """Whether it looks like symmetric storage in blocks, which the file does not record.

    That has the upper triangle of blocks, with its zeros. So the lowest entries give the size of a block.
    """
    size = int((matrix.row - matrix.col).max(initial=0)) + 1
    if matrix.shape[0] != matrix.shape[1] or size == 1 or matrix.shape[0] % size or matrix.nnz % size**2:
        return False
    above = matrix.col // size - matrix.row // size
    if (above < 0).any() or not matrix.data[above > 0].any():
        return False
    on = above == 0
    blocks = sp.csr_array((matrix.data[on], (matrix.row[on], matrix.col[on])), shape=matrix.shape)
    return bool(abs(blocks - blocks.T).max() <= _ASYMMETRY * abs(blocks).max())


def names_by_position(arrays: list[DenseOrSparse]) -> list[str]:
    """PETSc's examples store the matrix `A`, the right-hand side `b`, and then perhaps a starting guess."""
    matrices = [k for k, array in enumerate(arrays) if array.ndim == 2]
    vectors = [k for k, array in enumerate(arrays) if array.ndim == 1]
    names = {k: f"mat{count}" for count, k in enumerate(matrices, 1)}
    names |= {k: f"vec{count}" for count, k in enumerate(vectors, 1)}
    fitting = [k for k in vectors if not matrices or arrays[k].shape[0] == arrays[matrices[0]].shape[0]]
    names |= dict.fromkeys(matrices[:1], "A") | dict.fromkeys(fitting[:1], "b")
    return [names[k] for k in range(len(arrays))]


def _cut_short() -> Fault:
    return Fault("the PETSc file is damaged or cut short: its length does not match the sizes in its headers")


def _scalar_size(data: memoryview, index_size: int) -> int:
    """The size with which the first object ends where the file does, or where another object begins."""
    for size in (4, 8, 16):
        item, rest = _first_object(data, index_size, size)
        if item and (not rest or _integers(rest, index_size)[0] in _CLASSES):
            return size
    raise _cut_short()


def _integers(data: memoryview, index_size: int) -> list[int]:
    """The four integers that may make a header; zeros beyond the end."""
    return [int.from_bytes(data[k * index_size : (k + 1) * index_size], "big", signed=True) for k in range(4)]


def _first_object(data: memoryview, index_size: int, scalar_size: int) -> tuple[_Object | None, memoryview]:
    """A Mat or Vec, None if it does not fit, and the bytes after it."""
    kind, rows, columns, entries = _integers(data, index_size)
    shape = (rows,) if kind == _VEC else (rows, columns)
    sparse = kind == _MAT and entries != _DENSE
    indices, count = (rows + entries, entries) if sparse else (0, math.prod(shape))
    head_size = 2 * len(shape) * index_size
    start = head_size + indices * index_size
    end = start + count * scalar_size
    if min(shape) < 1 or count < 0 or end > len(data):
        return None, data
    structure = np.frombuffer(data, f">i{index_size}", indices, head_size) if sparse else None
    return _Object(shape, structure, data[start:end]), data[end:]


def _objects(data: memoryview, index_size: int, scalar_size: int) -> list[_Object] | None:
    """The Mat and Vec objects up to the first of another class; None if they do not fit the file."""
    objects: list[_Object] = []
    while data:
        kind, rows, *_ = _integers(data, index_size)
        if kind not in (_VEC, _MAT):
            return objects if kind in _CLASSES else None
        side_data = kind == _VEC and objects and len(objects[0].shape) == 2 and rows not in objects[0].shape
        if side_data and scalar_size > 4 and _objects(data, index_size, scalar_size // 2):
            return objects  # public files have real vectors appended to a complex system
        item, data = _first_object(data, index_size, scalar_size)
        if item is None:
            return None
        objects.append(item)
    return objects


def _array(item: _Object, scalar: np.dtype[np.generic]) -> DenseOrSparse:
    values = np.frombuffer(item.scalars, scalar)
    if item.structure is None:
        return floating(values).reshape(item.shape)
    height, width = item.shape
    pointers = np.concatenate([[0], np.cumsum(item.structure[:height], dtype=np.int64)])
    rows = expand_pointers(pointers, height, values.size)
    return from_coordinates(rows, item.structure[height:], values, (height, width))


def _scalar_type(objects: list[_Object], size: int) -> np.dtype[np.generic]:
    if size == 16:
        return np.dtype(">c16")
    sample = b"".join(item.scalars[: min(len(item.scalars) // 8 * 8, 1 << 20)] for item in objects[:16])
    first, second = np.frombuffer(sample, ">u4").reshape(-1, 2).T.astype(np.int64) & 0x7FFFFFFF  # without signs
    if size == 8:
        return np.dtype(">c8" if _are_single_pairs(first, second) else ">f8")
    if len(objects) == 1 and _are_halves_of_doubles(first, second):
        raise _cut_short()
    return np.dtype(">f4")


def _distance(words: Dense, others: Dense) -> Dense:
    """By how many powers of two each word, read as a float32, lies outside the range of the nonzero `others`."""
    exponents, range_ = words >> 23, others[others != 0] >> 23
    distance: Dense = np.maximum(range_.min() - exponents, exponents - range_.max())
    return distance


def _are_single_pairs(first: Dense, second: Dense) -> bool:
    """Whether pairs of words are complex64. Builds with float64 are far more common, so this needs evidence.

    The second word of a float64 is the tail of its mantissa: zero, or as a float32 of any magnitude at all. The
    second word of a complex64 is an imaginary part, comparable to the real parts.
    """
    if not second.any():
        return False
    if 2 * np.count_nonzero(second[first == 0] >> 23 > 64) > np.count_nonzero(second):
        return True  # purely imaginary entries, which as float64 would be subnormal
    if not first.any():
        return False
    tails = np.unique(second[second != 0])
    distance = _distance(tails, first)
    if tails.size >= 12:
        return bool(np.mean(distance <= 24) >= 0.9 and np.median(np.abs((tails >> 23) - 127)) <= 24)
    # A few tails can be comparable by chance, so they must also be short numbers like 0.5 or 3. A float32 widened
    # to float64 leaves only the first three bits.
    if (distance > 6).any():
        return False
    if not (tails & 0xFFFF).any() and (tails & 0x1FFFFFFF).any():
        return True
    # Misreading complex64 raises the ratios of its entries to the eighth power, so modest ratios settle it.
    if np.ptp(first[first != 0] >> 20) >= 12:
        warnings.warn(
            "the PETSc file is read as float64, but its bytes would also make sense as complex64", stacklevel=2
        )
    return False


def _are_halves_of_doubles(first: Dense, second: Dense) -> bool:
    """Whether what fits as float32 is a float64 file cut in the middle of its values."""
    if first.size < 2 or not first.all():
        return False
    return bool(np.mean((second == 0) | (_distance(second, first) > 30)) > 0.6 and np.ptp(first >> 23) <= 8)
