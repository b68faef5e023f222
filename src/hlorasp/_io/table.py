"""Vectors as plain text or CSV: a row on each line, perhaps under a header."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from .contents import Contents, Dense
from .faults import Fault, quoted
from .plain_lines import count_plain_lines
from .text import data_lines, decoded, not_a_number, respelled

_MOST_HEADER_LINES = 5
_NUMBER_START = re.compile(r"[-+\N{MINUS SIGN}(\[$]*[.,]?\d|\S\d*\.\d")
_MISSING = {"na", "n/a", "null", "none", "missing", "-", "?", "."}
_SPREADSHEET_ERROR = re.compile(rb"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_INDEX_NAMES = {"", "i", "id", "idx", "index", "row"}
_ONE_NUMBER_WITH_COMMA = re.compile(
    r"""[-+]? (?: (?:\d+ | [1-9]\d{0,2}(?:\.\d{3})+) ,\d+ (?:[ed][-+]?\d+)?   # 1,5 and 1.234,5
                | [1-9]\d{0,2}(?:,\d{3})+ (?:\.\d+)? )                        # 1,234.5""",
    re.VERBOSE | re.IGNORECASE,
)
_COMPLEX = re.compile(r"(?:(.*?[^edED+-])\+?(?=[-+]))?(.+)[ijIJ]")


def read(text: bytes) -> Contents:
    if error := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        raise not_a_number(decoded(error[0]), text.count(b"\n", 0, error.start()) + 1)
    header, start = _find_header(text)
    first = next(_rows(text, start), None)
    if first is None:
        raise Fault("the file holds no numbers")
    first_number, first_row, _ = first
    delimiter = _delimiter(first_row)
    names = _fields(header, delimiter) if header else []

    table = _plain_table(text[start:], len(first_row.split()))
    if table is None:
        lines = [(number, line) for number, line, _ in _rows(text, start)]
        if len(names) < 2 or delimiter != ",":
            _check_commas(lines)
        table = _numbers(lines, delimiter)
    if delimiter and len(names) > table.shape[1]:
        raise Fault(f"a value is missing: the header names {len(names)} columns", first_number)
    if _has_row_numbers(table, names):
        table = table[:, 1:]
    return Contents("text" if delimiter is None else "CSV", rhs=table)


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


def _plain_table(text: bytes, width: int) -> Dense | None:
    """The quick way, for what programs write: nothing but numbers and blanks."""
    lines = count_plain_lines(text, 0, width)
    return np.fromiter(map(float, text.split()), np.float64).reshape(lines, width) if lines else None


def _delimiter(line: str) -> str | None:
    """None stands for blanks. Where blanks separate the numbers, a comma is inside one."""
    if ";" in line:
        return ";"
    return "," if "," in line and not re.search(r",\d+\s+[-+]?\d", line) else None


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
    if first.lower() in _MISSING or _NUMBER_START.match(first) or _number(first) is not None:
        return False
    if not first:  # pandas leaves its index unnamed and numbers the other columns from 0
        return bool(others) and (others == [str(k) for k in range(len(others))] or _number(others[0]) is None)
    numbers = [field for field in others if _number(field) is not None]
    if _delimiter(line):
        return not numbers
    return not (others and numbers == others and "." in others[0])  # 'Step 12' is a title, 'about 1.5' is not


def _check_commas(lines: list[tuple[int, str]]) -> None:
    """Refuse a file that reads as well as one column with commas inside its numbers."""
    with_comma = [(number, line) for number, line in lines if "," in line.rstrip(",")]
    if with_comma and all(_ONE_NUMBER_WITH_COMMA.fullmatch(line) for _, line in with_comma):
        number, line = with_comma[0]
        raise Fault(
            f"{quoted(line)} may be two columns or one number with a decimal comma or digit groups; "
            "write numbers with a point, or name the columns in a header line",
            number,
        )


def _numbers(lines: list[tuple[int, str]], delimiter: str | None) -> Dense:
    width = len(_fields(lines[0][1], delimiter))
    values = []
    for number, line in lines:
        row = _fields(line, delimiter)
        for field in row:
            value = _number(field)
            if value is None:
                raise not_a_number(field, number)
            values.append(value)
        if len(row) != width:
            raise Fault(f"this line has {len(row)} values, but line {lines[0][0]} has {width}", number)
    return np.array(values).reshape(len(lines), width)


def _number(field: str) -> float | complex | None:
    if field.isascii() and "_" not in field:
        try:
            return float(field)
        except ValueError:
            pass
    if (real := respelled(field)) is not None:
        return float(real)
    if field.startswith("(") and field.endswith(")"):
        field = field[1:-1]
    match = _COMPLEX.fullmatch(field.replace(" ", "")) if len(field) < 200 else None
    if match is None:
        return None
    real, imaginary = respelled(match[1] or "0"), respelled(match[2])
    return None if real is None or imaginary is None else complex(float(real), float(imaginary))


def _has_row_numbers(table: Dense, names: list[str]) -> bool:
    """Whether the first column is unnamed or called an index, and counts the rows, as pandas and R write it."""
    unnamed = table.shape[1] - len(names)
    if not names or table.shape[1] < 2 or not (unnamed == 1 or (unnamed == 0 and names[0].lower() in _INDEX_NAMES)):
        return False
    return any(np.array_equal(table[:, 0], np.arange(base, base + len(table))) for base in (0, 1))
