"""Project a whole solve to many cores, beside PARDISO. Linux only, and the figures are projections.

The solver runs with N threads that all share one core, while this process, on another, samples how many of them are
ready to run. Processor time during which r were ready counts 1/r. That knows nothing of memory bandwidth, so the
table also has a lower bound on the bytes that the solve moves. Work / path comes from the task graph instead: one
thread runs every job, and each loop or graph counts as its longest chain of jobs.
"""

from __future__ import annotations

import argparse
import ast
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .harness.beside_pardiso import option
from .harness.problems import Problem
from .harness.report import Table, geometric_mean, paragraph, ratio
from .harness.stored import add_folder, stored_systems
from .harness.system import System

TINY = {"problem": ["poisson:12"], "threads": [4]}
INTERVAL = 5e-4  # seconds between samples
PASSIVE = {"MKL_DYNAMIC": "false", "OMP_WAIT_POLICY": "passive", "KMP_BLOCKTIME": "0", "OPENBLAS_NUM_THREADS": "1"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder(parser)
    parser.add_argument("--problem", action="append", default=[], metavar="NAME:SIDE", help="from the gallery")
    parser.add_argument("--threads", type=int, nargs="+", default=[16, 64], metavar="N")
    parser.add_argument("--set", type=option, action="append", default=[], metavar="OPTION=VALUE", help="for hlorasp")
    parser.add_argument("--no-peer", action="store_true", help="leave out PARDISO")


def solve_between_marks(path: str, solver: str, threads: int, options: dict[str, object]) -> None:
    """In the child. It prints a line when the work begins, and then its figures."""
    system, figures = System.load(Path(path)), {}
    if solver == "PARDISO":
        from .harness.solvers.with_pardiso import FACTOR, SOLVE, Pardiso, refined

        pardiso = Pardiso(system)
        pardiso.iparm[1] = 3  # the parallel ordering
        print(flush=True)
        pardiso(FACTOR, system.rhs)
        refined(pardiso, system, pardiso(SOLVE, system.rhs))
    else:
        from hlorasp._api.solve import solve_system
        from hlorasp._parallel.threads import Pool

        with Pool() as outer:
            if solver == "trace":
                outer.begin_tracing()
            print(flush=True)
            started = time.thread_time()
            f, result = solve_system(system.matrix, system.rhs, system.rtol, threads=threads, **options)
            work = time.thread_time() - started
        matrix = system.matrix.data.nbytes + system.matrix.indices.nbytes
        moved = (1 + 2 * result.iterations) * f.nbytes + (2 + result.iterations) * matrix
        figures = {"parallelism": work / (work - outer.overlap), "moved": moved}
    print(figures, flush=True)


def ready_threads(process: int) -> int:
    ready = 0
    for task in os.scandir(f"/proc/{process}/task"):
        with suppress(OSError), open(f"{task.path}/stat", "rb", 0) as file:
            ready += b") R " in file.read(64)
    return ready


def measure(path: Path, solver: str, threads: int, options: dict[str, object]) -> dict[str, float]:
    """Seconds of the processor and projected ones, with what the child reports."""
    cores = sorted(os.sched_getaffinity(0))
    call = f"from {__name__} import solve_between_marks as run; run{(str(path), solver, threads, options)!r}"
    environment = os.environ | PASSIVE | {"MKL_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)}
    os.sched_setaffinity(0, cores[:1])
    with subprocess.Popen([sys.executable, "-c", call], stdout=subprocess.PIPE, env=environment, text=True) as child:
        os.sched_setaffinity(0, cores[-1:])
        assert child.stdout is not None
        lines: list[str] = [child.stdout.readline()]
        listener = threading.Thread(target=lambda: lines.append(child.stdout.readline()))  # type: ignore[union-attr]
        listener.start()
        clock = 2 - 8 * (child.pid + 1)  # Linux's name for the processor time of that process
        begun = last = time.clock_gettime(clock)
        projected = 0.0
        while listener.is_alive():
            listener.join(INTERVAL)
            with suppress(OSError):
                ready, now = ready_threads(child.pid), time.clock_gettime(clock)
                projected, last = projected + (now - last) / max(ready, 1), now
    os.sched_setaffinity(0, cores)
    if child.returncode:
        raise SystemExit(f"{solver} failed")
    return {"cpu": last - begun, "projected": projected, **ast.literal_eval(lines[1])}


def systems_of(arguments: argparse.Namespace) -> Iterator[tuple[str, System]]:
    if arguments.folder is not None:
        yield from stored_systems(arguments.folder, arguments.names)
    for name, side in (text.split(":") for text in arguments.problem):
        yield f"{name} {side}", Problem(name, int(side)).build("ones")


def run(arguments: argparse.Namespace) -> int:
    options, headings = dict(arguments.set), ("s", "speed-up", "CPU", "over PARDISO")
    columns = [(f"{threads}: {heading}", 0, ".2f") for threads in arguments.threads for heading in headings]
    table = Table(("System", 14, "s"), ("1: s", 5, ".2f"), ("Work / path", 0, ".1f"), ("GB", 0, ".1f"), *columns)
    rows = []
    for name, system in systems_of(arguments):
        with tempfile.TemporaryDirectory() as folder:
            system.save(path := Path(folder, "system.npz"))
            one = measure(path, "trace", max(arguments.threads), options)
            rows.append([one["cpu"], one["parallelism"], one["moved"] / 1e9])
            for threads in arguments.threads:
                many = measure(path, "hlorasp", threads, options)
                peer = None if arguments.no_peer else measure(path, "PARDISO", threads, {})["projected"]
                seconds = many["projected"]
                rows[-1] += [seconds, ratio(one["cpu"], seconds), ratio(many["cpu"], one["cpu"]), ratio(seconds, peer)]
        table.row(name, *rows[-1])
    table.row("Geometric mean", *map(geometric_mean, zip(*rows, strict=True)))
    paragraph("Seconds on several threads are projections. CPU is the processor time over that on one thread.")
    return 0
