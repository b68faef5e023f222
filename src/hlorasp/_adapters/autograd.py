"""Hooks on PyTorch's graph, where its own derivatives of sparse tensors fall short.

The backward pass of making a sparse tensor from values, and of reading those of a CSR tensor, cuts the graph: a second
derivative through it silently lacks terms. Nor can a batch of gradients pass through a sparse tensor.
"""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

Gradients = tuple[Any, ...]

_MAKES_COO, _MAKES_CSR = "SparseCooTensor", "SparseCompressedTensor"  # how the names of nodes begin


def stored_values(A: torch.Tensor) -> torch.Tensor:
    """``A.values()``, with derivatives of any order that are right or raise."""
    values = A.values()
    if (node := values.grad_fn) is not None:
        node.register_hook(partial(_rejoin, _refuse))
        _mend(A.grad_fn)
        source = A.grad_fn
        if source is not None and source.name().startswith("Coalesce"):
            source = source.next_functions[0][0]
        if source is not None and source.name().startswith((_MAKES_COO, _MAKES_CSR)):
            _pass_batches(node, source, A.detach())
    return values


def apply_to_block(function: Callable[[torch.Tensor], torch.Tensor], block: torch.Tensor) -> torch.Tensor:
    """``function(block)``, column by column alike. A vectorized `jacobian` passes a batch that no custom function can
    take, since it is older than `torch.vmap`; so the batch becomes more columns."""
    if not torch._C._functorch.is_legacy_batchedtensor(block):
        return function(block)
    torch._C._vmapmode_increment_nesting()
    level = torch._C._vmapmode_decrement_nesting()
    batch = torch._remove_batch_dim(block, level, 1, 2)
    return torch._add_batch_dim(function(batch.flatten(1)).reshape(batch.shape), 2, level)


def _mend(last: Any) -> None:
    """Hook the nodes that made the sparse tensors on which `last` depends. Each node is visited once in its life."""
    waiting = [last]
    while waiting:
        node = waiting.pop()
        if node is None or "hlorasp" in node.metadata:
            continue
        node.metadata["hlorasp"] = True
        if node.name().startswith(_MAKES_COO):
            node.register_hook(partial(_rejoin, partial(_make, _places(node), node._input_metadata[0].shape)))
        elif node.name().startswith(_MAKES_CSR):
            node.register_hook(partial(_rejoin, _refuse))
        else:
            waiting += (earlier for earlier, _ in node.next_functions)


def _places(maker: Any) -> torch.Tensor | None:
    try:
        return maker._saved_result._indices()
    except RuntimeError:  # a backward pass has freed the node, so that no other can follow
        return None


def _make(places: torch.Tensor, shape: list[int], values: torch.Tensor) -> torch.Tensor:
    tensor = torch.sparse_coo_tensor(places, values, shape, check_invariants=False)
    _mend(tensor.grad_fn)
    return tensor


def _refuse(_: torch.Tensor) -> torch.Tensor:
    raise RuntimeError("PyTorch has no second derivative in the values of a CSR tensor: pass a COO tensor as A")


def _rejoin(forward: Callable[[torch.Tensor], torch.Tensor], results: Gradients, sources: Gradients) -> Gradients:
    """After the backward pass of a linear node. The derivative of that pass is the node's `forward`."""
    result, source = results[0], sources[0]
    if not torch.is_grad_enabled() or result is None or source is None or not source.requires_grad:
        return results
    if result.requires_grad:
        _mend(result.grad_fn)
        return results
    return _Joined.apply(result, source, forward), *results[1:]


class _Joined(torch.autograd.Function):
    """A `result` that was computed from `source` outside the graph."""

    generate_vmap_rule = True

    @staticmethod
    def forward(result: torch.Tensor, source: torch.Tensor, derivative: Any) -> torch.Tensor:
        return result.clone()

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], _: torch.Tensor) -> None:
        context.derivative = inputs[2]

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> Gradients:
        return None, context.derivative(gradient), None


def _pass_batches(reader: Any, maker: Any, A: torch.Tensor) -> None:
    """Hand a batch of gradients from the node that reads the values of `A` straight to the node that made it."""
    given = _places(maker) if A.is_sparse else None  # in any order, and with duplicates
    held: list[torch.Tensor] = []

    def take(gradients: Gradients) -> Gradients:
        held.clear()
        batch, kinds = gradients[0], torch._C._functorch
        while batch is not None and kinds.is_gradtrackingtensor(batch):
            batch = kinds.get_unwrapped(batch)
        if batch is None or not (kinds.is_legacy_batchedtensor(batch) or kinds.is_batchedtensor(batch)):
            return gradients
        held.append(gradients[0])
        return (torch.zeros(gradients[0].shape, dtype=A.dtype),)

    def give(results: Gradients, _: Gradients) -> Gradients:
        if not held:
            return results
        batch = held.pop()
        if given is not None:
            (rows, columns), width = A._indices(), A.shape[1]
            batch = batch[torch.searchsorted(rows * width + columns, given[0] * width + given[1])]
        return results[0] + batch, *results[1:]

    reader.register_prehook(take)
    weakref.finalize(take, maker.register_hook(give).remove)  # the maker may outlive many readers
