"""Whether a comma separates two numbers or stands inside one."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..faults import Fault, quoted
from .index_columns import is_index_name

BESIDE_DECIMAL_COMMAS = (";", "\t")  # delimiters

_ONE_NUMBER = re.compile(
    r"""[-+\N{MINUS SIGN}]? (?: (?:\d+ | [1-9]\d{0,2}(?:\.\d{3})+) ,\d+ (?:[ed][-+]?\d+)?   # 1,5 and 1.234,5
                              | [1-9]\d{0,2}(?:,\d{3})+ (?:\.\d+)? )                        # 1,234.5""",
    re.VERBOSE | re.IGNORECASE,
)
_DIGIT_GROUP = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_NO_TWO_NUMBERS = re.compile(r",0\d|^-0,")  # nobody writes 05 or -0
_UNIT_AFTER_COMMA = re.compile(r",\s|[(\[][^)\]]*,|,(?:[kMG]?N|[kMG]?Pa|[kM]W|[mck]m|kg|bar|Nm)$")


def check_commas(
    rows: Iterable[tuple[int, str, int]], delimiter: str | None, header: str | None, names: list[str]
) -> tuple[str, ...]:
    """Refuse rows that read as well with commas inside their numbers, or warn where a header makes that unlikely."""
    if delimiter in BESIDE_DECIMAL_COMMAS:
        return _check_digit_groups(rows)
    doubtful: list[tuple[int, str]] = []
    widths = set()
    for number, line, _ in rows:
        if "," in line.rstrip(","):
            if not _ONE_NUMBER.fullmatch(line.rstrip(",")):
                _check_split_numbers(number, line, names)
                return ()
            doubtful.append((number, line))
        widths.add(line.rstrip(",").count(","))
    if not doubtful:
        return ()
    number, line = doubtful[0]
    doubt = f"{quoted(line)} may be two columns or one number with a decimal comma or digit groups"
    if header is None or len(names) < 2:
        raise Fault(f"{doubt}; write numbers with a point, or name the columns in a header line", number)
    if len(widths) > 1 or any(_NO_TWO_NUMBERS.search(line) for _, line in doubtful):
        raise Fault(f"{doubt}; write numbers with a point", number)
    if not names[0] or is_index_name(names[0]):
        return ()
    if _UNIT_AFTER_COMMA.search(header):
        raise Fault(f"{doubt}, and {quoted(header)} may be one name; write numbers with a point, or use ';'", number)
    return (f"{doubt}; it is read as the header's columns. Separate them with ';' to leave no doubt",)


def has_commas_between_tabs(line: str) -> bool:
    cells = [cell.strip(' "') for cell in line.split("\t") if "," in cell]
    return "\t" in line and bool(cells) and all(map(_ONE_NUMBER.fullmatch, cells))


def with_decimal_points(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Between semicolons or tabs a comma is a decimal mark, unless other numbers have a point."""
    if any("." in line for _, line in lines):
        return lines
    return [(number, line.replace(",", ".")) for number, line in lines]


def _check_split_numbers(number: int, line: str, names: list[str]) -> None:
    """Under `a,b`, the line `1,5,2,5` is not four columns."""
    if 1 < len(names) <= line.count(",") - 1 and re.fullmatch(r"[-+]?\d+,\d[-+\d,]*", line):
        cause = f"{quoted(line)} has more values than the header has names, as if with decimal commas"
        raise Fault(f"{cause}; write numbers with a point", number)


def _check_digit_groups(rows: Iterable[tuple[int, str, int]]) -> tuple[str, ...]:
    example = None
    for _, line, _ in rows:
        if "." in line:
            return ()
        for field in re.split("[;\t]", line):
            if "," in field:
                if not _DIGIT_GROUP.fullmatch(field.strip(' "')):
                    return ()
                example = example or field
    if example is None:
        return ()
    return (f"{quoted(example)} is read with a decimal comma; if the commas group digits, remove them",)
