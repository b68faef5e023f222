"""METIS gets a large graph in pieces."""

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._lorasp import metis_clusters

pymetis = pytest.importorskip("pymetis", reason="pymetis has no wheels for Windows or ARM Linux")


@pytest.mark.parametrize("pieces", [3, 8, 30])
def test_metis_is_called_on_pieces_so_that_ctrl_c_is_heard(pieces, monkeypatch):
    A, links, part_graph = gallery.poisson((20, 20, 20)), [], pymetis.part_graph

    def counted(parts, graph, **options):
        links.append(len(graph.adjacent))
        return part_graph(parts, graph, **options)

    def cut_and_sizes():
        labels = hlorasp.factorize(A, partition="metis", cluster_size=32)._factored.symbolic.plans[0].labels
        return np.count_nonzero(labels[A.tocoo().row] != labels[A.indices]), np.bincount(labels)

    whole_cut, _ = cut_and_sizes()
    monkeypatch.setattr(pymetis, "part_graph", counted)
    monkeypatch.setattr(metis_clusters, "_MOST_WORK", A.nnz // pieces)
    cut, sizes = cut_and_sizes()
    assert max(links) < 1.5 * A.nnz / pieces
    assert cut < 1.25 * whole_cut
    assert 24 <= sizes.min() <= sizes.max() <= 40


@pytest.mark.parametrize("rest", [np.eye(1), np.eye(2) + 1], ids=["isolated", "pairs"])
def test_metis_pieces_of_a_graph_that_hardly_coarsens(rest, monkeypatch, capfd):
    A = sp.block_diag([gallery.poisson((12, 12, 12)), sp.kron(sp.eye_array(20_000), rest)], format="csr")
    monkeypatch.setattr(metis_clusters, "_MOST_WORK", 5000)
    f, b = hlorasp.factorize(A, partition="metis", cluster_size=32), systems.random_like(A)
    assert np.bincount(f._factored.symbolic.plans[0].labels).max() <= 48
    assert systems.residual(A, f.solve(b), b) <= 1e-10
    assert capfd.readouterr() == ("", "")
