"""The matrix and vectors that the arguments name."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from hlorasp import gallery

from .._io import StoredSystem, read_stored_system, read_vectors_for, with_mirror_image

GALLERY = (
    "poisson",
    "vc_poisson",
    "anisotropic",
    "helmholtz",
    "convection",
    "elasticity",
    "quadratic_elasticity",
    "stokes",
    "maxwell",
)
STANDARD_STREAM = "-"


@dataclass(frozen=True)
class Inputs:
    name: str
    stored: StoredSystem
    rhs: NDArray[Any] | None = None
    near_nullspace: NDArray[Any] | None = None
    rhs_source: str = "stored"  # Or "file" or "ones".
    unread: tuple[str, ...] = ()
    triangle: str | None = None  # The one that the file holds, if it holds only one.
    mirrored: bool = False

    @property
    def matrix(self) -> sp.csr_array:
        return self.stored.matrix


def split_name(text: str) -> tuple[str, str | None]:
    """Split FILE:NAME. A file that has a colon in its own name goes first."""
    path, _, name = text.rpartition(":")
    if os.path.exists(text) or not name or not (path == STANDARD_STREAM or os.path.exists(path)):
        return text, None
    return path, name


def input_paths(arguments: argparse.Namespace) -> list[str]:
    texts = arguments.matrix, arguments.rhs, arguments.near_nullspace
    return [split_name(text)[0] for text in texts if text is not None]


def load_matrix(arguments: argparse.Namespace, *, with_rhs: bool = True) -> Inputs:
    """Return the matrix, with whatever vectors come with it."""
    if arguments.gallery is not None:
        if arguments.format is not None or arguments.mirror is not None:
            raise ValueError("--format and --mirror are for a MATRIX file, not for --gallery")
        return _from_gallery(arguments.gallery)
    path, name = split_name(arguments.matrix)
    stored = read_stored_system(_source(path), name=name, format=arguments.format, with_rhs=with_rhs)
    inputs = Inputs(arguments.matrix, stored, stored.rhs, unread=stored.unread, triangle=stored.triangle)
    if arguments.mirror is not None:
        return _mirrored(inputs, arguments.mirror)
    if inputs.triangle is not None:
        cause = f"{inputs.name} holds only the {inputs.triangle} triangle, and is read as it stands"
        warnings.warn(f"{cause}; if it stands for a symmetric matrix, add --mirror symmetric", stacklevel=1)
    return inputs


def load_system(arguments: argparse.Namespace) -> Inputs:
    """Return a square matrix with a right-hand side."""
    if input_paths(arguments).count(STANDARD_STREAM) > 1:
        raise ValueError("only one file can come from standard input")
    inputs = load_matrix(arguments, with_rhs=arguments.rhs is None)
    rows, columns = inputs.matrix.shape
    if rows != columns:
        raise ValueError(f"{inputs.name}: the matrix is {rows} x {columns}, but must be square")
    if arguments.near_nullspace is not None:
        vectors, inputs = _read_columns(arguments.near_nullspace, inputs, arguments)
        inputs = replace(inputs, near_nullspace=vectors[:, None] if vectors.ndim == 1 else vectors)
    if arguments.rhs is not None:
        vectors, inputs = _read_columns(arguments.rhs, inputs, arguments)
        return replace(inputs, rhs=vectors, rhs_source="file")
    if inputs.rhs is not None:
        return inputs
    if names := [name for name in inputs.stored.rhs_candidates if name in inputs.unread]:
        cause = f"{', '.join(names)} in {inputs.name} could be the right-hand side, but A times ones is used"
        warnings.warn(f"{cause}; pick one with --rhs {split_name(inputs.name)[0]}:{names[0]}", stacklevel=1)
    return replace(inputs, rhs=inputs.matrix @ np.ones(rows, dtype=inputs.matrix.dtype), rhs_source="ones")


def _source(path: str) -> str | BinaryIO:
    return sys.stdin.buffer if path == STANDARD_STREAM else path


def _mirrored(inputs: Inputs, symmetry: str) -> Inputs:
    if inputs.triangle is None:
        raise ValueError(f"--mirror needs a square matrix with one triangle, which {inputs.name} is not; leave it out")
    half = sp.triu(inputs.matrix) if inputs.triangle == "upper" else inputs.matrix
    matrix = sp.csr_array(with_mirror_image(sp.coo_array(half), symmetry))
    return replace(inputs, stored=replace(inputs.stored, matrix=matrix), mirrored=True)


def _read_columns(text: str, inputs: Inputs, arguments: argparse.Namespace) -> tuple[NDArray[Any], Inputs]:
    """Return the vectors in FILE or FILE:NAME, and `inputs` with its list of unread arrays brought up to date."""
    path, name = split_name(text)
    vectors, unread = read_vectors_for(inputs.stored, _source(path), name=name, format=arguments.rhs_format)
    rows = inputs.matrix.shape[0]
    if len(vectors) != rows:
        raise ValueError(f"{text} has {len(vectors)} rows, but the matrix has {rows}")
    if arguments.matrix is not None and path == split_name(arguments.matrix)[0]:
        return vectors, replace(inputs, unread=tuple(name for name in inputs.unread if name in unread or ":" in name))
    return vectors, replace(inputs, unread=inputs.unread + tuple(f"{path}:{name}" for name in unread))


def _from_gallery(text: str) -> Inputs:
    name, _, size = text.partition(":")
    if name not in GALLERY:
        raise ValueError(f"--gallery has no problem {name!r}: choose from {', '.join(GALLERY)}")
    if not re.fullmatch(r"\d{1,9}(x\d{1,9}){0,2}", size):
        raise ValueError(f"--gallery needs a size, as in {name}:64 (a cube), {name}:500x500 or {name}:100x50x20")
    sides = [int(side) for side in size.split("x")]
    shape = sides * 3 if len(sides) == 1 else sides
    matrix = getattr(gallery, name)(shape)
    modes = gallery.rigid_body_modes(shape) if name == "elasticity" else None
    return Inputs(f"{name}:{'x'.join(map(str, shape))}", StoredSystem(matrix, None, "gallery"), near_nullspace=modes)
