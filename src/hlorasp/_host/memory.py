"""How much more memory this process may take without being killed."""

import math
import os
import re

from . import system
from .cgroups import memory_left
from .cores import count_in, launched_on_host


def available_memory(ranks: int = 1) -> float:
    """Bytes, beyond what is in use now; infinite where nothing is known.

    What the host, the container and the job have left is divided among `ranks` that are about to take as much.
    """
    shared = min(system.free_memory(), memory_left(), _slurm_memory_left(ranks))
    return max(0.0, min(shared / ranks, system.free_address_space()))


def _slurm_memory_left(ranks: int) -> float:
    """Some clusters enforce the request by polling and not by a control group. All tasks are taken to be alike."""
    tasks = max(ranks, launched_on_host())
    cpus = count_in("SLURM_CPUS_ON_NODE") or tasks * (count_in("SLURM_CPUS_PER_TASK") or 1)
    granted = _bytes_in("SLURM_MEM_PER_NODE") or cpus * _bytes_in("SLURM_MEM_PER_CPU")
    return granted - tasks * system.own_memory("VmRSS") if granted else math.inf


def _bytes_in(variable: str) -> int:
    """Slurm counts in megabytes unless a unit follows. 0 is its word for the whole node."""
    size = re.fullmatch(r"(\d+)([KMGT]?)B?", os.environ.get(variable, "").strip().upper())
    return int(size[1]) << 10 * " KMGT".index(size[2] or "M") if size else 0
