"""Vectors as plain text or CSV: a row on each line, perhaps under a header."""

from __future__ import annotations

import csv
import re
from contextlib import suppress

import numpy as np

from .contents import Contents, Dense
from .faults import Fault, quoted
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
    lines = [(number, line) for number, line, _ in data_lines(text) if line.strip(",; \t")]
    header, lines = _split_header(lines)
    if not lines:
        raise Fault("the file holds no numbers")

    delimiter = _delimiter(lines[0][1])
    names = _fields(header, delimiter) if header else []
    if len(names) < 2 or delimiter != ",":
        _check_commas(lines)
    rows = [_fields(line, delimiter) for _, line in lines]
    table = _numbers(rows, [number for number, _ in lines])
    if delimiter and len(names) > table.shape[1]:
        raise Fault(f"a value is missing: the header names {len(names)} columns", lines[0][0])
    if _has_row_numbers(table, names):
        table = table[:, 1:]
    return Contents("text" if delimiter is None else "CSV", rhs=table)


def _split_header(lines: list[tuple[int, str]]) -> tuple[str | None, list[tuple[int, str]]]:
    """The last line of words above the data, and the data."""
    start = 0
    for k, (_, line) in enumerate(lines[:_MOST_HEADER_LINES]):
        if _is_header(line):
            start = k + 1
        elif line != '""':  # an empty cell is spacing if more words follow, and otherwise a missing value
            break
    return lines[start - 1][1] if start else None, lines[start:]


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


def _numbers(rows: list[list[str]], lines: list[int]) -> Dense:
    width = len(rows[0])
    values = []
    for row, line in zip(rows, lines, strict=True):
        for field in row:
            value = _number(field)
            if value is None:
                raise not_a_number(field, line)
            values.append(value)
        if len(row) != width:
            raise Fault(f"this line has {len(row)} values, but line {lines[0]} has {width}", line)
    return np.array(values).reshape(len(rows), width)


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
