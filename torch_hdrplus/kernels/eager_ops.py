"""Torch ops that a compiled graph runs eagerly, as one step, with autograd's own backward pass.

The forward op records an ordinary graph and keeps it here. It gives the compiled code a ticket,
with which the backward op finds that graph again.
"""

import itertools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient
from torch_hdrplus.core.system.torch_private import autograd_restored
from torch_hdrplus.kernels.custom_ops import define_op

Tensors = Sequence[Tensor | None]
Work = Callable[[Tensors, Sequence[int]], Sequence[Tensor]]

_graphs: dict[int, tuple[Tensors, Sequence[Tensor]]] = {}
_tickets = itertools.count()


def eager_op(name: str, run: Work, allocate: Work) -> Work:
    """`run(tensors, numbers)` as two custom ops. `allocate` gives results of the right shapes."""

    def record(
        tensors: Tensors, numbers: Sequence[int], wanted: Sequence[bool]
    ) -> tuple[Tensors, Sequence[Tensor]]:
        leaves = [
            None if x is None else x.detach().requires_grad_(flag)
            for x, flag in zip(tensors, wanted, strict=True)
        ]
        with torch.set_grad_enabled(any(wanted)):
            return leaves, run(leaves, numbers)

    @autograd_restored()
    def forward(tensors: Tensors, numbers: list[int], wanted: list[bool]) -> list[Tensor]:
        ticket = torch.tensor(number := next(_tickets), device="cpu")
        _, results = _graphs[number] = record(tensors, numbers, wanted)
        weakref.finalize(ticket.untyped_storage(), _forget, number)
        # Compiled code may write over its results, and the graph may need them.
        return [ticket, *[x.detach().clone(memory_format=torch.contiguous_format) for x in results]]

    @autograd_restored()
    def backward(
        ticket: Tensor,
        outer: list[Tensor],
        tensors: Tensors,
        numbers: list[int],
        wanted: list[bool],
    ) -> list[Tensor]:
        # A second backward pass finds the graph gone.
        kept = _graphs.pop(int(ticket), None)
        leaves, results = kept or record(tensors, numbers, wanted)
        pairs = [pair for pair in zip(results, outer, strict=True) if pair[0].requires_grad]
        assert pairs, "autograd recorded nothing"
        torch.autograd.backward([x for x, _ in pairs], [by for _, by in pairs])
        leaves = [x for x, flag in zip(leaves, wanted, strict=True) if x is not None and flag]
        return [x.new_zeros(x.shape) if x.grad is None else x.grad.contiguous() for x in leaves]

    def allocate_forward(tensors: Tensors, numbers: list[int], wanted: list[bool]) -> list[Tensor]:
        results = allocate(tensors, numbers)
        return [results[0].new_empty((), dtype=torch.long), *results]

    def allocate_backward(*arguments: Any) -> list[Tensor]:
        *_, tensors, _, wanted = arguments
        return [x.new_empty(x.shape) for x, flag in zip(tensors, wanted, strict=True) if flag]

    shared = "Tensor?[] tensors, SymInt[] numbers, bool[] wanted) -> Tensor[]"
    forward_op = define_op(f"{name}({shared}", forward, allocate_forward)
    schema = f"{name}_backward(Tensor ticket, Tensor[] outer, {shared}"
    backward_op = define_op(schema, backward, allocate_backward)

    class Step(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, numbers: Any, wanted: Any, *tensors: Any) -> tuple[Tensor, ...]:
            ticket, *results = forward_op([_detached(x) for x in tensors], numbers, wanted)
            context.numbers, context.wanted = numbers, wanted
            context.save_for_backward(ticket, *tensors)
            return tuple(results)

        @staticmethod
        def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
            ticket, *tensors = map(_detached, context.saved_tensors)
            found = iter(backward_op(ticket, outer, tensors, context.numbers, context.wanted))
            return None, None, *[next(found) if flag else None for flag in context.wanted]

    def call(tensors: Tensors, numbers: Sequence[int]) -> Sequence[Tensor]:
        wanted = [x is not None and needs_gradient([x]) for x in tensors]
        return Step.apply(numbers, wanted, *tensors)

    return call


def _forget(number: int) -> None:
    _graphs.pop(number, None)


def _detached(tensor: Tensor | None) -> Tensor | None:
    return None if tensor is None else tensor.detach()
