"""Run a solver on a system in a process of its own, and check its answer."""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from launch import Launcher, own_launcher
from system import System

WORKER = Path(__file__).with_name("worker.py")

# Peers stop on a residual that they update, which drifts a little from the recomputed one.
RESIDUAL_SLACK = 2


@dataclass(frozen=True)
class Solver:
    module: str  # In the package `solvers`.
    options: dict[str, Any] = field(default_factory=dict)
    ranks: int = 1
    launcher: Launcher = field(default_factory=own_launcher)


@dataclass(frozen=True)
class Measurement:
    status: str  # "solved", "unconverged", "timeout", "failed" or "absent".
    note: str = ""
    seconds: float | None = None  # Set-up and solve. Like the next two, the largest over the ranks.
    factor_seconds: float | None = None
    megabytes: float | None = None  # Peak resident memory above the system itself.
    iterations: int | None = None
    entries: int | None = None
    residual: float | None = None

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def remark(self) -> str:
        return "" if self.solved else ": ".join(filter(None, (self.status, self.note)))


def hlorasp_solver(threads: int = 1, ranks: int = 1, **options: Any) -> Solver:
    return Solver("with_hlorasp", {"threads": threads, "mpi": ranks > 1, **options}, ranks)


def add_arguments(parser: argparse.ArgumentParser, timeout: float) -> None:
    """Add the flags that every benchmark has."""
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="keep the fastest of N runs")
    parser.add_argument("--timeout", type=float, default=timeout, metavar="SECONDS", help="for a run (%(default)s)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the measurements to FILE")


def measure(solver: Solver, system: System, repeat: int, timeout: float) -> Measurement:
    """Return the fastest of `repeat` runs, or the first that does not solve the system."""
    with tempfile.TemporaryDirectory(prefix="hlorasp-bench-") as scratch:
        system_file = Path(scratch, "system.npz")
        system.save(system_file)
        runs = []
        for _ in range(max(repeat, 1)):
            folder = Path(tempfile.mkdtemp(dir=scratch))
            runs.append(run_worker(solver, system_file, folder, timeout) or collect(system, folder, solver.ranks))
            if not runs[-1].solved:
                return runs[-1]
    return min(runs, key=lambda run: run.seconds or 0)


def run_worker(solver: Solver, system_file: Path, folder: Path, timeout: float) -> Measurement | None:
    """Return what went wrong, or None if the worker has left its results in `folder`."""
    arguments = [str(WORKER), str(system_file), str(folder), solver.module, json.dumps(solver.options)]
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
    residual = system.residual(np.concatenate([np.load(folder / f"{rank}.npy") for rank in range(ranks)]))
    records = [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]
    figures: dict[str, Any] = {
        name: max(record[name] for record in records) for name, value in records[0].items() if value is not None
    }
    status = "solved" if residual <= RESIDUAL_SLACK * system.rtol else "unconverged"
    return Measurement(status, residual=residual, **figures)
