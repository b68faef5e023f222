"""The analyses that the adapters keep."""

import gc
import weakref

import numpy as np
from small_systems import assert_close, matrix, random

from hlorasp._adapters import analyses


def assert_solves(A, **options):
    b = random("d", A.shape[0])
    f = analyses.factorize(A, **options)
    assert_close(f.solve(b), np.linalg.solve(A.toarray(), b))
    return f


def test_values_of_any_kind_in_one_pattern():
    general = matrix("d").tocsr()
    symmetric, diagonal, indefinite = (general + general.T for _ in range(3))
    diagonal.data[diagonal.data < 0] = 0
    indefinite.setdiag(indefinite.diagonal() * np.resize([1, -1], general.shape[0]))
    for A in (diagonal, symmetric, general, indefinite, matrix("D").tocsr(), symmetric):
        assert_solves(A)


def test_only_the_last_few_patterns_are_kept(orderings):
    for sides, count in ([3, 4, 3, 4, 5, 6, 3], 4), ([7, 3, 5], 5), ([4], 6):
        for side in sides:
            assert_solves(matrix("d", (side, 5, 4)))
        assert len(orderings) == count


def test_another_pattern_with_the_same_counts():
    A, order = matrix("d").tocsr(), np.random.default_rng(0).permutation(120)
    for other in (A, A[order][:, order], A):
        assert_solves(other)


def test_options_are_not_mixed_up():
    assert [assert_solves(matrix("d"), eps=eps).stats.eps for eps in (0.25, 0, 0.25)] == [0.25, 0, 0.25]


def test_no_factor_is_kept():
    factor = weakref.ref(assert_solves(matrix("d"))._factored.factor)
    gc.collect()
    assert factor() is None
