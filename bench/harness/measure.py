"""Run a solver on a system in a process of its own, and check its answer."""

from __future__ import annotations

import json
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .launch import Launcher, own_launcher
from .report import Column, ratio
from .system import System

# Peers stop on a residual that they update, which drifts a little from the recomputed one.
RESIDUAL_SLACK = 2
# With such a backward error no solver would do better, unless the residual shows that x is useless.
ROUNDING, USELESS = 1e-14, 1e-4

FIGURES: list[Column] = [("Seconds", 7, ".2f"), ("MB", 6, ",.0f"), ("Iterations", 0, "d"), ("Residual", 0, ".0e")]


@dataclass(frozen=True)
class Solver:
    module: str  # In the package `solvers`.
    options: dict[str, Any] = field(default_factory=dict)
    ranks: int = 1
    launcher: Launcher = field(default_factory=own_launcher)


@dataclass(frozen=True)
class Measurement:
    status: str  # "solved", "rounding", "unconverged", "timeout", "failed" or "absent".
    note: str = ""
    seconds: float | None = None  # Set-up and solve. Like the next two, the largest over the ranks.
    factor_seconds: float | None = None
    megabytes: float | None = None  # Peak resident memory above the system itself.
    iterations: int | None = None
    entries: int | None = None
    flops: float | None = None
    algorithm: str | None = None
    eps: float | None = None
    precision: str | None = None
    discarded: list[str] = field(default_factory=list)
    residual: float | None = None
    x: NDArray[Any] | None = None

    @property
    def solved(self) -> bool:
        return self.status in ("solved", "rounding")

    @property
    def figures(self) -> tuple[float | None, ...]:
        """For the columns FIGURES."""
        return self.seconds, self.megabytes, self.iterations, self.residual

    @property
    def factor(self) -> str | None:
        """What hlorasp chose."""
        if self.algorithm is None:
            return None
        if self.algorithm == "pmultigrid":
            return f"pmultigrid, {self.precision}" + (f", eps {self.eps:.2g}" if self.eps else "")
        accuracy = "exact" if self.eps == 0 else "fixed rank" if self.eps is None else f"eps {self.eps:.2g}"
        return f"{self.algorithm}, {accuracy}, {self.precision}"

    def over(self, other: Measurement, quantity: str = "seconds") -> float | None:
        return ratio(getattr(self, quantity), getattr(other, quantity)) if self.solved and other.solved else None

    def difference(self, other: Measurement) -> float | None:
        """Between the solutions, relative to the other's."""
        if self.x is None or other.x is None:
            return None
        return float(np.linalg.norm(self.x - other.x) / np.linalg.norm(other.x))

    @property
    def remark(self) -> str:
        if self.status == "rounding":
            return f"rounding limits the residual to {self.residual:.0e}"
        if self.status == "unconverged":
            return f"stopped at a residual of {self.residual:.0e}"
        return "" if self.solved else ": ".join(filter(None, (self.status, self.note)))


def hlorasp_solver(threads: int = 1, ranks: int = 1, **options: Any) -> Solver:
    return Solver("with_hlorasp", {"threads": threads, "mpi": ranks > 1, **options}, ranks)


def measure(solver: Solver, system: System, system_file: Path, folder: Path, timeout: float) -> Measurement:
    """`system_file` holds the system, and `folder` is empty."""
    return run_worker(solver, system_file, folder, timeout) or collect(system, folder, solver.ranks)


def run_worker(solver: Solver, system_file: Path, folder: Path, timeout: float) -> Measurement | None:
    """Return what went wrong, or None if the worker has left its results in `folder`."""
    arguments = [
        "-m",
        f"{__package__}.worker",
        str(system_file),
        str(folder),
        solver.module,
        json.dumps(solver.options),
    ]
    command = solver.launcher.command(solver.ranks) + arguments
    try:
        status = run_logged(command, solver.launcher.environment(), folder / "log", timeout)
    except FileNotFoundError:
        return Measurement("absent", f"no {command[0]}")
    except subprocess.TimeoutExpired:
        return Measurement("timeout", f"after {timeout:g} s")
    if (folder / "absent").exists():
        return Measurement("absent", (folder / "absent").read_text())
    if status != 0:
        return Measurement("failed", cause_of_failure((folder / "log").read_text(errors="replace"), status))
    if not (folder / f"{solver.ranks - 1}.json").exists():
        return Measurement("failed", f"{command[0]} does not belong to the solver's MPI library")
    return None


def run_logged(command: list[str], environment: dict[str, str], log: Path, timeout: float) -> int:
    with (
        log.open("wb") as output,
        subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output) as process,
    ):
        try:
            return process.wait(timeout)
        finally:
            stop(process)


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()  # First, so that a launcher can pass the signal on to its ranks.
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()


def cause_of_failure(log: str, status: int) -> str:
    """Pick the last exception in `log`, else its first words."""
    lines = [line.strip() for line in log.splitlines() if any(map(str.isalpha, line))]
    exceptions = [line for line in lines if "Error: " in line]
    return next(iter(exceptions[-1:] + lines), f"exit status {status}")


def collect(system: System, folder: Path, ranks: int) -> Measurement:
    x = np.concatenate([np.load(folder / f"{rank}.npy") for rank in range(ranks)])
    records = [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]
    figures: dict[str, Any] = {
        name: max(record[name] for record in records) for name, value in records[0].items() if value is not None
    }
    residual, status = system.residual(x), "unconverged"
    if residual <= RESIDUAL_SLACK * system.rtol:
        status = "solved"
    elif residual <= USELESS and system.backward_error(x) <= ROUNDING:
        status = "rounding"
    return Measurement(status, residual=residual, x=x, **figures)
