"""The process in which one solver runs once: ``worker.py SYSTEM FOLDER MODULE OPTIONS``. Started by `measure`.

Each rank leaves its rows of the solution and its figures in FOLDER.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib
import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from solvers import Run
from system import System


def resident_megabytes(field: str) -> float:
    fields = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(fields[field].split()[0]) * 1024 / 1e6


def reset_peak_memory() -> float | None:
    """Return the resident size, from which the peak now counts, or None on a system that cannot reset the peak."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # Otherwise the solver reuses freed pages without being charged for them.
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return resident_megabytes("VmRSS")


def warm_up_system() -> System:
    """Return a system of no cost, whose solution keeps lazy imports and library start-up out of the measurement."""
    n = 499
    matrix = sp.csr_array(3 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    return System(matrix, np.ones(n), 1e-6, "spd")


def record(run: Run, folder: Path) -> None:
    baseline = reset_peak_memory()
    start = time.perf_counter()
    solution = run()
    seconds = time.perf_counter() - start
    figures = {
        "seconds": seconds,
        "megabytes": None if baseline is None else resident_megabytes("VmHWM") - baseline,
        "iterations": solution.iterations,
        "factor_seconds": solution.factor_seconds,
        "entries": solution.entries,
    }
    np.save(folder / f"{solution.rank}.npy", solution.x)
    (folder / f"{solution.rank}.json").write_text(json.dumps(figures, default=int))


def main(system_file: str, folder: str, module: str, options_json: str) -> None:
    options = json.loads(options_json)
    system = System.load(Path(system_file))  # Held to the end, so that freeing it cannot hide a solver's memory.
    try:
        library = importlib.import_module(f"solvers.{module}")
        if getattr(library, "WARM_UP", True):
            library.prepare(warm_up_system(), **options)()
        run = library.prepare(system, **options)
    except ImportError as error:
        Path(folder, "absent").write_text(str(error))
        return
    record(run, Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
