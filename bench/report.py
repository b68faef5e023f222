"""Tables that appear a row at a time, and the same figures as JSON."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

from measure import Measurement

# Heading, width and format of the columns that `figures` fills.
FIGURES = [("seconds", 9, ".3f"), ("MB", 7, ".0f"), ("iterations", 10, "d"), ("residual", 8, ".1e")]


class Table:
    """Prints its heading when it is made. Columns in the format "s" are set flush left, and None is a dash."""

    def __init__(self, *columns: tuple[str, int, str]) -> None:
        self.columns = columns
        self.print_cells([heading for heading, _, _ in columns])

    def row(self, *values: object) -> None:
        pairs = zip(values, self.columns, strict=True)
        self.print_cells(["-" if value is None else format(value, spec) for value, (_, _, spec) in pairs])

    def print_cells(self, cells: list[str]) -> None:
        pairs = zip(cells, self.columns, strict=True)
        padded = (cell.ljust(width) if spec == "s" else cell.rjust(width) for cell, (_, width, spec) in pairs)
        print("  ".join(padded).rstrip(), flush=True)


class Records:
    """Rewrites the JSON file, if there is one, after every measurement: an interrupted run keeps what it has."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.records: list[dict[str, Any]] = []

    def add(self, measurement: Measurement, **labels: object) -> None:
        self.records.append({**labels, **dataclasses.asdict(measurement)})
        if self.path is not None:
            self.path.write_text(json.dumps(self.records, indent=1) + "\n")


def figures(measurement: Measurement) -> tuple[float | None, ...]:
    return measurement.seconds, measurement.megabytes, measurement.iterations, measurement.residual


def ratio(numerator: float | None, denominator: float | None) -> float | None:
    return numerator / denominator if numerator is not None and denominator else None
