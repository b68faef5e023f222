"""The memory that the host, the container and the job leave to this process."""

import math
import os
import sys

import pytest

from hlorasp._host import cores, memory, system
from hlorasp._host.cgroups import memory_left
from hlorasp._host.memory import available_memory
from scripts import succeeds

MB = 1 << 20
FILES = {1: ("memory.limit_in_bytes", "memory.usage_in_bytes"), 2: ("memory.max", "memory.current")}


@pytest.mark.parametrize(
    ("version", "groups", "expected"),
    [
        (2, {"job/step": (1000, 300, 0)}, 700),
        (2, {"job/step": (1000, 990, 400)}, 810),
        (2, {"job/step": ("max", 300, 0)}, math.inf),
        (2, {"job": (1000, 900, 0), "job/step": (800, 100, 0), "other": (10, 0, 0)}, 100),
        (1, {"job": (1000, 990, 400), "job/step": (9223372036854771712, 5, 0)}, 810),
        (1, {"job/step": (9223372036854771712, 5, 0)}, math.inf),
    ],
)
def test_control_groups(tmp_path, version, groups, expected):
    for name, (limit, used, cache) in groups.items():
        group, prefix = tmp_path / "mount" / name, "total_" if version == 1 else ""
        group.mkdir(parents=True, exist_ok=True)
        statistics = f"file 77\nshmem 55\n{prefix}inactive_file {cache}\n{prefix}active_file {cache}"
        for file, text in zip((*FILES[version], "memory.stat"), (limit, used, statistics), strict=True):
            (group / file).write_bytes(f"{text}\n".encode())
    (tmp_path / "cgroup").write_bytes(b"0::/job/step\n" if version == 2 else b"4:memory:/job/step\n3:cpu:/other\n")
    source = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,memory"
    (tmp_path / "mountinfo").write_bytes(f"33 23 0:30 / {tmp_path / 'mount'} rw - {source}\n".encode())
    assert memory_left(tmp_path) == expected


@pytest.mark.parametrize(
    ("variables", "ranks", "expected"),
    [
        ({}, 1, 8000),
        ({}, 4, 2000),
        ({"SLURM_MEM_PER_NODE": "1000"}, 1, 900),
        ({"SLURM_MEM_PER_NODE": "2G"}, 2, 924),
        ({"SLURM_MEM_PER_NODE": "0"}, 1, 8000),
        ({"SLURM_MEM_PER_NODE": "50"}, 1, 0),
        ({"SLURM_MEM_PER_NODE": "99000"}, 1, 8000),
        ({"SLURM_MEM_PER_CPU": "500"}, 1, 400),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "4"}, 2, 900),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_PER_TASK": "3"}, 2, 1400),
    ],
    ids=str,
)
def test_jobs(monkeypatch, variables, ranks, expected):
    """On a host with 8,000 MB free, in a process that holds 100 MB."""
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(system, "free_memory", lambda: 8000 * MB)
    monkeypatch.setattr(system, "own_memory", lambda kind: 100 * MB)
    monkeypatch.setattr(system, "free_address_space", lambda: math.inf)
    monkeypatch.setattr(memory, "memory_left", lambda: math.inf)
    monkeypatch.setattr(memory, "launched_on_host", cores.launched_on_host.__wrapped__)
    assert available_memory(ranks) == expected * MB


def test_this_host_says_what_it_has():
    assert 10 * MB < available_memory() < 1 << 50


@pytest.mark.unsanitized
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
def test_a_limit_on_the_address_space():
    succeeds("""
        import resource
        from hlorasp._host.memory import available_memory
        resource.setrlimit(resource.RLIMIT_AS, (status("VmSize") + 300_000_000, -1))
        assert 290e6 < available_memory() <= 300e6
        held = np.empty(200_000_000, np.uint8)
        assert 90e6 < available_memory() <= 100e6
    """)
