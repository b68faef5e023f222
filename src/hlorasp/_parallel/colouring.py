"""The classes d1, d2 and d3 of a rank's clusters, and the colouring of d1.

Two d1 clusters conflict only if they lie on different ranks and within distance two. Ranks colour their clusters in
one go, each after the conflicting ranks that outrank it. A rank fills a colour with one compact patch of its boundary,
so the patch bars that colour to few clusters elsewhere, and a cap on the patch makes the ranks work side by side.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import graph as kernels
from .._types import Array
from .halo import owners_of
from .rows import Numbering

D1, D2, FAR, NEAR, HELD = range(5)  # NEAR and FAR are d3: within distance two of d1 or d2, or not

_PATCHES = 6  # a colour takes at least this share of the largest boundary


def classify(links: Any, own: int, held: Array) -> Array:
    """The class of each own cluster. `links` joins the known clusters that are not held."""
    classes = np.full(own, FAR)
    reached = np.arange(links.shape[0]) >= own
    for kind in (D1, D2, NEAR, NEAR):
        grown = (links @ reached.astype(np.float32) > 0) & ~reached
        classes[grown[:own]] = kind
        reached |= grown
    classes[held[:own]] = HELD
    return classes


def colour_boundary(links: Any, numbering: Numbering, boundary: Array) -> Array:
    """A colour for each own cluster in `boundary`, which lists the d1 clusters so that neighbours are close."""
    team, own = numbering.team, numbering.own
    rows = links[boundary]
    conflicts = sp.csr_array((rows + rows @ links)[:, own:])
    owners = owners_of(numbering.offsets, numbering.ghosts)
    rivals = np.unique(owners[conflicts.indices])
    priority = np.random.default_rng(0).permutation(team.size)
    betters = rivals[priority[rivals] < priority[team.rank]]
    largest, most_rivals = team.max([len(boundary), len(rivals)])
    capacity = max(1, math.ceil(largest / min(most_rivals + 1, _PATCHES)))
    colours = np.full(numbering.known, -1, np.int32)
    finished = np.zeros(team.size, np.uint8)
    while not finished.all():
        if not finished[team.rank] and finished[betters].all():
            indptr, indices = conflicts.indptr.astype(np.int64), (conflicts.indices + own).astype(np.int32)
            kernels.colour_greedily(indptr, indices, boundary, colours, capacity)
            finished[team.rank] = True
        numbering.halo.pull(colours[:own], colours[own:])
        finished = team.max(finished)
    return colours[boundary]
