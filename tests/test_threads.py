"""The limit on BLAS's threads during a call.

The counts are not set up by a `threadpool_limits` block: with some versions of threadpoolctl that block would take
control of OpenBLAS, and hide a call that fails to give it back.
"""

import ctypes
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._base.options import Options
from hlorasp._host import blas as _blas
from hlorasp._kernels.runtime import retire_workers
from hlorasp._parallel.resources import resources
from hlorasp._parallel.team import Team

# The package `mkl` puts it here. `test_with_mkl` runs this file again with it loaded.
MKL_FILE = next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"), None)
MKL = ctypes.CDLL(str(MKL_FILE)) if os.environ.get("HLORASP_LOAD_MKL") else None


def blas_counts():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def set_counts(count):
    """For good, and in a thread that ends, so that no thread is left in control."""
    with ThreadPoolExecutor(1) as executor:
        executor.submit(threadpool_limits, count, "blas").result()
    if MKL:
        MKL.MKL_Set_Dynamic(0)
        MKL.MKL_Set_Num_Threads(count)
        MKL.MKL_Set_Num_Threads_Local(0)


@pytest.fixture(autouse=True)
def three_blas_threads():
    before = max(blas_counts(), default=1)
    set_counts(3)
    try:
        if blas_counts() != {3}:
            pytest.skip("this BLAS has no thread count that can be set")
        yield
    finally:
        set_counts(before)


def during_a_call(function):
    """What `function` returns when a factorization calls it, once."""
    results = []
    hlorasp.factorize(gallery.poisson((20, 20)), progress=lambda *_: results or results.append(function()))
    return results[0]


@contextmanager
def call_in_another_thread():
    """Yields a function that lets the call end, and returns the counts that its thread saw within it and after it."""
    entered, may_leave = threading.Event(), threading.Event()

    def pause():
        entered.set()
        assert may_leave.wait(60)
        return blas_counts()

    def finish():
        may_leave.set()
        return call.result()

    with ThreadPoolExecutor(1) as executor:
        call = executor.submit(lambda: (during_a_call(pause), blas_counts()))
        try:
            assert entered.wait(60)
            yield finish
        finally:
            may_leave.set()


def test_blas_has_one_thread_during_a_call():
    assert during_a_call(blas_counts) == {1}
    assert blas_counts() == {3}


def test_a_call_within_a_call():
    assert during_a_call(lambda: during_a_call(blas_counts) | blas_counts()) == {1}
    assert blas_counts() == {3}


def test_an_error_restores_the_counts():
    with pytest.raises(ZeroDivisionError):
        during_a_call(lambda: 1 / 0)
    assert blas_counts() == {3}


def test_the_first_of_two_overlapping_calls_ends_first():
    with call_in_another_thread() as finish:
        assert during_a_call(lambda: (finish()[0], blas_counts())) == ({1}, {1})
        assert blas_counts() == {3}


def test_the_first_of_two_overlapping_calls_ends_last():
    with call_in_another_thread() as finish:
        assert during_a_call(blas_counts) == {1}
        assert finish() == ({1}, {3})
        assert blas_counts() == {3}


def test_a_second_thread_is_limited_while_the_first_holds_a_limit():
    with threadpool_limits(2, "blas"):
        with call_in_another_thread() as finish:
            assert finish()[0] == {1}
        assert blas_counts() == {2}


def test_the_user_s_own_limit_works_afterwards():
    def limited():
        with threadpool_limits(2, "blas"):
            return blas_counts()

    during_a_call(blas_counts)
    with ThreadPoolExecutor(1) as executor:
        assert executor.submit(limited).result() == {2}
    with call_in_another_thread() as finish:
        finish()
        assert limited() == {2}
    assert blas_counts() == {3}


def test_a_limit_that_ends_during_a_call_is_not_brought_back():
    limit = threadpool_limits(2, "blas").__enter__()
    with call_in_another_thread() as finish:
        limit.__exit__(None, None, None)
        finish()
    assert blas_counts() == {3}


def test_counts_for_the_process_still_reach_the_calling_thread():
    during_a_call(blas_counts)
    if MKL:
        assert MKL.MKL_Set_Num_Threads_Local(0) == 0
    set_counts(2)
    assert blas_counts() == {2}


def test_workers_are_limited():
    all_running = threading.Barrier(3, timeout=60)

    def task():
        all_running.wait()
        with one_at_a_time:
            return blas_counts()

    one_at_a_time = threading.Lock()
    with resources(Team(), Options(threads=3)) as (pool, _):
        assert pool.run([task] * 3) == [{1}] * 3
    assert blas_counts() == {3}


def test_workers_are_limited_in_another_library_with_a_count_for_each_thread(monkeypatch):
    own = threading.local()
    library = SimpleNamespace(
        internal_api="blis",
        get_num_threads=lambda: getattr(own, "count", 4),
        set_num_threads=lambda count: setattr(own, "count", count),
    )
    monkeypatch.setattr(_blas, "_libraries", lambda: ([_blas._count_of_process(library)], []))
    both_running = threading.Barrier(2, timeout=60)

    def task():
        both_running.wait()
        return library.get_num_threads()

    retire_workers()  # they were limited when they started, before this library was known
    with resources(Team(), Options(threads=2)) as (pool, _):
        assert pool.run([task] * 2) == [1, 1]
    assert library.get_num_threads() == 4


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_during_another_thread_s_call():
    def work():
        sys.exit((blas_counts(), during_a_call(blas_counts), blas_counts()) != ({3}, {1}, {3}))

    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    with call_in_another_thread():
        child.start()
        child.join(120)
    assert child.exitcode == 0


def test_one_factorization_serves_many_threads_and_restores_blas():
    A = gallery.convection((18, 18, 18))
    f, sources = hlorasp.factorize(A), list(systems.random_like(A, 12).T)
    with ThreadPoolExecutor(4) as executor:
        together = list(executor.map(f.solve, sources))
    assert blas_counts() == {3}
    assert all(np.array_equal(x, f.solve(b)) for x, b in zip(together, sources, strict=True))


@pytest.mark.unsanitized
def test_with_mkl():
    if MKL:
        assert "mkl" in [one["internal_api"] for one in threadpool_info()]
    elif MKL_FILE is None:
        pytest.skip("the package mkl is not installed")
    else:
        command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
        run = subprocess.run(command, env={**os.environ, "HLORASP_LOAD_MKL": "1"}, capture_output=True, text=True)
        assert run.returncode == 0 and "skipped" not in run.stdout, run.stdout + run.stderr
