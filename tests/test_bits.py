"""The number of threads changes no bit of any result."""

import numpy as np
import pytest

import hlorasp
import systems
from hlorasp import gallery

THREADS = 1, 2, 7, 64
CASES = {
    "exact": (lambda: gallery.vc_poisson((30, 28, 26)), {"eps": 0}),
    "large-fronts": (lambda: gallery.elasticity((19, 18, 18)), {"eps": 0, "precision": "single"}),
    "exact-saddle": (lambda: systems.make("saddle", (24, 22, 20)), {"eps": 0}),
    "exact-general": (lambda: systems.make("complex-general", (20, 20, 18)), {"eps": 0}),
    "compressed": (lambda: gallery.elasticity((16, 15, 14)), {"eps": 0.02, "algorithm": "dissection"}),
    "compressed-complex": (
        lambda: systems.make("complex-symmetric", (26,) * 3),
        {"eps": 0.01, "algorithm": "dissection"},
    ),
    "paper": (lambda: gallery.vc_poisson((44, 42, 40)), {"algorithm": "lorasp"}),
    "paper-general": (lambda: gallery.convection((40, 38, 36)), {"algorithm": "lorasp"}),
    "default": (lambda: gallery.poisson((300, 280)), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_any_number_of_threads_gives_the_same_bits(name):
    make, options = CASES[name]
    A = make()
    b, found = systems.random_like(A, 4), []
    for threads in THREADS:
        f = hlorasp.factorize(A, threads=threads, **options)
        x = f.solve(b[:, 0], rtol=1e-8)
        found.append((x, f.apply(b), f.apply(b[:, 1], "H"), f.slogdet(), f.nnz))
    assert systems.residual(A, x, b[:, 0]) <= 1e-8
    for other in found[1:]:
        for one, two in zip(found[0], other, strict=True):
            assert np.array_equal(one, two)


def test_queries_give_the_same_bits():
    A = gallery.vc_poisson((26, 25, 24))
    factors = [hlorasp.factorize(A, eps=0, threads=threads) for threads in (1, 7)]
    one, seven = ((f.selected_inverse().data, f.sample(3, rng=0), f.logdet(), f.condest()) for f in factors)
    assert all(np.array_equal(*pair) for pair in zip(one, seven, strict=True))


@pytest.mark.parametrize(
    "options", [{"eps": 0}, {"algorithm": "lorasp"}, {"eps": 0.05, "algorithm": "dissection"}], ids=str
)
def test_a_memory_limit_that_one_thread_keeps_holds_for_many(options):
    A, limit = gallery.vc_poisson((34, 33, 32)), 2e7
    b = systems.random_like(A)
    while True:
        try:
            expected = hlorasp.factorize(A, threads=1, memory_limit=(limit := 1.2 * limit), **options).apply(b)
            break
        except MemoryError:
            assert limit < 5e8
    assert np.array_equal(hlorasp.factorize(A, threads=64, memory_limit=limit, **options).apply(b), expected)
