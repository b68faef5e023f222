"""The task runtime alone."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hlorasp._kernels.runtime import retire_workers, thread_number
from hlorasp._parallel.threads import Pool

SIZES = 1, 2, 7, 64


def workers():
    return {thread for thread in threading.enumerate() if thread.name == "hlorasp"}


def random_edges(count, seed):
    rng = np.random.default_rng(seed)
    pairs = np.sort(rng.integers(count, size=(2, rng.integers(4 * count))), axis=0)
    return tuple(pairs[:, pairs[0] < pairs[1]])


def longest_paths(pool, count, edges, failing=-1, ran=None):
    """Each job reads what its predecessors wrote, and some open a loop of their own."""
    lengths = np.zeros(count, int)

    def job(index):
        if ran is not None:
            ran.append(index)
        if index == failing:
            raise LookupError(index)
        step = sum(pool.map(int, [True] * 5)) - 4 if index % 7 == 0 else 1
        before = lengths[edges[0][edges[1] == index]]
        assert before.all() and not lengths[index]
        lengths[index] = before.max(initial=0) + step

    pool.map(job, range(count), edges=edges)
    return lengths


def expected_paths(count, edges):
    lengths = np.ones(count, int)
    for first, second in sorted(zip(*edges, strict=True)):
        lengths[second] = max(lengths[second], lengths[first] + 1)
    return lengths


@pytest.mark.parametrize("size", SIZES)
def test_every_job_runs_once_and_after_its_predecessors(size):
    with Pool(size) as pool:
        for seed in range(10):
            edges = random_edges(150, seed)
            assert np.array_equal(longest_paths(pool, 150, edges), expected_paths(150, edges))


@pytest.mark.parametrize("size", SIZES)
def test_a_failure_is_raised_and_its_successors_never_run(size):
    with Pool(size) as pool:
        for seed in range(10):
            edges, ran = random_edges(100, seed), []
            with pytest.raises(LookupError, match=str(9 * seed)):
                longest_paths(pool, 100, edges, 9 * seed, ran)
            assert not set(ran) & set(edges[1][edges[0] == 9 * seed])
        assert np.array_equal(longest_paths(pool, 100, edges), expected_paths(100, edges))


def test_a_failure_cancels_the_jobs_that_are_running():
    running = threading.Barrier(3, timeout=60)

    def job(index):
        running.wait()
        while index != 1:
            pool.map(int, range(2))
        raise KeyboardInterrupt

    with Pool(3) as pool, pytest.raises(KeyboardInterrupt):
        pool.map(job, range(3))


def test_threads_have_different_numbers_and_the_caller_begins():
    running = threading.Barrier(7, timeout=60)
    with Pool(7) as pool:
        numbers = pool.map(lambda _: (running.wait(), thread_number())[1], range(7))
    assert numbers[0] == 0 and sorted(numbers) == list(range(7))


def test_several_callers_keep_to_their_own_sizes():
    def call(size):
        with Pool(size) as pool:
            edges = random_edges(100, size)
            assert np.array_equal(longest_paths(pool, 100, edges), expected_paths(100, edges))
            return max(pool.map(lambda _: thread_number(), range(500))) < size

    with ThreadPoolExecutor(6) as executor:
        assert all(executor.map(call, [1, 2, 3, 5, 8, 13] * 3))


def test_workers_start_only_when_they_pay_and_then_last():
    retire_workers()
    with Pool(8) as pool:
        pool.map(int, range(100), flops=1e5)
        assert not workers()
        pool.map(int, range(100))
    assert len(first := workers()) == 7
    with Pool(4) as pool:
        pool.map(int, range(100))
    assert workers() == first


def test_the_work_is_done_if_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    retire_workers()
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with Pool(8) as pool:
        edges = random_edges(100, 0)
        assert np.array_equal(longest_paths(pool, 100, edges), expected_paths(100, edges))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_during_a_call_has_workers_of_its_own():
    def in_child():
        both = threading.Barrier(2, timeout=60)
        with Pool(2) as pool:
            sys.exit(sorted(pool.map(lambda _: both.wait(), range(2))) != [0, 1])

    def job(index):
        entered.wait()
        assert forked.wait(60)

    def call():
        with Pool(2) as pool:
            pool.map(job, range(2))

    entered, forked = threading.Barrier(3, timeout=60), threading.Event()
    child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
    with ThreadPoolExecutor(1) as executor:
        other = executor.submit(call)
        entered.wait()
        child.start()
        forked.set()
        other.result()
    child.join(120)
    assert child.exitcode == 0
