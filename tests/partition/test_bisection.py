"""Recursive bisection, which also stands in for METIS."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._partition.bisection import recursive_bisection
from hlorasp._partition.clusters import Adjacency


def parts_of(A, parts):
    links = sp.csr_array(A - sp.diags_array(A.diagonal()))
    graph = Adjacency(links.indptr.astype("i8"), links.indices.astype("i4"), np.ones(links.nnz, "f4"))
    return recursive_bisection(graph, np.ones(A.shape[0], "i4"), parts, trials=4)


@pytest.mark.parametrize("parts", [2, 3, 8])
def test_strip_is_cut_across(parts):
    A = systems.shuffled(gallery.poisson((10, 240)))
    labels, entries = parts_of(A, parts), A.tocoo()
    assert np.bincount(labels) == pytest.approx(np.full(parts, 2400 / parts), rel=0.07)
    assert np.count_nonzero(labels[entries.row] < labels[entries.col]) <= 12 * (parts - 1)


def test_graph_without_links_is_balanced():
    assert np.bincount(parts_of(sp.eye_array(300, format="csr"), 3)) == pytest.approx([100] * 3, abs=4)


def test_metis_clusters_without_pymetis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    A = gallery.vc_poisson((16, 16, 16))
    f, b = hlorasp.factorize(A, partition="metis", cluster_size=32), systems.random_like(A)
    sizes = np.bincount(f._factored.symbolic.plans[0].labels)
    assert 24 <= sizes.min() <= sizes.max() <= 40
    assert systems.residual(A, f.solve(b), b) <= 1e-10
