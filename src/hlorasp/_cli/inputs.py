"""The matrix and vectors that the arguments name."""

from __future__ import annotations

import argparse
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from hlorasp import gallery

from .._io import read_stored_system, read_vector

GALLERY = ("poisson", "vc_poisson", "anisotropic", "helmholtz", "convection", "elasticity")


@dataclass(frozen=True)
class Problem:
    name: str
    format: str
    matrix: sp.csr_array
    rhs: NDArray[Any] | None = None
    near_nullspace: NDArray[Any] | None = None
    rhs_source: str = "stored"  # Or "file" or "ones".


def load_matrix(arguments: argparse.Namespace) -> Problem:
    """Return the matrix, with whatever vectors come with it."""
    if arguments.gallery is not None:
        return _from_gallery(arguments.gallery)
    stored = read_stored_system(arguments.matrix)
    return Problem(arguments.matrix, stored.format, stored.matrix, stored.rhs)


def load_system(arguments: argparse.Namespace) -> Problem:
    """Return a square matrix with a right-hand side."""
    problem = load_matrix(arguments)
    matrix = problem.matrix
    rows, columns = matrix.shape
    if rows != columns:
        raise ValueError(f"{problem.name}: the matrix is {rows} x {columns}, but must be square")
    if arguments.near_nullspace is not None:
        vectors = _read_columns(arguments.near_nullspace, rows)
        problem = replace(problem, near_nullspace=vectors[:, None] if vectors.ndim == 1 else vectors)
    if arguments.rhs is not None:
        return replace(problem, rhs=_read_columns(arguments.rhs, rows), rhs_source="file")
    if problem.rhs is None:
        ones = np.ones(rows, dtype=matrix.dtype if matrix.dtype.kind in "fc" else np.float64)
        return replace(problem, rhs=matrix @ ones, rhs_source="ones")
    return problem


def _read_columns(path: str, rows: int) -> NDArray[Any]:
    vectors = read_vector(path)
    if len(vectors) != rows:
        raise ValueError(f"{path} has {len(vectors)} rows, but the matrix has {rows}")
    return vectors


def _from_gallery(text: str) -> Problem:
    name, _, size = text.partition(":")
    if name not in GALLERY:
        raise ValueError(f"--gallery has no problem {name!r}: choose from {', '.join(GALLERY)}")
    if not re.fullmatch(r"\d{1,9}(x\d{1,9}){0,2}", size):
        raise ValueError(f"--gallery needs a size, as in {name}:64 (a cube), {name}:500x500 or {name}:100x50x20")
    sides = [int(side) for side in size.split("x")]
    shape = sides * 3 if len(sides) == 1 else sides
    matrix = getattr(gallery, name)(shape)
    modes = gallery.rigid_body_modes(shape) if name == "elasticity" else None
    return Problem(f"{name}:{'x'.join(map(str, shape))}", "gallery", matrix, near_nullspace=modes)
