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
from typing import Any

import numpy as np

from .._base.options import KINDS
from .._base.types import Array, ranges, starts_of
from .._fronts.executor import Executor, even_shares
from .._fronts.levels import Chunk
from .._kernels.dissection import bases, interfaces
from .._kernels.dissection.subdomain import Subdomain
from .._kernels.workspace import Workspace
from .interface import FULL, IDENTITY, TRIANGULAR, Interface
from .parameters import PARAMETERS

_TASK_ENTRIES = 200_000  # entries that are worth a task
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
    subdomains: list[Subdomain], interface: Interface, eps: float, modes: Array | None, executor: Executor
) -> tuple[list[Chunk], Array]:
    """Replace the subdomains, and the rows of the near-nullspace `modes`. Returns the factor's part, and the ranks."""
    flat = (2 + executor.arithmetic.sides) * int(interface.offsets[-1]) * executor.arithmetic.dtype.itemsize
    executor.budget.reserve(flat)
    sharing, own = interface.sharing, interface.sharing.own

    def add_diagonal(space: Workspace, i: int, parts: Array) -> None:
        table = interface.table(i, interface.sizes, interface.sizes)
        _kernels(interface).add_diagonal_blocks(subdomains[i], interface.sides[i].order, table, parts)

    blocks = _summed(add_diagonal, interface, executor)
    transforms = _scale(blocks, interface, executor)
    grams = _coupling_grams(subdomains, interface, transforms, executor)
    images = None if modes is None else _times_modes(subdomains, interface, modes)

    def split(space: Workspace, clusters: Array) -> None:
        for cluster in clusters.tolist():
            _split(space, cluster, interface, blocks, grams, transforms, eps, modes, images, executor.arithmetic.kind)

    _over_clusters(split, interface, executor)
    _spread(transforms, interface, executor)
    sharing.rows.spread(*[] if modes is None else [modes])
    _coarsen(subdomains, interface, transforms, executor)
    executor.counts.negative += int((interface.sizes - transforms.ranks - transforms.positive)[own].sum())
    executor.budget.refund(flat)
    return _chunks(interface, transforms, executor), transforms.ranks


def _kernels(interface: Interface) -> Any:
    return interface.sharing.tiles or interfaces


def _spread(transforms: Transforms, interface: Interface, executor: Executor) -> None:
    """From the clusters' owners to the other ranks that hold them."""
    interface.sharing.clusters.spread(transforms.forms, transforms.ranks)
    interface.sharing.blocks.spread(*(transforms.left, transforms.right)[: executor.arithmetic.sides])


def _scale(blocks: Array, interface: Interface, executor: Executor) -> Transforms:
    sizes, left = interface.sizes, np.empty_like(blocks)
    right = np.empty_like(blocks) if executor.arithmetic.kind == _GENERAL else left
    forms = np.full(len(sizes), FULL)

    def work(space: Workspace, clusters: Array) -> None:
        definite = bases.normalize_blocks(
            space,
            executor.arithmetic.kind,
            clusters,
            sizes,
            interface.offsets,
            blocks,
            left,
            right,
            PARAMETERS.scaling_floor,
        )
        forms[clusters] = np.where(definite, TRIANGULAR, FULL)

    _over_clusters(work, interface, executor)
    scales = Transforms(left, right, forms, sizes.copy(), np.zeros_like(sizes))
    _spread(scales, interface, executor)
    return scales


def _over_clusters(work: Callable[[Workspace, Array], None], interface: Interface, executor: Executor) -> None:
    """This rank's own, the largest first, since no thread can help with one."""
    own = interface.sharing.own[np.argsort(-interface.sizes[interface.sharing.own], kind="stable")]
    flops = 10 * interface.sizes[own] ** 3.0
    tasks = [own[share.start : share.stop] for share in even_shares(flops, PARAMETERS.least_task)]
    executor.map(work, tasks, flops.sum())


def _over_subdomains(work: Callable[[Workspace, int], None], interface: Interface, executor: Executor) -> None:
    sizes = np.array([len(side.slots) for side in interface.sides])
    tasks = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist()
    executor.map(work, tasks, 100 * (sizes**2.0).sum())


def _summed(add: Callable[[Workspace, int, Array], None], interface: Interface, executor: Executor) -> Array:
    """Each cluster's block, given how a subdomain adds to its parts."""
    offsets, _, starts, sources = interface.parts
    blocks = parts = executor.zeros(offsets[-1])
    _over_subdomains(lambda space, i: add(space, i, parts), interface, executor)
    if len(interface.sides) > 1:
        blocks, count = np.zeros(interface.offsets[-1], executor.arithmetic.dtype), len(interface.sizes)
        smallest = 1 + count * _TASK_ENTRIES // (len(parts) + 1)
        executor.pool.over_rows(
            interfaces.sum_parts, count, starts, sources, parts, interface.offsets, blocks, smallest=smallest
        )
    interface.sharing.blocks.collect(blocks)
    return blocks


def _coupling_grams(subdomains: list[Subdomain], interface: Interface, scales: Transforms, executor: Executor) -> Array:
    """Each subdomain's part of a coupling counts on its own, which bounds their sum and needs no assembly."""

    def add(space: Workspace, i: int, parts: Array) -> None:
        table, places = interface.table(i, scales.ranks, scales.forms), interface.sides[i].places
        _kernels(interface).add_coupling_grams(
            space, subdomains[i], places, table, scales.left, scales.right, PARAMETERS.least_cluster, parts
        )

    return _summed(add, interface, executor)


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
    space: Workspace, cluster: int, interface: Interface, blocks: Array, grams: Array, transforms: Transforms,
    eps: float, modes: Array | None, images: Array | None, kind: int,
) -> None:  # fmt: skip
    """Steps 2 and 3. A cluster with too few fine directions stays as it is."""
    size, definite = int(interface.sizes[cluster]), transforms.forms[cluster] == TRIANGULAR
    most = size - max(1, int(PARAMETERS.least_gain * size))
    transforms.forms[cluster] = IDENTITY
    if size < PARAMETERS.least_cluster or interface.turns[cluster] < 0:
        return
    D, S0, S1 = (interface.block(flat, cluster) for flat in (blocks, transforms.left, transforms.right))
    rows, sides = interface.rows(cluster), 2 if kind == _GENERAL else 1  # the Gram matrix sums over the sides
    # The factor acts as A on a mode v if the fine rows annihilate both D v and A v.
    forced = None if modes is None or images is None else S0 @ np.hstack([D @ modes[rows], images[rows]])
    Q, rank = _coarse_first(space, interface.block(grams, cluster), forced, eps * sides**0.5)
    if rank > most:
        return
    T0 = np.matmul(Q.conj().T, S0, order="F")
    T1 = np.matmul(Q.T, S1, order="F") if kind == _GENERAL else T0
    signs = np.ones(size)
    if not definite:
        middle = np.matmul(T0 @ D, T1.conj().T if kind == _HERMITIAN else T1.T, order="F")
        rank = bases.decouple(space, kind, middle, T0, T1, rank, PARAMETERS.fine_pivot)
        signs[rank:] = middle.diagonal()[rank:].real
    if rank > most:
        return
    order = np.argsort(-signs, kind="stable")
    S1[:], S0[:] = T1[order], T0[order]
    transforms.forms[cluster], transforms.ranks[cluster] = FULL, rank
    transforms.positive[cluster] = np.count_nonzero(signs[rank:] > 0)
    if modes is not None:
        modes[rows] = np.linalg.solve(S1.conj().T if kind == _HERMITIAN else S1.T, modes[rows])


def _coarse_first(space: Workspace, gram: Array, forced: Array | None, eps: float) -> tuple[Array, int]:
    """A unitary matrix and a rank. The leading columns span `forced` and what the rest of `gram` has above eps^2."""
    if forced is None:
        rank = int(np.count_nonzero(bases.eigenvalues_in_place(space, gram) > eps * eps))
        return np.asfortranarray(gram[:, ::-1]), rank
    Q, count = np.linalg.qr(forced, "complete")[0], forced.shape[1]
    if count >= len(gram):
        return Q, len(gram)
    rest = np.matmul(Q[:, count:].conj().T, (np.tril(gram) + np.tril(gram, -1).conj().T) @ Q[:, count:], order="F")
    within, rank = _coarse_first(space, rest, None, eps)
    return np.hstack([Q[:, :count], Q[:, count:] @ within]), count + rank


def _coarsen(subdomains: list[Subdomain], interface: Interface, transforms: Transforms, executor: Executor) -> None:
    def work(space: Workspace, i: int) -> None:
        side, table = interface.sides[i], interface.table(i, transforms.ranks, transforms.forms)
        subdomains[i] = _kernels(interface).coarsened(
            space, subdomains[i], side.places, table, transforms.left, transforms.right
        )
        subdomains[i].slots = ranges(interface.starts[side.clusters], transforms.ranks[side.clusters]).astype(np.int32)

    _over_subdomains(work, interface, executor)


def _chunks(interface: Interface, transforms: Transforms, executor: Executor) -> list[Chunk]:
    """The transforms as the sweeps take them, by task."""
    split = interface.sharing.own[transforms.forms[interface.sharing.own] == FULL]
    columns = interface.starts, interface.sizes, transforms.ranks, transforms.positive, np.zeros_like(interface.sizes)
    headers = np.column_stack([column[split] for column in columns]).astype(np.int32)
    starts = starts_of(executor.arithmetic.sides * interface.sizes[split] ** 2)
    executor.budget.reserve(int(starts[-1]) * executor.arithmetic.stored.itemsize)
    values = np.empty(starts[-1], executor.arithmetic.stored)

    def pack(share: range) -> Chunk:
        blocks = [
            flat[interface.offsets[cluster] : interface.offsets[cluster + 1]]
            for cluster in split[share.start : share.stop].tolist()
            for flat in (transforms.left, transforms.right)[: executor.arithmetic.sides]
        ]
        own = np.concatenate(blocks, out=values[starts[share.start] : starts[share.stop]], casting="same_kind")
        return headers[share.start : share.stop], np.zeros(0, np.int32), own

    return executor.pool.map(pack, even_shares(np.diff(starts), _TASK_ENTRIES), 40.0 * len(values))
