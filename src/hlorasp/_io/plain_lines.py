"""Check, without parsing them, that a block of text is nothing but lines of numbers as C prints them."""

from __future__ import annotations

import numpy as np

from .contents import Dense


def count_plain_lines(block: bytes | memoryview, integers: int, reals: int) -> int | None:
    """The number of lines if each is `integers` unsigned integers and then `reals` real numbers, else None.

    The block ends with a line end. A real is `-1.5e+3` or a part of it: no leading `+`, no `D`, no `nan`.
    """
    # Most characters are digits, so only the others, the marks, are examined. A line end is put before the first.
    characters = np.frombuffer(b"".join([b"\n", block]), np.uint8)
    places = np.flatnonzero(characters - np.uint8(ord("0")) > 9)
    marks = characters.take(places)
    digits_after = np.append(np.diff(places) > 1, False)
    blank = (marks == ord(" ")) | (marks == ord("\n")) | (marks == ord("\t"))
    if not _are_well_placed(marks, blank, digits_after):
        return None

    number_ends = np.flatnonzero(blank[1:] & (digits_after[:-1] | ~blank[:-1])) + 1
    line_ends = np.flatnonzero(marks == ord("\n"))
    lines = len(line_ends) - 1
    if len(number_ends) != lines * (integers + reals):
        return None
    by_line = number_ends.reshape(lines, -1)
    on_own_line = (by_line[:, 0] > line_ends[:-1]).all() and (by_line[:, -1] <= line_ends[1:]).all()
    only_digits = all(blank.take(by_line[:, k] - 1).all() for k in range(integers))
    return lines if on_own_line and only_digits else None


def _are_well_placed(marks: Dense, blank: Dense, digits_after: Dense) -> bool:
    """Whether every mark is a blank, or a sign, point or exponent letter in its place within a number."""
    digits_before = _previous(digits_after)
    point, minus, exponent = marks == ord("."), marks == ord("-"), (marks == ord("e")) | (marks == ord("E"))
    leading_minus = minus & _previous(blank) & ~digits_before & (digits_after | _next(point))
    exponent_sign = (minus | (marks == ord("+"))) & _previous(exponent) & ~digits_before & digits_after
    at_start = _previous(blank | leading_minus)
    good_point = point & at_start & (digits_before | digits_after)
    good_exponent = exponent & (at_start & digits_before | _previous(point)) & (digits_after | _next(exponent_sign))
    return bool((blank | leading_minus | exponent_sign | good_point | good_exponent).all())


def _previous(flags: Dense) -> Dense:
    return np.concatenate([[False], flags[:-1]])


def _next(flags: Dense) -> Dense:
    return np.concatenate([flags[1:], [False]])
