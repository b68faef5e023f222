"""The block triangular form in a saved tree. The small blocks are factored again from the matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.blocks import Blocks, Form, split
from .._base.options import check_integer
from .._parallel.rows import Rows

_LARGEST_SMALL = 256  # unknowns of a dense block, so that a damaged file cannot ask for much work


def encode_blocks(blocks: Blocks | None) -> dict[str, Any] | None:
    if blocks is None:
        return None
    return {"matching": blocks.form.matching, "labels": blocks.form.labels, "small": blocks.form.small}


def decode_blocks(tree: Any, matrix: Rows, kind: str) -> Blocks | None:
    if tree is None:
        return None
    form, n = Form(tree["matching"], tree["labels"], check_integer("small", tree["small"], 1)), matrix.count
    sound = n and matrix.team.size == 1 and kind == "general" and form.small <= _LARGEST_SMALL
    for array in (form.matching, form.labels):
        sound = sound and array.dtype == np.int32 and array.shape == (n,) and 0 <= array.min() <= array.max() < n
    if not (sound and np.bincount(form.matching, minlength=n).all() and np.bincount(form.labels).all()):
        raise ValueError("the blocks do not cover the matrix")
    if (parts := split(matrix, form)) is None:
        raise ValueError("the matrix has not the block triangular form that was saved")
    return parts[0]
