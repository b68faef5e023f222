"""Limits on memory, allocations that fail, and leaks."""

import gc
import itertools
import mmap
import sys
import tracemalloc

import numpy as np
import pytest

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._kernels.memory import Budget
from hlorasp._kernels.sweep import Sweeper
from hlorasp._plan import memory as planned_memory
from scripts import succeeds

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@linux_only
@pytest.mark.unsanitized
@pytest.mark.parametrize("algorithm", ["lorasp", "dissection"])
def test_memory_limit_is_kept(algorithm):
    printed = succeeds(f"""
        A = hlorasp.gallery.poisson((40, 40, 40))
        open("/proc/self/clear_refs", "w").write("5")
        before = status("VmRSS")
        try:
            hlorasp.factorize(A, eps=0, memory_limit=100e6, algorithm="{algorithm}")
        except MemoryError as error:
            print(error)
        assert status("VmHWM") - before < 100e6
        assert hlorasp.factorize(A, memory_limit=100e6, algorithm="{algorithm}").nbytes > 15e6
    """)
    assert "memory_limit=100,000,000" in printed
    assert "raise eps" in printed


@pytest.mark.parametrize(("name", "threads"), [("saddle", 1), ("complex-general", 2)])
@pytest.mark.parametrize(
    "options",
    [{"eps": 1e-3, "cluster_size": 4}, {"eps": 0}, {"eps": 0.01, "algorithm": "dissection"}],
    ids=["lorasp", "exact", "compressed"],
)
def test_each_allocation_may_fail(name, threads, options, monkeypatch):
    A, budgets = systems.make(name, (16, 14) if "cluster_size" in options else (9, 8, 7)), []
    monkeypatch.setattr(planned_memory, "Budget", lambda limit: budgets.append(Budget(limit, countdown)) or budgets[-1])
    # Every one of them in a normal build. The checked build makes so many more that it takes strides.
    for countdown in itertools.chain(range(1000), itertools.count(1000, 101)):
        try:
            f = hlorasp.factorize(A, threads=threads, near_nullspace=np.ones(A.shape[0]), **options)
            break
        except MemoryError as error:
            assert "raise eps" in str(error)
            assert not any(budget.held for budget in budgets[-2:]), countdown
    b = systems.random_like(A)
    assert countdown > 50
    assert not any(budget.held for budget in budgets[-2:])
    assert systems.residual(A, f.solve(b), b) <= 1e-10


@linux_only
@pytest.mark.unsanitized
@pytest.mark.parametrize("threads", [1, 2])
def test_address_space_cap(threads):
    printed = succeeds(f"""
        import resource
        A, small = hlorasp.gallery.poisson((50, 50, 50)), hlorasp.gallery.convection((12, 12, 12))
        for room in (3, 20, 45, 100, 250):
            resource.setrlimit(resource.RLIMIT_AS, (status("VmSize") + (room << 20), -1))
            try:
                hlorasp.factorize(A, eps=1e-7, threads={threads})
            except MemoryError as error:
                print("refused")
            resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
        assert np.allclose(small @ hlorasp.solve(small, np.ones(1728)), 1)
    """)
    assert printed.count("refused") == 5


@linux_only
@pytest.mark.unsanitized
def test_nothing_leaks():
    growth = succeeds("""
        import gc, os, time
        gc.disable()
        A, b = hlorasp.gallery.convection((12, 12, 12)), np.ones(1728)
        def work(rounds):
            for i in range(rounds):
                hlorasp.solve(A, b, threads=2, cluster_size=16)
                try:
                    hlorasp.factorize(A, eps=0, memory_limit=1e6 + 2e4 * i)
                except MemoryError:
                    pass
            return status("VmRSS")
        hlorasp.solve(A, b, threads=1)
        threads = set(os.listdir("/proc/self/task"))
        before, after = work(150), work(150)
        hlorasp._kernels.runtime.retire_workers()
        # A joined thread stays listed until the system has run its last instructions. A leaked one stays for good.
        deadline = time.monotonic() + 60
        while extra := set(os.listdir("/proc/self/task")) - threads:
            assert time.monotonic() < deadline, f"{len(extra)} threads are left"
            time.sleep(0.01)
        print(after - before)
    """)
    assert int(growth) < 5e6


def test_dropping_a_factorization_frees_it_at_once():
    A = gallery.poisson((20, 20, 20))
    hlorasp.solve(A, np.ones(8000))
    gc.disable()
    tracemalloc.start()
    try:
        nbytes = hlorasp.factorize(A).nbytes
        hlorasp.solve(A, np.ones(8000))
        assert tracemalloc.get_traced_memory()[0] < nbytes / 50
    finally:
        tracemalloc.stop()
        gc.enable()


@linux_only
@pytest.mark.unsanitized
def test_offsets_past_two_to_the_31():
    """The first cluster's F has 2^31 entries, in zero pages that take no memory. The second lies behind it."""
    m, columns = 1 << 10, 1 << 21
    count = m * m + m * columns + 1
    values = np.frombuffer(mmap.mmap(-1, 4 * count, flags=mmap.MAP_PRIVATE | 0x4000), np.float32)  # MAP_NORESERVE
    values[0], values[-2], values[-1] = 1, 2, 3
    values[m - 1] = 5
    headers = np.array([[0, m, 0, m, columns], [m, 1, 0, 1, 0]], np.int32)
    y = np.zeros((m + 1, 1))
    y[0] = 1
    Sweeper(0, m + 1, headers, np.full(columns, m, np.int32), values).sweep(y, True, False)
    assert y[m] == 3 * -(2 * 5)


def test_blocks_beyond_lapack_are_refused():
    A = gallery.poisson((50_000, 1))
    with pytest.raises(MemoryError, match="beyond LAPACK's 32-bit sizes"):
        hlorasp.factorize(A, partition=np.zeros(50_000, int))
