"""Interrupts, killed ranks and forks."""

import multiprocessing
import signal
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._kernels.runtime import retire_workers
from launching import mpiexec
from scripts import run_script, succeeds


@contextmanager
def ctrl_c_after(seconds):
    """Of processor time."""
    due, over = time.process_time() + seconds, threading.Event()

    def press():
        while not over.wait(0.01):
            if time.process_time() > due:
                return signal.raise_signal(signal.SIGINT)

    previous, user = signal.signal(signal.SIGINT, signal.default_int_handler), threading.Thread(target=press)
    user.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught
    finally:
        over.set()
        user.join()
        signal.signal(signal.SIGINT, previous)


@contextmanager
def no_thread_left():
    """The workers can be retired only if none is still at work."""
    yield
    retire_workers()
    assert not [thread for thread in threading.enumerate() if thread.name == "hlorasp"]


def interrupted_functions(threads, options):
    """Left alone this takes far longer, so the test's time limit is not a measurement."""
    A = systems.random_graph(20_000) if "algorithm" in options else gallery.convection((50, 50, 50))
    with no_thread_left(), ctrl_c_after(1) as caught:
        hlorasp.factorize(A, eps=0, threads=threads, **options)
    return [entry.name.split(".")[-1] for entry in caught.traceback]


both_algorithms = pytest.mark.parametrize("options", [{"cluster_size": 512}, {"algorithm": "dissection"}], ids=str)


@both_algorithms
def test_ctrl_c_is_heard_inside_a_kernel(options):
    # Now and then the signal comes between two kernels.
    assert any("attend" in interrupted_functions(1, options) for _ in range(5))


@both_algorithms
def test_ctrl_c_stops_a_threaded_factorization(options):
    assert "factorize" in interrupted_functions(2, options)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_solve_and_spoils_nothing(threads):
    A = gallery.vc_poisson((42, 42, 42))
    f, many = hlorasp.factorize(A, eps=0.5, threads=threads), systems.random_like(A, 100)
    expected = f.apply(many[:, 0])
    with no_thread_left(), ctrl_c_after(0.3):
        f.solve(many)
    assert np.array_equal(f.apply(many[:, 0]), expected)


@pytest.mark.unsanitized
def test_a_killed_rank_ends_the_job():
    run = run_script(
        """
        import os
        from mpi4py import MPI
        def die(stage, done, total):
            if stage == "level 0" and MPI.COMM_WORLD.rank == 1:
                os.kill(os.getpid(), 9)
        A = hlorasp.scatter(hlorasp.gallery.poisson((20, 20, 20)), MPI.COMM_WORLD)
        hlorasp.factorize(A, comm=MPI.COMM_WORLD, progress=die)
        print("survived")
        """,
        mpiexec(3, seconds=1000),
    )
    assert run.returncode != 0
    assert "survived" not in run.stdout


def test_mpi_is_imported_only_on_request():
    assert succeeds("import sys; hlorasp.solve(np.eye(3), np.ones(3)); print('mpi4py' in sys.modules)") == "False\n"


def test_forked_child():
    A = gallery.poisson((250, 250))
    f, b = hlorasp.factorize(A, threads=2), np.ones(62_500)
    expected = f.solve(b)

    def work():
        sys.exit(
            0
            if np.array_equal(f.solve(b), expected) and np.array_equal(hlorasp.solve(A, b, threads=2), expected)
            else 1
        )

    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0
