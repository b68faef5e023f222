"""hlorasp's exact factor, with METIS's nested dissection of the same graph of nodes in place of its own ordering."""

from __future__ import annotations

from typing import Any
from unittest.mock import patch

import numpy as np
import pymetis
import scipy.sparse as sp

from hlorasp._analysis.scaled import Scaled
from hlorasp._dissection.build import Dissection
from hlorasp._dissection.ordering import Nodes, Ordering, find_nodes
from hlorasp._dissection.tree import make_tree
from hlorasp._kernels.memory import Budget
from hlorasp._kernels.workspace import Workspace
from hlorasp._parallel.threads import Pool

from ..system import System
from . import Run, Solution, with_hlorasp


def metis_order(nodes: Nodes) -> np.ndarray:
    """Hubs come last, as they do in our own ordering. METIS must not see loops."""
    links, count = nodes.free, len(nodes.sizes)
    graph = sp.csr_array((np.ones(len(links.indices), bool), links.indices, links.indptr), (count, count))
    graph = graph > sp.eye_array(count, dtype=bool, format="csr")
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    order = np.asarray(pymetis.nested_dissection(adjacency, vweights=nodes.sizes.astype(np.int64))[0], np.int32)
    return np.concatenate([order[~np.isin(order, nodes.held)], nodes.held])


def prepare(system: System, **options: Any) -> Run:
    solve = with_hlorasp.prepare(system, eps=0, **options)

    def analyse(scaled: Scaled, budget: Budget, pool: Pool, **_: Any) -> Dissection:
        nodes = find_nodes(scaled.pattern(), pool)
        order = metis_order(nodes)
        return Dissection(
            Ordering(nodes, order, []), make_tree(nodes, order, len(order), Workspace(budget)), None, False
        )

    def run() -> Solution:
        with patch("hlorasp._plan.planner.analyse", analyse):
            return solve()

    return run
