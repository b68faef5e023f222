"""The processes that run a command: one, or the ranks of an MPI job, of which the root does all input and output."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import hlorasp

from .._host.system import parent_name
from .failures import EXPECTED, INTERRUPTED, NOT_SOLVED, as_failure, one_line

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")

# Where launchers put the number of processes. Slurm is last, because an mpiexec may run inside one of its steps.
LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Job:
    """A single process."""

    comm: Intracomm | None = None
    size = 1
    is_root = True

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Enclose the whole command."""
        yield

    def on_root(self, task: Callable[[], T]) -> T | None:
        """Run `task` on the root, and return its value there. If it fails, every process raises."""
        return task()

    def share(self, value: T) -> T:
        """Return the root's `value`."""
        return value

    def scatter(self, whole: Any) -> Any:
        """Return this process's rows of the root's matrix or array, or None if the root has None."""
        return whole

    def gather(self, rows: NDArray[Any]) -> NDArray[Any] | None:
        """Return the rows of all processes on the root."""
        return rows


class MpiJob(Job):
    comm: Intracomm

    def __init__(self, comm: Intracomm) -> None:
        self.comm = comm
        self.size = comm.size
        self.is_root = comm.rank == 0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Silence all but the root, and end the job on an exception that the other ranks may not have."""
        try:
            with contextlib.redirect_stdout(sys.stdout if self.is_root else io.StringIO()):
                yield
        except EXPECTED:
            raise
        except KeyboardInterrupt:
            self.comm.Abort(INTERRUPTED)
        except Exception:
            traceback.print_exc()
            self.comm.Abort(NOT_SOLVED)

    def on_root(self, task: Callable[[], T]) -> T | None:
        value = failure = None
        if self.is_root:
            try:
                value = task()
            except EXPECTED as error:
                failure = as_failure(error)
        if (agreed := self.share(failure)) is not None:
            raise agreed
        return value

    def share(self, value: T) -> T:
        shared: T = self.comm.bcast(value)
        return shared

    def scatter(self, whole: Any) -> Any:
        return None if self.share(whole is None) else hlorasp.scatter(whole, self.comm)

    def gather(self, rows: NDArray[Any]) -> NDArray[Any] | None:
        lengths = self.comm.allgather(len(rows))
        whole = self.on_root(lambda: np.empty((sum(lengths), *rows.shape[1:]), dtype=rows.dtype))
        counts = [length * int(np.prod(rows.shape[1:])) for length in lengths]
        self.comm.Gatherv(np.ascontiguousarray(rows), None if whole is None else (whole, counts))
        return whole


def mpi_job() -> MpiJob:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # RuntimeError is mpi4py without a library to load.
        cause = one_line(error).partition(" /")[0]  # What follows is every path that it tried.
        raise ImportError(
            f"--mpi needs mpi4py and an MPI library, such as: pip install mpi4py mpich ({cause})"
        ) from None
    in_shell = "SLURM_PTY_PORT" in os.environ and parent_name() != "slurmstepd"  # which is none of its step's tasks
    names = LAUNCHER_SIZES[:-1] if in_shell else LAUNCHER_SIZES
    launched = next((os.environ[name] for name in names if name in os.environ), "1")
    if MPI.COMM_WORLD.size == 1 and launched != "1":
        raise ValueError(
            f"{launched} processes were launched but each believes it is alone: "
            f"use the mpiexec of {MPI.get_vendor()[0]}, which is the MPI that mpi4py loaded"
        )
    return MpiJob(MPI.COMM_WORLD)
