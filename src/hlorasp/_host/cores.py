"""How many threads this process may run without crowding its host."""

import math
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from .cgroups import cpu_quota

_THREAD_LIMITS = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")

# Where launchers announce their number of ranks on this host: Open MPI, MPICH and Intel MPI, MVAPICH, Cray's two.
_RANKS_ON_HOST = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
)


def usable_cores(process: int = 0) -> set[int]:
    return os.sched_getaffinity(process) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def share_of_host(masks: Sequence[set[int]] = ()) -> float:
    """This process's cores, each divided among the ranks that may run on it, within its part of the quota.

    `masks` are the usable cores of the ranks on this host that could be asked, this one among them. The launcher's
    other ranks are taken to be spread evenly over the launcher's cores.
    """
    own, asked, launched = usable_cores(), max(len(masks), 1), launched_on_host()
    share = sum(1 / max(1, sum(core in mask for mask in masks)) for core in own) if masks else len(own)
    if launched > asked:
        with suppress(OSError):
            own |= usable_cores(os.getppid())
        share = min(share, len(own) / launched)
    return min(share, _quota() / max(asked, launched)) + 1e-9  # three thirds make a core


def default_threads(share: float) -> int:
    """The whole cores of a `share_of_host`, or fewer if the environment says so."""
    return max(1, min([int(share), *filter(None, map(_count_in, _THREAD_LIMITS))]))


def mpi_forbids_threads() -> bool:
    """Whether the program has promised MPI to run a single thread. This never imports MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return False
    return bool(mpi.Query_thread() == mpi.THREAD_SINGLE)


def _count_in(variable: str) -> int:
    """Its number, or the first of a list as in OMP_NUM_THREADS=4,2. Anything else counts as unset, which is 0."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else 0


@cache
def launched_on_host() -> int:
    """Slurm comes last, because other launchers use it to start one helper on each host."""
    return next(filter(None, map(_count_in, _RANKS_ON_HOST)), 0) or _slurm_tasks_on_host()


def _slurm_tasks_on_host() -> int:
    """srun lists the tasks of all nodes, as in "4(x2),3"."""
    node = _count_in("SLURM_NODEID")
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")):
        node -= int(repeats or 1)
        if node < 0:
            return int(tasks)
    return 0


_quota = cache(cpu_quota)


@cache
def physical_memory() -> float:
    """Bytes; infinite where the system does not say."""
    try:
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        return math.inf
