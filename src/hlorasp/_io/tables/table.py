"""The one reader of numbers in rows, perhaps under a header. What the columns mean is for its callers to say."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..assemble import is_whole
from ..contents import Dense
from ..faults import Fault
from ..text import data_lines, decoded, not_a_number, parse_number
from .decimal_commas import BESIDE_DECIMAL_COMMAS, check_commas, has_commas_between_tabs, with_decimal_points

_MOST_HEADER_LINES = 5
_NUMBER_START = re.compile(r"[-+\N{MINUS SIGN}(\[$]*[.,]?\d|\S\d*\.\d")
_MISSING = {"na", "n/a", "null", "none", "missing", "-", "?", "."}
_SPREADSHEET_ERROR = re.compile(rb"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_SIZES = re.compile(r"N(?:(?:, ?N){1,2}|(?:; ?N){1,2}|(?:[ \t]+N){1,2})?".replace("N", "[1-9][0-9]{0,14}"))
_PLAIN_CHARACTERS = b"0123456789+-.eE \t\n,;"


@dataclass(frozen=True, eq=False)
class Table:
    values: Dense  # (rows, columns)
    text: bytes
    start: int  # the offset of the first row in `text`
    delimiter: str | None = None  # None stands for blanks
    names: tuple[str, ...] = ()  # one for each column, or none
    sizes: tuple[int, ...] = ()  # the whole numbers of a line above the rows that differs from them in length
    warnings: tuple[str, ...] = ()

    @property
    def format(self) -> str:
        return "text" if self.delimiter is None else "CSV"

    def line_of(self, row: int) -> int:
        return next(islice(_rows(self.text, self.start), row, None))[0]

    def without_first_row(self) -> Table:
        return replace(self, values=self.values[1:], start=next(_rows(self.text, self.start))[2])

    def with_columns(self, columns: list[int]) -> Table:
        return replace(self, values=self.values[:, columns], names=self.names and tuple(self.names[k] for k in columns))

    def integers(self, column: int, lowest: float = 0) -> Dense:
        """A column of indices."""
        values = self.values[:, column]
        wrong = ~is_whole(values) | (values.real < lowest)
        if wrong.any():
            row = int(wrong.argmax())
            raise Fault(f"expected an index, found {values[row]:g}", self.line_of(row))
        return values.real.astype(np.int64)

    def uneven(self) -> Fault:
        """For a caller to whom `sizes` make no sense."""
        line = [number for number, _, _ in _rows(self.text[: self.start], 0)][-1]
        return _uneven(self.line_of(0), self.values.shape[1], line, len(self.sizes))


def read_table(text: bytes, *, commas_separate: bool = False) -> Table:
    """A whole file. With `commas_separate`, the caller vouches that `1,5` is two numbers."""
    if error := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        raise not_a_number(decoded(error[0]), text.count(b"\n", 0, error.start()) + 1)
    header, start = _find_header(text)
    sizes, start = _find_sizes(text, start)
    first = next(_rows(text, start), None)
    if first is None:
        raise Fault("the file holds no numbers, or its format is not recognized", 1)
    delimiter = _delimiter(first[1])
    if delimiter is None and "\t" in first[1] and text.find(b",", start) >= 0:  # the first rows may be whole numbers
        delimiter = "\t" if any(has_commas_between_tabs(line) for _, line, _ in _rows(text, start)) else None
    names = _fields(header, delimiter) if header else []
    warnings = () if commas_separate else check_commas(_rows(text, start), delimiter, header, names)

    table = read_rows(text, start, delimiter=delimiter)
    width = table.values.shape[1]
    if delimiter and len(names) > width:
        raise Fault(f"a value is missing: the header names {len(names)} columns", first[0])
    if header and len(names) == width - 1:
        if re.match(r'"\d+"', first[1]):  # R quotes the row names, and gives their column no name
            names.insert(0, "")
        elif delimiter and header.endswith(delimiter) and is_whole(table.values[:, -1]).all():
            names.append("")
    return replace(table, names=tuple(names) if len(names) == width else (), sizes=sizes, warnings=warnings)


def read_rows(text: bytes, start: int = 0, end: int | None = None, *, delimiter: str | None = None) -> Table:
    """The part of a file between two offsets, which holds only numbers and comments."""
    text = text[:end]
    first = next(_rows(text, start), None)
    if first is None:
        return Table(np.empty((0, 0)), text, start)
    after_comments = max(start, text.rfind(b"\n", 0, first[2] - 1) + 1)
    values = _plain_numbers(text[after_comments:], delimiter)
    if values is None:
        lines = [(number, line) for number, line, _ in _rows(text, start)]
        values = _numbers(with_decimal_points(lines) if delimiter in BESIDE_DECIMAL_COMMAS else lines, delimiter)
    return Table(values, text, start, delimiter)


def _rows(text: bytes, start: int) -> Iterator[tuple[int, str, int]]:
    """As `data_lines`, without a spreadsheet's empty rows."""
    return (row for row in data_lines(text, start) if row[1].strip(",; \t"))


def _find_header(text: bytes) -> tuple[str | None, int]:
    """The last line of words above the data, and the offset after it."""
    header, start = None, 0
    for _, line, end in islice(_rows(text, 0), _MOST_HEADER_LINES):
        if _is_header(line):
            header, start = line, end
        elif line != '""':  # an empty cell is spacing if more words follow, and otherwise a missing value
            break
    return header, start


def _find_sizes(text: bytes, start: int) -> tuple[tuple[int, ...], int]:
    """The sizes, if a line of them comes first, and the offset of the rows."""
    lines = list(islice(_rows(text, start), 2))
    if len(lines) < 2 or not _SIZES.fullmatch(lines[0][1]):
        return (), start
    sizes, row = re.findall(r"[0-9]+", lines[0][1]), _fields(lines[1][1], _delimiter(lines[1][1]))
    may_be_decimal_comma = len(sizes) + len(row) == 3 and "," in lines[0][1] + lines[1][1]
    return ((), start) if len(sizes) == len(row) or may_be_decimal_comma else (tuple(map(int, sizes)), lines[0][2])


def _plain_numbers(text: bytes, delimiter: str | None) -> Dense | None:
    """The quick way, for what programs write. Whatever it cannot read gets a second look, which names the fault."""
    if not text.translate(None, _PLAIN_CHARACTERS):
        with suppress(ValueError):
            return np.loadtxt(io.BytesIO(text), delimiter=delimiter, comments=None, ndmin=2)
    return None


def _delimiter(line: str) -> str | None:
    """Where blanks separate the numbers, a comma is inside one."""
    if ";" in line:
        return ";"
    if has_commas_between_tabs(line):
        return "\t"
    return "," if "," in line and not re.search(r",\d+\s+[-+]?\d|^[-+]?[\d.]+\s+[-+]?\d", line) else None


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [word.strip("\"'") for word in line.split()]
    fields = line.rstrip(delimiter + " \t").split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            fields = next(csv.reader([line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True))
    return [field.strip() for field in fields]


def _is_header(line: str) -> bool:
    """Words are a header, but a mistyped or missing first value is not: skipping it would shift every row."""
    first, *others = _fields(line, _delimiter(line)) or [""]
    if first.lower() in _MISSING or _NUMBER_START.match(first) or parse_number(first) is not None:
        return False
    if not first:  # pandas leaves its index unnamed and numbers the other columns from 0
        return bool(others) and (others == [str(k) for k in range(len(others))] or parse_number(others[0]) is None)
    numbers = [field for field in others if parse_number(field) is not None]
    if _delimiter(line) == "\t":  # it holds a number with a comma
        return False
    if _delimiter(line):
        return not numbers
    return not (others and numbers == others and "." in others[0])  # 'Step 12' is a title, 'about 1.5' is not


def _numbers(lines: list[tuple[int, str]], delimiter: str | None) -> Dense:
    width = len(_fields(lines[0][1], delimiter))
    values = []
    for number, line in lines:
        row = _fields(line, delimiter)
        for field in row:
            value = parse_number(field)
            if value is None:
                raise not_a_number(field, number)
            values.append(value)
        if len(row) != width:
            raise _uneven(number, len(row), lines[0][0], width)
    return np.array(values).reshape(len(lines), width)


def _uneven(line: int, count: int, first_line: int, first_count: int) -> Fault:
    return Fault(f"this line has {count} values, but line {first_line} has {first_count}", line)
