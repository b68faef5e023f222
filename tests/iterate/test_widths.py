"""`memory_limit` holds during the iteration too."""

import tracemalloc

import numpy as np
import pytest

import hlorasp
import systems
from hlorasp import gallery


def peak_of_iteration(**options):
    A = gallery.convection((150, 150))
    f, b = hlorasp.factorize(A, rank=0, cluster_size=4, threads=1, **options), systems.random_like(A, 4)
    tracemalloc.start()
    try:
        f.iterate(b, maxiter=100)
        return f.nbytes + tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_krylov_vectors_are_counted():
    assert peak_of_iteration(memory_limit=30e6) < 30e6 < peak_of_iteration() / 2


def test_too_little_room_for_the_vectors_is_an_error():
    A = gallery.convection((150, 150))
    f = hlorasp.factorize(A, rank=0, cluster_size=4)
    object.__setattr__(f._factored.options, "memory_limit", f.nbytes + 3e6)
    with pytest.raises(MemoryError, match="vectors of the iteration"):
        f.solve(np.ones(22_500))
