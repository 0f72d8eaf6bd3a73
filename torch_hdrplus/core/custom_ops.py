"""Functions that `torch.compile` and profilers see as one step, `torch.ops.torch_hdrplus.NAME`.

Beside the kernels, these are steps that Inductor takes long to compile and does not make faster:
arithmetic on indices, and many ops on small tensors.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import gradients
from torch_hdrplus.core.precision import without_autocast

# `torch.library.custom_op` would import the compiler on the first call, which takes a second.
_OPS = torch.library.Library("torch_hdrplus", "DEF")


def define_op(schema: str, run: Callable[..., object], blank: Callable[..., object]) -> str:
    """Register `run` for every device, and return the op's full name.

    `blank` takes the same arguments, and only allocates the result. Both trust the shapes that
    they are given, which `align`, `check_inputs` and `Finisher` have checked.
    """
    name = schema.partition("(")[0]
    _OPS.define(schema)
    _OPS.impl(name, run, "CompositeExplicitAutograd")
    _OPS.impl(name, blank, "Meta")
    return f"torch_hdrplus::{name}"


def hidden_from_compiler(
    schema: str, run: Callable[..., Any], blank: Callable[..., object]
) -> Callable[..., Any]:
    """`run` as it is, but one op while compiling. It must need no gradient then."""
    op = _dense_op(schema, run, blank)

    def call(*arguments: object) -> Any:
        return op(*arguments) if torch.compiler.is_compiling() else run(*arguments)

    return call


def hidden_with_gradients(
    name: str, run: Callable[..., Sequence[Tensor]], blank: Callable[..., Sequence[Tensor]]
) -> Callable[..., Sequence[Tensor]]:
    """Likewise for `run(size, *tensors)`. A second op runs it again to get the gradients.

    Any tensor but the first may be None.
    """

    def run_back(tensors: list[Any], size: int, outer: list[Tensor], wanted: list[bool]) -> Any:
        leaves = [
            None if x is None else x.detach().requires_grad_(need)
            for x, need in zip(tensors, wanted, strict=True)
        ]
        with torch.enable_grad():
            found = zip(gradients(run(size, *leaves), leaves, outer), tensors, wanted, strict=True)
        return [torch.zeros_like(x) if by is None else by for by, x, need in found if need]

    def blank_back(tensors: list[Tensor], size: int, outer: object, wanted: list[bool]) -> Any:
        return [x.new_empty(x.shape) for x, need in zip(tensors, wanted, strict=True) if need]

    forward = _dense_op(
        f"{name}(Tensor?[] tensors, int size) -> Tensor[]",
        lambda tensors, size: run(size, *tensors),
        lambda tensors, size: list(blank(size, *tensors)),
    )
    backward = _dense_op(
        f"{name}_backward(Tensor?[] tensors, int size, Tensor[] outer, bool[] wanted) -> Tensor[]",
        run_back,
        blank_back,
    )

    def call(size: int, *tensors: Tensor | None) -> Sequence[Tensor]:
        if torch.compiler.is_compiling():
            return _Recomputed.apply(forward, backward, size, *tensors)
        return run(size, *tensors)

    return call


def _dense_op(schema: str, run: Callable[..., Any], blank: Callable[..., object]) -> Any:
    """An op whose results are contiguous, as the compiler takes them to be."""

    def dense(first: Tensor | list[Tensor], *others: object) -> Any:
        # A compiled graph runs under the caller's autocast.
        with without_autocast(first[0] if isinstance(first, list) else first):
            result = run(first, *others)
        return (
            result.contiguous() if isinstance(result, Tensor) else [x.contiguous() for x in result]
        )

    return getattr(torch.ops.torch_hdrplus, define_op(schema, dense, blank).partition("::")[2])


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, op: Any, backward: Any, size: int, *tensors: Tensor) -> Any:
        context.backward_op, context.size = backward, size
        context.save_for_backward(*tensors)
        return tuple(op(list(tensors), size))

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        tensors, wanted = list(context.saved_tensors), list(context.needs_input_grad[3:])
        found = iter(context.backward_op(tensors, context.size, list(outer), wanted))
        return None, None, None, *[next(found) if need else None for need in wanted]
