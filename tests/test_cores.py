"""The default number of threads."""

import ctypes.util
import math
import os
import subprocess
import sys
import textwrap

import pytest

import hlorasp
from hlorasp import gallery
from hlorasp._host import cores as _cores
from hlorasp._host import system
from hlorasp._host.cgroups import cpu_quota
from launching import mpiexec

LIMITS = ("OMP_", "SLURM_", "OMPI_", "MPI_LOCAL", "MV2_", "PALS_", "PMI_", "NSLOTS", "GOMP_", "KMP_")


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith(LIMITS)]:
        monkeypatch.delenv(name)
    _cores.launched_on_host.cache_clear()
    yield
    _cores.launched_on_host.cache_clear()


@pytest.fixture
def host(monkeypatch):
    """Describes a host of 16 cores, of which this process and its launcher may use the first few."""

    def describe(own=16, launcher=16, quota=math.inf, physical=16, parent="bash", **variables):
        def mask(process):
            return set(range(launcher if process else own))

        monkeypatch.setattr(os, "sched_getaffinity", mask, raising=False)
        monkeypatch.setattr(system, "core_of", lambda processor: processor % physical)
        monkeypatch.setattr(system, "parent_name", lambda: parent)
        monkeypatch.setattr(os, "getppid", lambda: 1)
        monkeypatch.setattr(_cores, "_quota", lambda: quota)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return describe


def threads(**options):
    return hlorasp.factorize(gallery.poisson((20, 20)), **options).stats.threads


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ({}, 16),
        ({"own": 6}, 6),
        ({"OMP_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": " 4,2"}, 4),
        ({"OMP_NUM_THREADS": "64"}, 16),
        *(({"OMP_NUM_THREADS": word}, 16) for word in ("", "0", "-2", "many")),
        ({"SLURM_CPUS_PER_TASK": "5"}, 5),
        ({"SLURM_CPUS_PER_TASK": "5", "OMP_NUM_THREADS": "2"}, 2),
        ({"quota": 2.5}, 2),
        ({"quota": 0.3}, 1),
        ({"MPI_LOCALNRANKS": "4"}, 4),
        ({"MPI_LOCALNRANKS": "40"}, 1),
        ({"MPI_LOCALNRANKS": "4", "quota": 8}, 2),
        ({"MPI_LOCALNRANKS": "4", "own": 8, "launcher": 8}, 2),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4", "own": 4}, 4),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "8", "own": 8}, 2),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "8", "SLURM_STEP_TASKS_PER_NODE": "1(x2)"}, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "8(x2),4", "SLURM_NODEID": "1"}, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "8(x2),4", "SLURM_NODEID": "2"}, 4),
        ({"SLURM_STEP_TASKS_PER_NODE": "16", "SLURM_PTY_PORT": "40001"}, 16),
        ({"SLURM_STEP_TASKS_PER_NODE": "8", "SLURM_PTY_PORT": "40001", "parent": "slurmstepd"}, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "16", "SLURM_PTY_PORT": "40001", "MPI_LOCALNRANKS": "4"}, 4),
        ({"NSLOTS": "6"}, 6),
        ({"NSLOTS": "6", "MPI_LOCALNRANKS": "3"}, 2),
        ({"physical": 8}, 8),
        ({"physical": 8, "own": 6}, 6),
        ({"physical": 8, "quota": 6}, 6),
        ({"physical": 8, "MPI_LOCALNRANKS": "2"}, 4),
    ],
    ids=str,
)
def test_default(host, setting, expected):
    host(**setting)
    assert threads() == expected


def test_the_option_overrides_all_limits(host):
    host(own=1, quota=1, OMP_NUM_THREADS="1", MPI_LOCALNRANKS="16")
    assert threads(threads=3) == 3


def test_ranks_that_were_asked_count_by_their_masks(host):
    host(own=6, MPI_LOCALNRANKS="3")
    assert int(_cores.share_of_host([set(range(6)), {6}, {7}])) == 6
    assert int(_cores.share_of_host([set(range(6))] * 3)) == 2


def test_a_rank_on_each_hyperthread_is_not_crowded(host):
    host(physical=8, MPI_LOCALNRANKS="16")
    assert int(_cores.share_of_host()) == 1


def test_this_host_has_cores():
    processors = system.affinity()
    assert len(processors) / 8 <= len(set(map(system.core_of, processors))) <= len(processors) <= os.cpu_count()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's threads inherit a binding")
@pytest.mark.parametrize("given", [1, 2])
def test_openmp_binds_the_main_thread_alone(given):
    cores = set(sorted(system.affinity())[-given:])
    if len(cores) < given or not ctypes.util.find_library("gomp"):
        pytest.skip("needs two processors and GCC's OpenMP")
    script = f"""
        import ctypes, os
        from concurrent.futures import ThreadPoolExecutor
        os.sched_setaffinity(0, {cores})
        os.environ["OMP_PROC_BIND"] = "true"
        ctypes.CDLL("libgomp.so.1")
        from hlorasp._host.cores import release_worker, usable_cores
        assert usable_cores() == {cores}
        assert ThreadPoolExecutor(1, initializer=release_worker).submit(os.sched_getaffinity, 0).result() == {cores}
        assert len(os.sched_getaffinity(0)) == 1
    """
    run = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


V1_FILES = ("cpu.cfs_quota_us", "cpu.cfs_period_us")


@pytest.mark.parametrize(
    ("version", "root", "own", "quotas", "expected"),
    [
        (2, "/", "/", {".": "150000 100000"}, 1.5),
        (2, "/", "/job/step", {"job": "200000 100000", "job/step": "max 100000", "other": "1000 100000"}, 2),
        (2, "/", "/job/step", {"job": "400000 100000", "job/step": "150000 50000"}, 3),
        (2, "/", "/job", {"job": "max 100000"}, math.inf),
        (2, "/", "/job", {"job": ""}, math.inf),
        (2, "/", "/../outside", {".": "100000 100000"}, math.inf),
        (1, "/", "/job/step", {".": "-1 100000", "job": "400000 100000", "job/step": "-1 100000"}, 4),
        (1, "/docker/abc", "/docker/abc", {".": "50000 100000"}, 0.5),
        (1, "/docker/abc", "/docker/xyz", {".": "50000 100000"}, math.inf),
    ],
)
def test_quota(tmp_path, version, root, own, quotas, expected):
    mount = tmp_path / "control groups"
    for group, words in quotas.items():
        (mount / group).mkdir(parents=True, exist_ok=True)
        for name, text in [("cpu.max", words)] if version == 2 else zip(V1_FILES, words.split(), strict=True):
            (mount / group / name).write_text(f"{text}\n")
    groups = f"0::{own}\n" if version == 2 else f"4:cpu,cpuacct:{own}\n3:cpuset:/elsewhere\n0::/\n"
    source = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,cpu,cpuacct"
    folder = str(mount).replace(" ", r"\040")
    (tmp_path / "cgroup").write_bytes(groups.encode())
    (tmp_path / "mountinfo").write_text(
        f"23 1 8:1 / / rw - ext4 /dev/sda1 rw\n33 23 0:30 {root} {folder} rw,relatime shared:9 - {source}\n"
    )
    assert cpu_quota(tmp_path) == expected


def test_no_control_groups(tmp_path):
    assert cpu_quota(tmp_path) == math.inf


def on_ranks(ranks, body):
    """Runs on a pretended host of 12 cores."""
    preamble = """
        import math, os, sys, hlorasp, pytest
        os.sched_getaffinity, hlorasp._host.cores._quota = lambda process: set(range(12)), lambda: math.inf
        hlorasp._host.system.core_of = lambda processor: processor
        A = hlorasp.gallery.poisson((20, 20))
        def threads(comm=None, **options):
            rows = A if comm is None else hlorasp.scatter(A, comm)
            return hlorasp.factorize(rows, comm=comm, **options).stats.threads
    """
    script = textwrap.dedent(preamble) + textwrap.dedent(body) + "print('passed')"
    run = subprocess.run([*mpiexec(ranks), sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout.count("passed")) == (0, ranks), run.stderr


@pytest.mark.unsanitized
def test_ranks_outside_the_communicator_count():
    body = """
        alone = threads()
        assert "mpi4py" not in sys.modules
        from mpi4py import MPI
        world = MPI.COMM_WORLD
        counts = [alone, threads(MPI.COMM_SELF), threads(world.Split(world.rank // 2)), threads(world)]
        os.environ["OMP_NUM_THREADS"] = "2"
        assert (counts, threads(world)) == ([4] * 4, 2)
    """
    on_ranks(3, body)


@pytest.mark.unsanitized
def test_mpi_thread_single():
    body = """
        import mpi4py
        mpi4py.rc.initialize = False
        from mpi4py import MPI
        assert threads() == 12
        assert MPI.Init_thread(MPI.THREAD_SINGLE) == MPI.THREAD_SINGLE
        assert threads() == threads(MPI.COMM_WORLD) == 1
        with pytest.warns(RuntimeWarning, match="MPI_THREAD_SINGLE.*threads=2"):
            assert threads(MPI.COMM_WORLD, threads=2) == 1
        MPI.Finalize()
        assert threads() == 12
    """
    on_ranks(1, body)


@pytest.mark.unsanitized
def test_mpi_thread_funneled():
    body = """
        import mpi4py
        from concurrent.futures import ThreadPoolExecutor
        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
        f, other = hlorasp.factorize(A, comm=MPI.COMM_WORLD), ThreadPoolExecutor(1)
        assert f.stats.threads == other.submit(threads).result() == 12
        for call in (other.submit(threads, MPI.COMM_SELF), other.submit(f.apply, A.diagonal())):
            with pytest.raises(ValueError, match="only the thread that initialized it"):
                call.result()
    """
    on_ranks(1, body)
