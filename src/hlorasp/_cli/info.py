"""``hlorasp info``: what one wants to know about a matrix before solving with it."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._analysis.symmetry import symmetry_of
from .._api.analysis import analyze
from .inputs import Inputs, load_matrix
from .report import matrix_facts, matrix_lines, print_json, print_lines


def run(arguments: argparse.Namespace) -> None:
    inputs = load_matrix(arguments)
    facts = _facts(inputs)
    facts["prediction"] = _prediction(inputs.matrix) if facts["symmetry"] else None
    if arguments.json:
        print_json(facts)
    else:
        print_lines(_lines(facts))


def _facts(inputs: Inputs) -> dict[str, Any]:
    matrix = inputs.matrix
    matrix.eliminate_zeros()
    rows, columns = matrix.shape
    magnitudes = np.abs(matrix.data[np.isfinite(matrix.data)])
    non_finite = matrix.nnz - len(magnitudes)
    lengths = np.diff(matrix.indptr)
    square = rows == columns
    return {
        **matrix_facts(inputs),
        "symmetry": _symmetry(matrix) if square and not non_finite else None,
        "components": connected_components(matrix.astype(bool), directed=False)[0] if square else None,
        "diagonal": _diagonal_signs(matrix),
        "row_nonzeros": (lengths.min(), lengths.max()) if rows else None,
        "magnitudes": (magnitudes.min(), magnitudes.max()) if len(magnitudes) else None,
        "non_finite": non_finite,
        "empty_rows": rows - np.count_nonzero(lengths),
        "empty_columns": columns - len(np.unique(matrix.indices)),
        "right_hand_sides": 0 if inputs.rhs is None else int(np.prod(inputs.rhs.shape[1:])),
    }


def _prediction(matrix: sp.csr_array) -> dict[str, Any] | None:
    """For the command's own solve, of one right-hand side."""
    try:
        analysis = analyze(matrix, expected_solves=1)
    except MemoryError as error:
        warnings.warn(f"no prediction: {error}", stacklevel=1)
        return None
    return {name: getattr(analysis, name) for name in ("algorithm", "flops", "nbytes", "peak_bytes")}


def _symmetry(matrix: sp.csr_array) -> str:
    found = symmetry_of(matrix)
    return "symmetric" if found == "hermitian" and matrix.dtype.kind != "c" else found


def _diagonal_signs(matrix: sp.csr_array) -> dict[str, int]:
    diagonal = matrix.diagonal()
    real = diagonal.real[diagonal.imag == 0]
    signs = {"positive": real > 0, "negative": real < 0, "zero": real == 0, "complex": diagonal.imag != 0}
    return {sign: int(np.count_nonzero(mask)) for sign, mask in signs.items()}


def _lines(facts: dict[str, Any]) -> dict[str, str]:
    rows, columns = facts["shape"]
    faults = {
        "empty rows": facts["empty_rows"],
        "empty columns": facts["empty_columns"],
        "NaN or infinite": facts["non_finite"],
    }
    lines = {
        **matrix_lines(facts),
        "symmetry": facts["symmetry"] if rows == columns else "none: the matrix is not square",
        "diagonal": ", ".join(f"{count:,} {sign}" for sign, count in facts["diagonal"].items() if count),
        "nonzeros a row": facts["row_nonzeros"] and "{:,} to {:,}".format(*facts["row_nonzeros"]),
        "magnitudes": facts["magnitudes"] and "{:.3g} to {:.3g}".format(*facts["magnitudes"]),
        "components": facts["components"] and f"{facts['components']:,}",
        **{label: f"{count:,}" for label, count in faults.items() if count},
        "right-hand sides": f"{facts['right_hand_sides'] or 'none'} stored",
    }
    if ahead := facts["prediction"]:
        lines["algorithm"] = f"{ahead['algorithm']}, about {ahead['flops']:.2g} flops"
        lines["factor"] = f"about {ahead['nbytes'] / 1e6:,.1f} MB"
        lines["peak memory"] = f"about {ahead['peak_bytes'] / 1e6:,.1f} MB above the matrix"
    return {label: text for label, text in lines.items() if text}
