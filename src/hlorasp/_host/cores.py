"""How many threads this process may run without crowding its host."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from threadpoolctl import ThreadpoolController

from . import system
from .cgroups import cpu_quota

_THREAD_LIMITS = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")
_OPENMP_BINDINGS = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")

# Where launchers announce their number of ranks on this host: Open MPI, MPICH and Intel MPI, MVAPICH, Cray's two.
_RANKS_ON_HOST = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
)


def usable_cores() -> set[int]:
    """The processors that the job gave this process, even if OpenMP has since bound the calling thread to a few."""
    own = system.affinity()
    return own | _openmp_places(frozenset(own)) if any(map(os.environ.get, _OPENMP_BINDINGS)) else own


def release_worker() -> None:
    """Free a new thread from the binding that it inherited from a thread that OpenMP bound."""
    if (cores := usable_cores()) != system.affinity():
        system.set_affinity(cores)


@cache
def _openmp_places(own: frozenset[int]) -> set[int]:
    """All places of the loaded OpenMP runtimes that have `own` as one of them.

    A runtime makes its places from the mask that it found, so they keep within taskset's and the launcher's.
    """
    cores: set[int] = set()
    for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
        runtime, places = library.dynlib, []
        with suppress(AttributeError):  # older than OpenMP 4.5
            for place in range(runtime.omp_get_num_places()):
                processors = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                runtime.omp_get_place_proc_ids(place, processors)
                places.append(set(processors))
        if own in places:
            cores.update(*places)
    system.set_affinity(own)  # Intel's runtime binds the first thread that asks it
    return cores


def share_of_host(masks: Sequence[set[int]] = ()) -> float:
    """This process's physical cores, each divided among the ranks that may run on it, within its part of the quota.

    `masks` are the usable cores of the ranks on this host that could be asked, this one among them. The launcher's
    other ranks are taken to be spread evenly over the launcher's cores.
    """
    own, asked, launched = usable_cores(), max(len(masks), 1), launched_on_host()
    share = sum(1 / max(1, sum(core in mask for mask in masks)) for core in own) if masks else len(own)
    if launched > asked:
        try:
            launcher = system.affinity(os.getppid())
        except OSError:
            launcher = own
        share = min(share, len(own | launcher) / launched)
    # A second hyperthread adds nothing to dense kernels, but a rank that has one to itself waits for no other.
    share = max(share * len(set(map(system.core_of, own))) / len(own), min(share, 1))
    allowed = min(_quota(), count_in("NSLOTS") or math.inf)  # Grid Engine's slots are those of all ranks
    return min(share, allowed / max(asked, launched)) + 1e-9  # three thirds make a core


def default_threads(share: float) -> int:
    """The whole cores of a `share_of_host`, or fewer if the environment says so."""
    return max(1, min([int(share), *filter(None, map(count_in, _THREAD_LIMITS))]))


def mpi_forbids_threads() -> bool:
    """Whether the program has promised MPI to run a single thread. This never imports MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return False
    return bool(mpi.Query_thread() == mpi.THREAD_SINGLE)


def count_in(variable: str) -> int:
    """Its number, or the first of a list as in OMP_NUM_THREADS=4,2. Anything else counts as unset, which is 0."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else 0


@cache
def launched_on_host() -> int:
    """Slurm comes last, because other launchers use it to start one helper on each host."""
    return next(filter(None, map(count_in, _RANKS_ON_HOST)), 0) or _slurm_tasks_on_host()


def _slurm_tasks_on_host() -> int:
    """srun lists the tasks of all nodes, as in "4(x2),3"."""
    if "SLURM_PTY_PORT" in os.environ and system.parent_name() != "slurmstepd":
        return 0  # started from the shell of srun --pty, which sees a step of many tasks and is alone in it
    node = count_in("SLURM_NODEID")
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")):
        node -= int(repeats or 1)
        if node < 0:
            return int(tasks)
    return 0


_quota = cache(cpu_quota)
