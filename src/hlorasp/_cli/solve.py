"""``hlorasp solve``: read, solve, write, report."""

from __future__ import annotations

import argparse
import dataclasses
import sys
import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import norm

from hlorasp import AccuracyWarning, ConvergenceError, Factorization, HloraspError, Result

from .._api.solve import solve_system
from .._factor.factored import Discarded
from .arguments import solver_options
from .failures import Failure, as_failure, one_line, print_warning
from .inputs import Inputs, load_system
from .job import Job
from .outputs import check_outputs, reporting, write_plot, write_solution
from .report import matrix_facts, matrix_lines, print_json, print_lines, rhs_line


@dataclasses.dataclass
class Outcome:
    """What a solve left. One that failed has no factorization, and a result only if it came to iterating."""

    factorization: Factorization | None = None
    result: Result | None = None
    failure: Failure | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    seconds: float = 0.0
    condition: float | None = None
    error: float | None = None


def run(arguments: argparse.Namespace, job: Job) -> None:
    inputs = job.on_root(lambda: _begin(arguments))
    parts = (None, None, None) if inputs is None else (inputs.matrix, inputs.rhs, inputs.near_nullspace)
    matrix, rhs, near_nullspace = (job.scatter(part) for part in parts)
    progress = job.share(sys.stderr.isatty() if arguments.progress is None else arguments.progress)
    options = solver_options(arguments)
    outcome = _solve(matrix, rhs, near_nullspace=near_nullspace, progress=progress, comm=job.comm, **options)
    _estimate_error(outcome)
    if arguments.condition:
        _estimate_condition(outcome)
    x = None if outcome.result is None else job.gather(outcome.result.x)

    def finish() -> None:
        assert inputs is not None
        _write_files(arguments, outcome, x)
        with reporting(arguments):
            asked = {"condition": outcome.condition} if arguments.condition else {}
            _report(arguments, outcome, {**_facts(inputs, outcome, x, job.size), **asked})

    job.on_root(finish)
    if outcome.failure is not None:
        raise outcome.failure


def _begin(arguments: argparse.Namespace) -> Inputs:
    """Load the system, and say what it is before the wait."""
    check_outputs(arguments)
    inputs = load_system(arguments)
    if not arguments.json:
        with reporting(arguments):
            print_lines({**matrix_lines(matrix_facts(inputs)), **rhs_line(inputs, arguments.rhs)})
    return inputs


def _solve(matrix: Any, rhs: Any, **options: Any) -> Outcome:
    outcome = Outcome()
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            outcome.factorization, outcome.result = solve_system(matrix, rhs, estimated=True, **options)
        except (HloraspError, MemoryError) as error:
            outcome.failure = as_failure(error)
            outcome.result = error.result if isinstance(error, ConvergenceError) else None
    outcome.seconds = time.perf_counter() - start
    outcome.warnings = list(dict.fromkeys(one_line(warning.message) for warning in caught))
    return outcome


def _estimate_error(outcome: Outcome) -> None:
    """On all ranks."""
    try:
        outcome.error = None if outcome.result is None else outcome.result.error
    except MemoryError as error:
        outcome.warnings.append(f"no estimate of the error: {one_line(error)}")


def _estimate_condition(outcome: Outcome) -> None:
    """A failure here leaves the solution as good as it was."""
    try:
        outcome.condition = None if outcome.factorization is None else outcome.factorization.condest()
    except (HloraspError, MemoryError) as error:
        outcome.warnings.append(f"no estimate of the condition number: {one_line(error)}")


def _write_files(arguments: argparse.Namespace, outcome: Outcome, x: NDArray[Any] | None) -> None:
    if arguments.output is not None and x is not None and outcome.failure is None:
        write_solution(arguments.output, x)
    if arguments.plot is not None and outcome.result is not None:
        write_plot(arguments.plot, outcome.factorization, outcome.result)


def _facts(inputs: Inputs, outcome: Outcome, x: NDArray[Any] | None, processes: int) -> dict[str, Any]:
    result, factorization = outcome.result, outcome.factorization
    return {
        **matrix_facts(inputs),
        "rhs": inputs.rhs_source,
        "rhs_shape": None if inputs.rhs is None else inputs.rhs.shape,
        "processes": processes,
        "solved": outcome.failure is None,
        "failure": None if outcome.failure is None else outcome.failure.message,
        "warnings": outcome.warnings,
        "seconds": outcome.seconds,
        "residual": None if x is None else _worst_residual(inputs, x),
        "backward_error": None if result is None else result.backward_error,
        "error": outcome.error,
        "method": None if result is None else result.method,
        "iterations": None if result is None else result.iterations,
        "residuals": None if result is None else result.residuals,
        "discarded": [dataclasses.asdict(attempt) for attempt in _discarded(outcome)],
        "factorization": None if factorization is None else dataclasses.asdict(factorization.stats),
    }


def _discarded(outcome: Outcome) -> tuple[Discarded, ...]:
    return () if outcome.factorization is None else outcome.factorization._factored.discarded


def _worst_residual(inputs: Inputs, x: NDArray[Any]) -> float:
    """Return the largest relative residual among the columns, recomputed from the matrix as it was read."""
    assert inputs.rhs is not None
    pairs = zip(np.atleast_2d((inputs.rhs - inputs.matrix @ x).T), np.atleast_2d(inputs.rhs.T), strict=True)
    ratios = [norm(r, check_finite=False) / (norm(b, check_finite=False) or 1) for r, b in pairs]
    return float(np.max(ratios, initial=0))


def _report(arguments: argparse.Namespace, outcome: Outcome, facts: dict[str, Any]) -> None:
    if arguments.json:
        print_json(facts)
    elif outcome.factorization is not None:
        for attempt in _discarded(outcome):
            print_lines({"discarded": str(attempt)})
        print(f"\n{outcome.factorization}\n")
        print_lines(_summary_lines(arguments, facts))
    for warning in outcome.warnings:
        print_warning(warning)


def _summary_lines(arguments: argparse.Namespace, facts: dict[str, Any]) -> dict[str, str]:
    where = f" on {facts['processes']} processes" if facts["processes"] > 1 else ""
    return {
        "iterations": f"{facts['iterations']} ({facts['method']})",
        "residual": f"{facts['residual']:.1e} (relative, recomputed)",
        "backward error": f"{facts['backward_error']:.1e} (componentwise)",
        **({} if facts["error"] is None else {"error in x": f"{facts['error']:.0e} (relative, estimated)"}),
        **({} if facts.get("condition") is None else {"condition": f"{facts['condition']:.1e} (1-norm, estimated)"}),
        "solved in": f"{facts['seconds']:.3f} s{where}",
        "solution": arguments.output or "not kept: -o FILE writes it",
        **({"plot": arguments.plot} if arguments.plot else {}),
    }
