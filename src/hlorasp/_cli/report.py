"""The two forms of a report: labelled lines, or JSON."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from .inputs import Problem


def matrix_facts(problem: Problem) -> dict[str, Any]:
    matrix = problem.matrix
    return {
        "matrix": problem.name,
        "format": problem.format,
        "shape": matrix.shape,
        "nonzeros": np.count_nonzero(matrix.data),
        "dtype": matrix.dtype.name,
    }


def matrix_lines(facts: dict[str, Any]) -> dict[str, str]:
    rows, columns = facts["shape"]
    return {
        "matrix": facts["matrix"],
        "format": facts["format"],
        "size": f"{rows:,} x {columns:,}, {facts['nonzeros']:,} nonzeros, {facts['dtype']}",
    }


def print_lines(lines: dict[str, str]) -> None:
    for label, text in lines.items():
        print(f"{label:<17}{text}", flush=True)


def print_json(facts: dict[str, Any]) -> None:
    print(json.dumps(_plain(facts), indent=2), flush=True)


def _plain(value: Any) -> Any:
    """Convert to what strict JSON has: no NumPy types, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
