"""What PETSc's `MatView` and `VecView` print: the default format, and that for MATLAB."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .assemble import from_coordinates, with_mirror_image
from .choose import choose
from .contents import Contents, DenseOrSparse, Query, Sparse
from .faults import Fault, quoted
from .petsc import names_by_position
from .tables.table import read_rows
from .tables.triplets import entry_values
from .text import data_lines

_HEAD = re.compile(rb"^[% \t]*(Mat|Vec)(?:rix|tor)? Object: *(?:([A-Za-z]\w*) )?.*\n(?:[% \t]*type: *(\w+).*\n)?", re.M)
# To print blocks for MATLAB, PETSc converts them, and the indented head of the copy follows the matrix's own.
_HEAD_OF_COPY = re.compile(rb"(baij[ \t]*\n)[ \t]*%[ \t]+Mat(?:rix)? Object:.*\n[% \t]*type:.*\n")
_ROW = re.compile(r"row (\d{1,18}):((?:\s*\(\d+,[^(),]+\))*)")
_ENTRY = re.compile(r"\((\d+),\s*([^()]+)\)")
_SIZE = re.compile(rb"^% Size = (\d{1,18}) (\d{1,18})", re.MULTILINE)
_NO_DATA = re.compile(rb"^[ \t]*(?:Process \[\d+\]|\w+ = .*|\];)[ \t]*$|^\d+: ", re.MULTILINE)
_IMAGINARY_PART = re.compile(rb" ([-+]) (\S+?) ?i\b")
_ROUNDED = (
    "PETSc prints six digits by default, so the values are rounded; "
    "to keep all, view them with the format ascii_matlab or as binary"
)


def matches(text: bytes) -> bool:
    return _HEAD.search(text, 0, 1 << 12) is not None or re.match(rb"\s*row 0:\s+(?:\(|row 1:)", text) is not None


def read(text: bytes, query: Query) -> Contents:
    text = _IMAGINARY_PART.sub(rb"\1\2i", text)
    text = _HEAD_OF_COPY.sub(rb"\1\n\n", text)
    heads = list(_HEAD.finditer(text))
    ends = [head.start() for head in heads[1:]] + [len(text)]
    arrays = [_object(text, head, end) for head, end in zip(heads, ends, strict=False)] or [_sparse_rows(text)]
    names = names_by_position(arrays)
    for k, head in enumerate(heads):
        if head[2] and not head[2].startswith((b"Mat_", b"Vec_")):  # those are names that PETSc makes up
            names[k] = head[2].decode()
    names = [name if name not in names[:k] else f"{name}{k + 1}" for k, name in enumerate(names)]
    contents = choose("PETSc text", dict(zip(names, arrays, strict=True)), query)
    rounded = re.search(rb"[ (\n-][1-9]\.\d{5}\D|[ (\n-]0\.0*[1-9]\d{5}\D", text) and not re.search(
        rb"\.0*[1-9]\d{6}", text
    )
    return replace(contents, warnings=(_ROUNDED,) if rounded else ())


def _object(text: bytes, head: re.Match[bytes], end: int) -> DenseOrSparse:
    body = b"\n" * text.count(b"\n", 0, head.end()) + text[head.end() : end]
    if head[1] == b"Mat" and re.match(rb"\s*row ", body):
        matrix = _sparse_rows(body)
    else:
        if body.count(b"= [") != body.count(b"];"):
            raise Fault("the file is cut short before the closing bracket", body.count(b"\n"))
        table = read_rows(_NO_DATA.sub(b"", body))
        if table.values.size == 0:
            raise Fault(f"the {head[1].decode()} is printed without its values", body.count(b"\n"))
        if head[1] == b"Vec":
            if table.values.shape[1] != 1:
                raise Fault("expected one value on each line of a Vec", table.line_of(0))
            return table.values[:, 0]
        size = _SIZE.search(body)
        if size is None or b"spconvert" not in body:
            return table.values
        if table.values.shape[1] not in (3, 4):
            raise Fault("expected a row, a column and a value", table.line_of(0))
        rows, columns = table.integers(0, lowest=1) - 1, table.integers(1, lowest=1) - 1
        matrix = from_coordinates(rows, columns, entry_values(table.values[:, 2:]), (int(size[1]), int(size[2])))
    return _completed(matrix) if b"sbaij" in (head[3] or b"") else matrix


def _completed(stored: Sparse) -> Sparse:
    """Symmetric storage holds the upper triangle and the whole of each diagonal block. Some formats print all."""
    if stored.shape[0] != stored.shape[1] or (stored - stored.T.conj()).count_nonzero() == 0:
        return stored
    return with_mirror_image(sp.coo_array(sp.triu(stored)), "symmetric")


def _sparse_rows(text: bytes) -> Sparse:
    """Lines `row 0: (0, 4.)  (1, -1.)`. They do not give the width, so the matrix is square if its entries allow."""
    lines: list[int] = []
    lengths, entries = [], []
    for number, line, _ in data_lines(text):
        row = _ROW.fullmatch(line)
        if row is None or int(row[1]) != len(lines):
            raise Fault(f"expected 'row {len(lines)}:' and pairs '(column, value)', found {quoted(line)}", number)
        pairs = _ENTRY.findall(row[2])
        lines.append(number)
        lengths.append(len(pairs))
        entries += [f"{column},{value}\n" for column, value in pairs]
    if not entries:
        raise Fault("the Mat is printed without its values")
    rows = np.repeat(np.arange(len(lines)), lengths)
    try:
        table = read_rows("".join(entries).encode(), delimiter=",")
        columns = table.integers(0)
    except Fault as fault:
        raise Fault(fault.cause, lines[rows[(fault.line or 1) - 1]]) from None
    return from_coordinates(rows, columns, table.values[:, -1], (len(lines), max(len(lines), int(columns.max()) + 1)))
