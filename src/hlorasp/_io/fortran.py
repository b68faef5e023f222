"""Numbers laid out on lines by a Fortran format such as `(16I5)` or `(1P,5D16.9)`."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .contents import Dense
from .faults import Fault, quoted
from .text import decoded, not_a_number, respelled

_FORMAT = re.compile(
    r"""\( (?:(?P<scale>[-+]?\d{1,2})P,?)? (?P<repeat>[1-9]\d{0,8})?
        \(? (?:(?P<inner_scale>[-+]?\d{1,2})P,?)? (?:(?P<gap>\d{1,3})X,?)?
        (?P<letter>ES|EN|[IEDFG]) (?P<width>[1-9]\d{0,3}) (?:\.(?P<decimals>\d{1,3}))? (?:E\d)?
        (?:,(?P<gap_after>\d{1,3})X)? \)+""",
    re.VERBOSE | re.ASCII,
)
_EXPONENT_AT_END = re.compile(rb"[-+]\d{2,3}$|[deDE] \d\d$")
_EXPONENT_TO_E = bytes.maketrans(b"EDd", b"eee")


@dataclass(frozen=True)
class Format:
    text: str
    per_line: int
    width: int
    decimals: int
    scale: int  # the k of kP

    @classmethod
    def parse(cls, text: str, line: int) -> Format:
        match = _FORMAT.fullmatch("".join(text.upper().split()))
        if match is None:
            raise Fault(f"the Fortran format {quoted(text)} is not one repeated I, E, D, F or G field", line)
        width = sum(int(match[part] or 0) for part in ("gap", "width", "gap_after"))
        decimals = 0 if match["letter"] == "I" else int(match["decimals"] or 0)
        scale = 0 if match["letter"] == "I" else int(match["scale"] or match["inner_scale"] or 0)
        return cls(text, int(match["repeat"] or 1), width, decimals, scale)


class Cards:
    """The data lines of a file, read one section after another. Each section begins on a new line."""

    def __init__(self, lines: list[tuple[int, bytes]], last_line: int) -> None:
        self._lines = lines
        self._last_line = last_line
        self.position = 0

    def line_at(self, position: int) -> int | None:
        """The line number of a card, None beyond the last."""
        return self._lines[position][0] if position < len(self._lines) else None

    def lines_since(self, position: int) -> list[int]:
        return [number for number, _ in self._lines[position : self.position]]

    def integers(self, count: int, format: Format, what: str) -> Dense:
        fields, numbers = self._fields(count, format, what)
        for k, field in enumerate(fields):
            if not (field.isdigit() and len(field) < 19):
                cause = f"expected a positive whole number among the {what}, found {quoted(decoded(field))}"
                raise Fault(cause, numbers[k // format.per_line])
        return np.fromiter(map(int, fields), np.int64, count)

    def reals(self, count: int, format: Format, what: str) -> Dense:
        fields, numbers = self._fields(count, format, what)
        joined = b" ".join(fields)
        # With a point and an exponent in every field, Fortran's rules and Python's agree.
        if joined.count(b".") == count and (format.scale == 0 or joined.count(b"e") == count) and b"_" not in joined:
            with suppress(ValueError):
                return np.fromiter(map(float, fields), np.float64, count)
        return np.array(
            [_real(decoded(field), format, numbers[k // format.per_line]) for k, field in enumerate(fields)]
        )

    def _fields(self, count: int, format: Format, what: str) -> tuple[list[bytes], list[int]]:
        """The next `count` fields, and the numbers of their lines."""
        needed = -(-count // format.per_line)
        lines = self._lines[self.position : self.position + needed]
        if len(lines) < needed:
            cause = f"the file is cut short: the {count} {what} need {needed} lines, and {len(lines)} are left"
            raise Fault(cause, self._last_line)
        self.position += needed
        fields: list[bytes] = []
        for number, line in lines:
            expected = min(format.per_line, count - len(fields))
            # Old files write the exponent +00 as " 00".
            words = _split(line.translate(_EXPONENT_TO_E).replace(b"e ", b"e+"), expected, format)
            if words is None:
                cause = f"expected {expected} {what} in the format {format.text}; the line is cut short or misaligned"
                raise Fault(cause, number)
            fields += words
        if lines and self.position == len(self._lines):
            _check_last_field(lines, (count - 1) % format.per_line + 1, format)
        return fields, self.lines_since(self.position - needed)


def _split(line: bytes, expected: int, format: Format) -> list[bytes] | None:
    """Split at blanks if that gives the right count, for not all writers keep to their format; else by columns."""
    words = line.split()
    if len(words) == expected:
        return words
    width, end = format.width, expected * format.width
    # Fortran ignores what follows the last field, and old files leave stale numbers or a card label there.
    aligned = len(line) % width == 0 and end <= len(line) <= format.per_line * width
    labelled = end <= 72 < len(line) <= 80 and format.per_line * width <= 72 and not line[end:72].strip()
    if not (aligned or labelled):
        return None
    return [line[start : start + width].strip() for start in range(0, end, width)]


def _check_last_field(lines: list[tuple[int, bytes]], fields: int, format: Format) -> None:
    """Where the other lines keep to their columns, a short last line was cut inside its last number."""
    *others, (number, last) = lines[-4:]
    in_columns = others and all(len(line) == format.per_line * format.width for _, line in others)
    cut = (fields - 1) * format.width < len(last) < fields * format.width
    if not (in_columns and cut):
        return
    whole_numbers = last.split()[-1].lstrip(b"-").isdigit() and b"." not in others[-1][1]
    if whole_numbers or (_EXPONENT_AT_END.search(others[-1][1]) and not _is_whole(last)):
        raise Fault("the file is cut short inside its last number", number)


def _is_whole(line: bytes) -> bool:
    return _EXPONENT_AT_END.search(line) is not None or line.endswith(b" 0.0")  # old compilers print zero so


def _real(field: str, format: Format, line: int) -> float:
    number = respelled(field)
    if number is None:
        raise not_a_number(field, line)
    value = float(number)
    if format.decimals and "." not in number and value != 0 and np.isfinite(value):
        cause = (
            f"{quoted(field)} has no decimal point, so in the format {format.text} Fortran and C read it differently"
        )
        raise Fault(f"{cause}; add the point", line)
    # On input, a scale factor acts only on fields without an exponent.
    return value if "e" in number or not np.isfinite(value) else float(f"{number}e{-format.scale}")
