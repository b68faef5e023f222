"""Small systems take one kernel, and whatever is in doubt takes the general path."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._iterate.shortcuts import solve_by_band, solve_by_sweeps


@pytest.mark.parametrize("name", systems.KINDS)
@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("shape", [(30, 3), (5, 4, 4), (2, 1)])
def test_both_agree_with_dense_algebra(name, form, shape):
    A = systems.make(name, shape if name != "one-sided" or shape != (2, 1) else (3, 1)).asformat(form)
    b = systems.random_like(A)
    expected = np.linalg.solve(A.toarray(), b)
    assert systems.relative_error(solve_by_band(A, b, None, {}), expected) < 1e-11
    assert (
        systems.relative_error(solve_by_sweeps(hlorasp.factorize(A)._factored, b[:, None], None)[:, 0], expected)
        < 1e-11
    )


def test_identity_rows():
    A = systems.with_identity_rows(gallery.poisson((9, 9)), np.arange(81) < 9)
    b = systems.random_like(A)
    x = solve_by_sweeps(hlorasp.factorize(A)._factored, b, None)
    assert systems.relative_error(x, np.linalg.solve(A.toarray(), b)) < 1e-13


def test_duplicates_are_summed():
    A = sp.csr_array(([1.0, 2, 1, 4], [1, 0, 0, 1], [0, 3, 4]), shape=(2, 2))
    assert hlorasp.solve(A, np.array([5.0, 8])) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [
        ("data", np.nan, "not finite"),
        ("data", np.inf, "not finite"),
        ("indices", 77, "invalid"),
        ("indices", -1, "invalid"),
        ("indptr", 500, "invalid"),
    ],
)
def test_bad_arrays_get_their_error(part, value, message):
    A = gallery.poisson((5, 5))
    getattr(A, part)[3] = value
    with pytest.raises(ValueError, match=message):
        hlorasp.solve(A, np.ones(25))


def test_a_bad_right_hand_side_gets_its_error():
    A, b = gallery.poisson((5, 5)), np.full(25, np.inf)
    for call in (lambda: hlorasp.solve(A, b), lambda: hlorasp.factorize(A).solve(b)):
        with pytest.raises(ValueError, match="b is not finite"):
            call()


def test_a_wide_band_is_left_to_the_general_path():
    A = systems.shuffled(gallery.poisson((40, 40)))
    assert solve_by_band(A, np.ones(1600), None, {}) is None
