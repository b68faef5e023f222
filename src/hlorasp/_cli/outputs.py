"""The files that ``solve`` writes. They are checked first, so that a slip of the finger does not cost a long solve."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hlorasp import Factorization, Result

from .._api.plot import figure_class, plot, plot_convergence
from .._io import atomic_write, check_vector_path, write_text, write_vector
from .inputs import STANDARD_STREAM, input_paths

PLOT_ENDINGS = (".png", ".pdf", ".svg")


def check_outputs(arguments: argparse.Namespace) -> None:
    inputs = ["/dev/stdin" if path == STANDARD_STREAM else path for path in input_paths(arguments)]
    if arguments.output not in (None, STANDARD_STREAM):
        check_vector_path(arguments.output)
        _check_destination(Path(arguments.output), inputs)
    if arguments.plot is not None:
        if Path(arguments.plot).suffix.lower() not in PLOT_ENDINGS:
            raise ValueError(f"{arguments.plot}: the name of a plot must end in one of {', '.join(PLOT_ENDINGS)}")
        _check_destination(Path(arguments.plot), inputs)
        figure_class()


def reporting(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[object]:
    """Send the report to standard error if the solution takes standard output."""
    return contextlib.redirect_stdout(sys.stderr if arguments.output == STANDARD_STREAM else sys.stdout)


def write_solution(path: str, x: NDArray[Any]) -> None:
    if path == STANDARD_STREAM:
        write_text(sys.stdout.buffer, x)
    else:
        write_vector(path, x)


def write_plot(path: str, factorization: Factorization | None, result: Result) -> None:
    figure = plot_convergence(result) if factorization is None else plot(factorization, result)
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())


def _check_destination(path: Path, inputs: list[str]) -> None:
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {folder}")
    if not os.access(folder, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"cannot write {path}: permission denied")
    if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, and will not be overwritten: choose another name")
