"""A sequence of matrices with one pattern."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._partition import clusters


@pytest.mark.parametrize("name", systems.KINDS)
def test_refactor_skips_the_planning(name, monkeypatch):
    A = systems.make(name)
    first, other, b = hlorasp.factorize(A, eps=0.01, cluster_size=8), A.copy(), systems.random_like(A)
    scale = np.linspace(2, 2.2, A.shape[0])
    other.data *= np.repeat(scale, np.diff(A.indptr)) * scale[A.indices]
    monkeypatch.delattr(clusters, "by_matching")
    assert systems.residual(other, first.refactor(other).solve(b, rtol=1e-8), b) <= 1e-8
    assert systems.residual(A, first.solve(b, rtol=1e-8), b) <= 1e-8


@pytest.mark.parametrize("name", ["indefinite", "nonsymmetric", "complex-general"])
def test_kind_type_and_ranks_may_change(name):
    A = systems.make(name)
    nearly_diagonal = gallery.poisson((12, 11, 10)) + 1e6 * sp.eye_array(1320)
    f, b = hlorasp.factorize(nearly_diagonal, eps=1e-4).refactor(A), systems.random_like(A)
    assert (f.stats.kind, f.dtype, f.stats.eps) == (systems.KINDS[name], A.dtype, 1e-4)
    assert systems.residual(A, f.solve(b, maxiter=10), b) <= 1e-10


def test_stored_zeros_may_come_and_go():
    full = gallery.poisson((12, 11, 10))
    zeros, b = full.copy(), np.ones(1320)
    zeros.data[zeros.data < 0] = 0
    assert systems.residual(full, hlorasp.factorize(zeros, eps=0).refactor(full).apply(b), b) < 1e-12
    assert systems.residual(zeros, hlorasp.factorize(full, eps=0).refactor(zeros).apply(b), b) < 1e-12


def test_another_pattern_is_refused():
    A = gallery.poisson((9, 9))
    for other in (A + sp.eye_array(81, k=30), gallery.poisson((9, 8))):
        with pytest.raises(ValueError, match="same pattern"):
            hlorasp.factorize(A).refactor(other)


def with_identity_rows(A, held, *, stored):
    B, rows = A.copy(), np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    B.data[held[rows]] = (B.indices == rows)[held[rows]]
    if not stored:
        B.eliminate_zeros()
    return B


@pytest.mark.parametrize("stored", [False, True])
def test_rows_may_become_identity_rows_and_stop(stored):
    A, b = gallery.poisson((250, 240)), np.ones(60_000)
    f = first = hlorasp.factorize(A, eps=0, threads=1)
    for step in (50, 70, 60_001):
        B = with_identity_rows(A, np.arange(1, 60_001) % step == 0, stored=stored)
        f = f.refactor(B)
        assert f.nbytes < 1.1 * first.nbytes
        assert systems.residual(B, f.apply(b), b) < 1e-10


def test_identity_rows_of_the_first_matrix_may_fill_their_stored_zeros():
    A, b = gallery.poisson((250, 240)), np.ones(60_000)
    f = hlorasp.factorize(with_identity_rows(A, np.arange(60_000) % 50 == 0, stored=True), eps=0, threads=1)
    assert f.stats.kind == "spd"
    assert systems.residual(A, f.refactor(A).apply(b), b) < 1e-10
