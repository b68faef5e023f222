"""Matrix Market files.

SciPy's parser is fast, but it reads `1,5` as 1 and `1.5D+02` as 1.5, ignores surplus columns, and can crash on a last
line with no line end. So it gets only lines that were checked here, under a header written here.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import scipy.io
from scipy.sparse import coo_array

from .assemble import check_shape, mirrored, sparse_array_option
from .contents import Contents, Dense, Sparse
from .faults import Fault, quoted
from .plain_lines import count_plain_lines
from .text import content, data_lines, not_a_number, respelled

_BANNER = re.compile(rb"^[ \t]*(?:%%[ \t]*|%)matrix ?market\b(.*)\n", re.IGNORECASE | re.MULTILINE)
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_BANNER_WORDS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    tuple(_VALUES_PER_ENTRY),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
_BLOCK = 1 << 17  # bytes checked at a time, few enough to stay in cache
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


@dataclass(frozen=True)
class _Header:
    description: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    indices: int  # numbers on each line: 2 for a sparse matrix, 1 for a sparse vector, 0 for an array
    values: int  # and after them: 0 for a pattern, 1 if real, 2 if complex
    end: int  # offset of the first line after the header


def matches(text: bytes) -> bool:
    return _BANNER.search(text, 0, 1 << 16) is not None


def read(text: bytes) -> Contents:
    header = _read_header(text)
    name = f"Matrix Market ({header.description})"
    if header.indices == 0:
        return Contents(name, _read_array(text, header), lone=True)
    matrix = _read_pattern(text, header) if header.values == 0 else _read_coordinates(text, header)
    if header.symmetry != "general":
        remedy = "write 'general' in the banner"
        matrix = mirrored(matrix, header.symmetry, lambda k: _line_of(text, header, k), remedy)
    return Contents(name, matrix, lone=True)


def _read_header(text: bytes) -> _Header:
    banner = _BANNER.search(text)
    assert banner is not None
    words = _banner_words(content(banner[1]), text.count(b"\n", 0, banner.end()))
    kind, layout, field, symmetry = words
    for line, sizes_text, end in data_lines(text):
        if end <= banner.end():
            raise Fault("there is text before the %%MatrixMarket banner", line)
        axes = 2 if kind == "matrix" else 1
        names = ["rows", "columns"][:axes] + (["entries"] if layout == "coordinate" else [])
        sizes = [_whole_number(word, line) for word in sizes_text.split()]
        if len(sizes) != len(names):
            raise Fault(f"expected the numbers of {', '.join(names)}, found {quoted(sizes_text)}", line)
        rows, columns = sizes[0], sizes[1] if axes == 2 else 1
        check_shape((rows, columns), line)
        if symmetry != "general" and rows != columns:
            raise Fault(f"a {symmetry} matrix must be square, not {rows} x {columns}; write 'general' instead", line)
        entries = sizes[-1] if layout == "coordinate" else _array_entries(rows, columns, symmetry)
        indices = axes if layout == "coordinate" else 0
        return _Header(" ".join(words[1:]), symmetry, (rows, columns), entries, indices, _VALUES_PER_ENTRY[field], end)
    raise Fault("the file is cut short before the line that gives its size", text.count(b"\n"))


def _banner_words(banner: str, line: int) -> list[str]:
    words = banner.lower().split()
    if len(words) != len(_BANNER_WORDS):
        raise Fault(f"the banner needs four words, like 'matrix coordinate real general', not {quoted(banner)}", line)
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise Fault(f"the banner has {quoted(word)} where one of {', '.join(known)} belongs", line)
    if words[1:3] == ["array", "pattern"]:
        raise Fault("a pattern must be in coordinate format", line)
    return words


def _array_entries(rows: int, columns: int, symmetry: str) -> int:
    if symmetry == "general":
        return rows * columns
    return rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2


def _read_array(text: bytes, header: _Header) -> Dense:
    entries = _checked_entries(text, header)
    if header.entries == 0:
        return np.zeros(header.shape if max(header.shape) <= 1 else (0, 0))
    values: Dense = _parse("array", f"{header.entries} 1", header, entries).ravel()
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    skew = header.symmetry == "skew-symmetric"
    columns, rows = np.triu_indices(header.shape[0], 1 if skew else 0)
    array = np.zeros(header.shape, values.dtype)
    array[columns, rows] = -values if skew else values.conj() if header.symmetry == "hermitian" else values
    array[rows, columns] = values
    return array


def _read_coordinates(text: bytes, header: _Header) -> Sparse:
    entries = _checked_entries(text, header)
    if min(header.shape) == 0:
        raise Fault("the matrix has no rows or no columns", text.count(b"\n", 0, header.end))
    try:
        parsed = _parse("coordinate", f"{header.shape[0]} {header.shape[1]} {header.entries}", header, entries)
    except (ValueError, OverflowError) as error:
        raise _index_fault(text, header) or Fault(str(error)) from None
    return coo_array(parsed)


def _read_pattern(text: bytes, header: _Header) -> Sparse:
    """Ones at the listed places. Some public pattern files carry a column of weights, which other readers skip too."""
    first = next(data_lines(text, header.end), None)
    if first is None or len(first[1].split()) != header.indices + 1:
        return _read_coordinates(text, header)
    matrix = _read_coordinates(text, replace(header, values=1))
    if (matrix.data != 1).any():
        message = "the values in a Matrix Market pattern file are taken as ones; write 'real' in its banner to use them"
        warnings.warn(message, stacklevel=2)
    matrix.data[:] = 1
    return matrix


def _parse(layout: str, sizes: str, header: _Header, entries: list[bytes | memoryview]) -> Any:
    field = ("pattern", "real", "complex")[header.values]
    head = f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n".encode()
    return scipy.io.mmread(io.BytesIO(b"".join([head, *entries])), **sparse_array_option(scipy.io.mmread))


def _checked_entries(text: bytes, header: _Header) -> list[bytes | memoryview]:
    """The lines after the header, in blocks. Plain blocks pass as they are, and the rest are rewritten."""
    blocks: list[bytes | memoryview] = []
    line, found = text.count(b"\n", 0, header.end) + 1, 0
    for block in _blocks(text, header.end):
        plain, entries, lines = _made_plain(block, line, header)
        blocks.append(plain)
        found += entries
        line += lines
    if found < header.entries:
        raise Fault(f"the file is cut short: it holds {found} of the {header.entries} entries it promises", line - 1)
    if found > header.entries:
        surplus = _line_of(text, header, header.entries)
        raise Fault(f"the file holds {found} entries, more than the {header.entries} its header gives", surplus)
    return blocks


def _blocks(text: bytes, start: int) -> Iterator[memoryview]:
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        yield memoryview(text)[start:end]
        start = end


def _made_plain(block: memoryview, first_line: int, header: _Header) -> tuple[bytes | memoryview, int, int]:
    """The block as SciPy may see it, by the cheapest means that works, and its numbers of entries and of lines."""
    if header.indices != 1:  # SciPy reads no sparse vectors, so those get a column index
        if count := count_plain_lines(block, header.indices, header.values):
            return block, count, count
        respelled_block = bytes(block).translate(_FORTRAN_EXPONENTS)
        if count := count_plain_lines(respelled_block, header.indices, header.values):
            return respelled_block, count, count
    entries = list(_rewritten(bytes(block), first_line, header))
    return "".join(entries).encode(), len(entries), bytes(block).count(b"\n")


def _rewritten(block: bytes, first_line: int, header: _Header) -> Iterator[str]:
    width = header.indices + header.values
    for line, raw in enumerate(block.split(b"\n"), first_line):
        words = content(raw).split() if raw else []
        if not words:
            continue
        numbers = [_real_number(word, line) for word in words[header.indices :]]
        indices = [str(_whole_number(word, line)) for word in words[: header.indices]]
        if len(words) != width:
            hint = "; the line may be cut short" if len(words) < width else ""
            raise Fault(f"an entry of a '{header.description}' file has {width} numbers, not {len(words)}{hint}", line)
        column = ["1"] if header.indices == 1 else []
        yield " ".join(indices + column + numbers) + "\n"


def _real_number(word: str, line: int) -> str:
    number = respelled(word)
    if number is None:
        raise not_a_number(word, line)
    return number


def _whole_number(word: str, line: int) -> int:
    """An index or a size. Programs that hold everything in one real array write 12 as 1.2e+01."""
    if word.isascii() and word.isdigit() and len(word) < 100:
        return int(word)
    value = float(_real_number(word, line))
    if not value.is_integer() or value < 0:
        raise Fault(f"expected an index or a size, found {quoted(word)}", line)
    return int(value)


def _line_of(text: bytes, header: _Header, entry: int) -> int:
    return next(islice(data_lines(text, header.end), entry, None))[0]


def _index_fault(text: bytes, header: _Header) -> Fault | None:
    for line, entry, _ in data_lines(text, header.end):
        for name, word, extent in zip(("row", "column"), entry.split()[: header.indices], header.shape, strict=False):
            index = _whole_number(word, line)
            if index == 0:
                return Fault(f"the {name} index is 0; if the file is zero-based, add 1 to every index", line)
            if index > extent:
                return Fault(f"{name} {index} is outside the {header.shape[0]} x {header.shape[1]} matrix", line)
    return None
