"""Iterations for many right-hand sides, run in step so that the factor is read once for all of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.progress import Progress
from .._base.result import Result, Rounded
from .._base.types import Array
from .._kernels import vectors
from .._parallel.threads import Pool
from .iteration import Iteration, Request
from .operator import Operator

_REASONS = ("converged", "rounding", "slow", "maxiter", "stagnation", "singular")  # from best to worst


def iterate_columns(
    operator: Operator, precondition: Callable[[Array], Array], b: Array, x0: Array | None, request: Request,
    width: int, stored: np.dtype[Any], progress: Progress,
) -> Result:  # fmt: skip
    """`b` and `x0` are (rows, k) arrays in the operator's type, of which `width` columns are solved at a time."""
    x, columns, estimate, pool = np.empty_like(b), b.shape[1], 0.0, operator.pool
    histories, reasons, method = [[0.0]], ["converged"], request.method
    for first in range(0, columns, width):
        loads = _columns_of(b, range(first, min(first + width, columns)), pool)
        batch = [
            Iteration(operator, load, None if x0 is None else x0[:, j], request, stored)
            for j, load in enumerate(loads, first)
        ]
        del loads
        for _ in _in_step(batch, precondition, pool):
            progress.report("solve", first + sum(_share_done(one, request.rtol) for one in batch), columns)
        pool.over_rows(vectors.exchange_columns, len(x), x, first, [one.x for one in batch], True)
        for one in batch:
            histories.append(one.residuals)
            reasons.append(one.reason)
            estimate = max(estimate, one.estimate)
            method = method if one.method == request.method else one.method
    progress.report("solve", columns, columns)
    length = max(map(len, histories))
    residuals = np.max([history + history[-1:] * (length - len(history)) for history in histories], axis=0)
    reason = max(reasons, key=_REASONS.index)
    found = x, reason == "converged", length - 1, residuals, reason, method
    return Rounded(*found, estimate) if reason == "rounding" else Result(*found)


def _in_step(batch: list[Iteration], precondition: Callable[[Array], Array], pool: Pool) -> Iterator[None]:
    """Run the iterations to their ends, yielding after each application of the factor."""
    running: list[Any] = [one.run() for one in batch]
    answers: Any = [None] * len(running)
    while True:
        waiting = {}
        for generator, answer in zip(running, answers, strict=True):
            with suppress(StopIteration):
                waiting[generator] = generator.send(answer)
        if not waiting:
            return
        running, answers = list(waiting), None
        answers = _columns_of(precondition(_block_of(list(waiting.values()), pool)), range(len(running)), pool)
        yield


def _block_of(columns: list[Array], pool: Pool) -> Array:
    if len(columns) == 1:
        return columns[0][:, None]
    block = np.empty((len(columns[0]), len(columns)), columns[0].dtype)
    pool.over_rows(vectors.exchange_columns, len(block), block, 0, columns, True)
    return block


def _columns_of(block: Array, wanted: range, pool: Pool) -> list[Array]:
    if block.shape[1] == 1:
        return [block[:, 0]]
    columns = list(np.empty((len(wanted), len(block)), block.dtype))
    writable = block if block.flags.writeable else block.copy()  # as the kernel's signature demands
    pool.over_rows(vectors.exchange_columns, len(block), writable, wanted.start, columns, False)
    return columns


def _share_done(iteration: Iteration, rtol: float) -> float:
    """Of the digits asked for."""
    goal, now = max(rtol, 1e-16), iteration.residuals[-1]
    return 1.0 if now <= goal else math.log(now) / math.log(goal) if now < 1 else 0.0
