"""The compression of all clusters of an interface at once. It makes no fill.

For a cluster with the diagonal block D and the coupling E to all the others:

1. S0 D S1^T is the identity, or signs.
2. The eigenvectors Q of the Gram matrix of the scaled E split the cluster. Directions with a singular value above eps
   are coarse, and the others fine.
3. The fine ones are eliminated against the coarse ones, and their coupling to other clusters is dropped.

The transform T0 = Q^H S0, with step 3 multiplied in, is the cluster's part of the factor. The subdomains keep
T0 M T1^T on the coarse unknowns: for a definite matrix that is a principal submatrix, and so definite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.options import KINDS
from .._base.types import Array, ranges
from .._kernels.crew import Crew
from .._kernels.dissection import bases, interfaces
from .._kernels.dissection.subdomain import Subdomain
from .interface import FULL, IDENTITY, TRIANGULAR, Interface
from .parameters import PARAMETERS
from .stages import Chunk
from .workshop import Workshop, even_shares

T = TypeVar("T")

_GENERAL, _HERMITIAN = KINDS.index("general"), KINDS.index("hermitian")


@dataclass(frozen=True, eq=False)
class Transforms:
    """Flat arrays with a block for each cluster. Unless the matrix is general, the two sides are one array."""

    left: Array
    right: Array
    forms: Array
    ranks: Array
    positive: Array  # fine unknowns with the pivot +1; those with -1 follow


def compress(
    subdomains: list[Subdomain], interface: Interface, eps: float, modes: Array | None, shop: Workshop
) -> tuple[list[Chunk], Array]:
    """Replace the subdomains, and the rows of the near-nullspace `modes`. Returns the factor's part, and the ranks."""
    flat = (2 + shop.sides + shop.pool.size) * int(interface.offsets[-1]) * shop.dtype.itemsize
    shop.budget.reserve(flat)
    sharing, own = interface.sharing, interface.sharing.own
    blocks = np.zeros(interface.offsets[-1], shop.dtype)
    for subdomain, side in zip(subdomains, interface.sides, strict=True):
        if len(side.slots):
            table = interface.table(side, interface.sizes, interface.sizes)
            _kernels(interface).add_diagonal_blocks(subdomain, side.order, table, blocks)
    sharing.blocks.collect(blocks)
    transforms = _scale(blocks, interface, shop)
    grams = _coupling_grams(subdomains, interface, transforms, shop)
    images = None if modes is None else _times_modes(subdomains, interface, modes)

    def split(crew: Crew, clusters: range) -> None:
        for cluster in own[clusters.start : clusters.stop].tolist():
            _split(crew, cluster, interface, blocks, grams, transforms, eps, modes, images, shop.kind)

    shop.side_by_side(split, even_shares(interface.sizes[own] ** 3.0, shop.pool.size))
    _spread(transforms, interface, shop)
    sharing.rows.spread(*[] if modes is None else [modes])
    _coarsen(subdomains, interface, transforms, shop)
    shop.tally["negative"] += int((interface.sizes - transforms.ranks - transforms.positive)[own].sum())
    shop.budget.refund(flat)
    return _chunks(interface, transforms, shop), transforms.ranks


def _kernels(interface: Interface) -> Any:
    return interface.sharing.tiles or interfaces


def _spread(transforms: Transforms, interface: Interface, shop: Workshop) -> None:
    """From the clusters' owners to the other ranks that hold them."""
    interface.sharing.clusters.spread(transforms.forms, transforms.ranks)
    interface.sharing.blocks.spread(*(transforms.left, transforms.right)[: shop.sides])


def _scale(blocks: Array, interface: Interface, shop: Workshop) -> Transforms:
    sizes, left = interface.sizes, np.empty_like(blocks)
    right = np.empty_like(blocks) if shop.kind == _GENERAL else left
    own, forms = interface.sharing.own, np.full(len(sizes), FULL)

    def work(crew: Crew, share: range) -> None:
        clusters = own[share.start : share.stop]
        definite = bases.normalize_blocks(
            crew, shop.kind, clusters, sizes, interface.offsets, blocks, left, right, PARAMETERS.scaling_floor
        )
        forms[clusters] = np.where(definite, TRIANGULAR, FULL)

    shop.side_by_side(work, even_shares(sizes[own] ** 3.0, shop.pool.size))
    scales = Transforms(left, right, forms, sizes.copy(), np.zeros_like(sizes))
    _spread(scales, interface, shop)
    return scales


def _over_subdomains(interface: Interface, shop: Workshop, work: Callable[[Crew, list[int]], T]) -> list[T]:
    costs = np.array([len(side.slots) for side in interface.sides]) ** 3.0 + 1
    shares = [[i for i in share if costs[i] > 1] for share in even_shares(costs, shop.pool.size)]
    return shop.side_by_side(work, shares)


def _coupling_grams(subdomains: list[Subdomain], interface: Interface, scales: Transforms, shop: Workshop) -> Array:
    """Each subdomain's part of a coupling counts on its own, which bounds their sum and needs no assembly."""

    def work(crew: Crew, share: list[int]) -> Array:
        grams = np.zeros_like(scales.left)
        for i in share:
            side = interface.sides[i]
            table = interface.table(side, scales.ranks, scales.forms)
            _kernels(interface).add_coupling_grams(
                crew, subdomains[i], side.places, table, scales.left, scales.right, PARAMETERS.least_cluster, grams
            )
        return grams

    grams, *others = _over_subdomains(interface, shop, work)
    for other in others:
        grams += other
    interface.sharing.blocks.collect(grams)
    return grams / shop.sides if shop.sides > 1 else grams


def _times_modes(subdomains: list[Subdomain], interface: Interface, modes: Array) -> Array:
    images = np.zeros_like(modes)
    for subdomain, side in zip(subdomains, interface.sides, strict=True):
        if len(side.slots):
            part = np.zeros((len(side.slots), modes.shape[1]), modes.dtype)
            _kernels(interface).times_vectors(subdomain, modes[side.slots], part)
            images[side.slots] += part
    interface.sharing.rows.collect(images)
    return images


def _split(
    crew: Crew, cluster: int, interface: Interface, blocks: Array, grams: Array, transforms: Transforms, eps: float,
    modes: Array | None, images: Array | None, kind: int,
) -> None:  # fmt: skip
    """Steps 2 and 3. A cluster with too few fine directions stays as it is."""
    size, definite = int(interface.sizes[cluster]), transforms.forms[cluster] == TRIANGULAR
    most = size - max(1, int(PARAMETERS.least_gain * size))
    transforms.forms[cluster] = IDENTITY
    if size < PARAMETERS.least_cluster or interface.turns[cluster] < 0:
        return
    D, S0, S1 = (interface.block(flat, cluster) for flat in (blocks, transforms.left, transforms.right))
    rows = interface.rows(cluster)
    # The factor acts as A on a mode v if the fine rows annihilate both D v and A v.
    forced = None if modes is None or images is None else S0 @ np.hstack([D @ modes[rows], images[rows]])
    Q, rank = _coarse_first(crew, interface.block(grams, cluster), forced, eps)
    if rank > most:
        return
    T0 = np.matmul(Q.conj().T, S0, order="F")
    T1 = np.matmul(Q.T, S1, order="F") if kind == _GENERAL else T0
    signs = np.ones(size)
    if not definite:
        middle = np.matmul(T0 @ D, T1.conj().T if kind == _HERMITIAN else T1.T, order="F")
        rank = bases.decouple(crew, kind, middle, T0, T1, rank, PARAMETERS.fine_pivot)
        signs[rank:] = middle.diagonal()[rank:].real
    if rank > most:
        return
    order = np.argsort(-signs, kind="stable")
    S1[:], S0[:] = T1[order], T0[order]
    transforms.forms[cluster], transforms.ranks[cluster] = FULL, rank
    transforms.positive[cluster] = np.count_nonzero(signs[rank:] > 0)
    if modes is not None:
        modes[rows] = np.linalg.solve(S1.conj().T if kind == _HERMITIAN else S1.T, modes[rows])


def _coarse_first(crew: Crew, gram: Array, forced: Array | None, eps: float) -> tuple[Array, int]:
    """A unitary matrix and a rank. The leading columns span `forced` and what the rest of `gram` has above eps^2."""
    if forced is None:
        rank = int(np.count_nonzero(bases.eigenvalues_in_place(crew, gram) > eps * eps))
        return np.asfortranarray(gram[:, ::-1]), rank
    Q, count = np.linalg.qr(forced, "complete")[0], forced.shape[1]
    if count >= len(gram):
        return Q, len(gram)
    rest = np.matmul(Q[:, count:].conj().T, (np.tril(gram) + np.tril(gram, -1).conj().T) @ Q[:, count:], order="F")
    within, rank = _coarse_first(crew, rest, None, eps)
    return np.hstack([Q[:, :count], Q[:, count:] @ within]), count + rank


def _coarsen(subdomains: list[Subdomain], interface: Interface, transforms: Transforms, shop: Workshop) -> None:
    def work(crew: Crew, share: list[int]) -> None:
        for i in share:
            side = interface.sides[i]
            table = interface.table(side, transforms.ranks, transforms.forms)
            subdomains[i] = _kernels(interface).coarsened(
                crew, subdomains[i], side.places, table, transforms.left, transforms.right
            )
            coarse = ranges(interface.starts[side.clusters], transforms.ranks[side.clusters])
            subdomains[i].slots = coarse.astype(np.int32)

    _over_subdomains(interface, shop, work)


def _chunks(interface: Interface, transforms: Transforms, shop: Workshop) -> list[Chunk]:
    """The transforms as the sweeps take them, for each thread."""
    split, chunks = interface.sharing.own[transforms.forms[interface.sharing.own] == FULL], []
    for share in even_shares(interface.sizes[split] ** 2.0, shop.pool.size):
        own = split[share.start : share.stop]
        columns = (
            interface.starts,
            interface.sizes,
            transforms.ranks,
            transforms.positive,
            np.zeros_like(interface.sizes),
        )
        blocks = [
            flat[interface.offsets[cluster] : interface.offsets[cluster + 1]]
            for cluster in own.tolist()
            for flat in (transforms.left, transforms.right)[: shop.sides]
        ]
        shop.budget.reserve(sum(map(len, blocks)) * shop.stored.itemsize)
        headers = np.column_stack([column[own] for column in columns]).astype(np.int32)
        chunks.append((headers, np.zeros(0, np.int32), np.concatenate(blocks, dtype=shop.stored, casting="same_kind")))
    return chunks
