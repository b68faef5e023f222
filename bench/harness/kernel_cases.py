"""The dense kernels on blocks of a given size, each beside its rival from BLAS or LAPACK.

Both are credited with the same nominal flops, so the ratio of their rates is that of their times.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from hlorasp._base.options import KINDS
from hlorasp._kernels import probes

WIDTH = 8  # A cluster's couplings have several times as many columns as rows.
TOLERANCE = 0.03

Loop = Callable[[int], object]


@dataclass(frozen=True)
class Case:
    flops: float
    ours: Loop
    rival: Loop


def block(dtype: str, *shape: int) -> NDArray[Any]:
    return np.random.default_rng(0).standard_normal(shape[::-1], dtype).T


def beside_library(flops: float, probe: Callable[..., object], *blocks: NDArray[Any]) -> Case:
    return Case(flops, partial(probe, *blocks), partial(probe, *blocks, library=True))


def from_python(call: Callable[[], object]) -> Loop:
    def loop(rounds: int) -> None:
        for _ in range(rounds):
            call()

    return loop


def product(dtype: str, n: int) -> Case:
    blocks = block(dtype, n, n), block(dtype, n, WIDTH * n), block(dtype, n, WIDTH * n)
    return beside_library(2 * WIDTH * n**3, probes.product, *blocks)


def gram(dtype: str, n: int) -> Case:
    return beside_library(WIDTH * n**3, probes.gram_matrix, block(dtype, n, WIDTH * n), block(dtype, n, n))


def cholesky(dtype: str, n: int) -> Case:
    root = block(dtype, n, 2 * n)
    return beside_library(2 * n**3 / 3, probes.cholesky_transform, np.asfortranarray(root @ root.T), block(dtype, n, n))


def compression(dtype: str, n: int) -> Case:
    """The singular values fall below the tolerance after a quarter of them."""
    left, right = (np.linalg.qr(block(dtype, rows, n))[0] for rows in (n, WIDTH * n))
    x = np.asfortranarray(left * TOLERANCE ** (4 * (np.arange(n) + 0.5) / n) @ right.T, dtype)
    probe = partial(probes.coarse_basis, np.eye(n, dtype=dtype, order="F"), x, block(dtype, n, n), TOLERANCE, n)
    return Case(2 * WIDTH * n**3, partial(probe, False), partial(probe, True))


def repair(dtype: str, n: int) -> Case:
    root, out = block(dtype, n, n), block(dtype, n, n)
    indefinite = np.asfortranarray(root + root.T)
    ours = partial(probes.repaired_transform, indefinite, out)
    return Case(9 * n**3, from_python(ours), from_python(partial(get_lapack_funcs("syevd", dtype=dtype), indefinite)))


def pivoting(dtype: str, n: int) -> Case:
    original, left, right = (block(dtype, n, n) for _ in range(3))
    getrf, getri = get_lapack_funcs(("getrf", "getri"), dtype=dtype)
    general = KINDS.index("general")
    return Case(
        2 * n**3,
        from_python(lambda: probes.pivoted_transforms(general, original.copy("F"), left, right, 0, 1e-3)),
        from_python(lambda: getri(*getrf(original)[:2], lwork=64 * n, overwrite_lu=True)),
    )


# By the names of the kernel and of its rival. A star marks a probe that has no compiled loop.
CASES: dict[tuple[str, str], Callable[[str, int], Case]] = {
    ("product", "gemm"): product,
    ("gram", "gemm"): gram,
    ("cholesky", "potrf, trtri"): cholesky,
    ("compression", "by SVD"): compression,
    ("repair *", "syevd"): repair,
    ("pivoting *", "getrf, getri"): pivoting,
}
