"""What kernels and block schedules need to know of autograd, its transforms and tracers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from torch_hdrplus.core.system.torch_private import compile_time_constant, under_torch_func


@compile_time_constant
def is_exporting() -> bool:
    """Whether `torch.export` is running, by itself or for ONNX. torch tells from 2.7 on."""
    return hasattr(torch.compiler, "is_exporting") and torch.compiler.is_exporting()


def is_transformed(tensors: Iterable[Tensor]) -> bool:
    """Whether a compiler, a tracer, `torch.func` or forward-mode differentiation sees the tensors.

    They need plain torch ops: no hand-written backward pass, and no look at a value.
    """
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or under_torch_func()
        or any(forward_ad.unpack_dual(tensor).tangent is not None for tensor in tensors)
    )


def is_readable(tensor: Tensor) -> bool:
    """Whether the host can look at the values without waiting for a device or breaking a trace."""
    return tensor.device.type == "cpu" and not is_transformed([tensor])


def needs_gradient(tensors: Iterable[Tensor]) -> bool:
    """Whether autograd would record an op on these."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def recorded_gradients(
    plain: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor | None], outer: Sequence[Tensor]
) -> list[Any]:
    """A backward pass by way of plain ops, for when a second derivative needs its graph."""
    # Each input gets a node of its own, or one that was computed from another would add to the
    # other's gradient twice.
    inputs = [None if x is None else x.view_as(x) for x in inputs]
    pairs = [pair for pair in zip(plain(*inputs), outer, strict=True) if pair[0].requires_grad]
    if not pairs:
        return [None] * len(inputs)
    results, outer = zip(*pairs, strict=True)
    leaves = [x for x in inputs if x is not None and x.requires_grad]
    found = iter(torch.autograd.grad(results, leaves, outer, create_graph=True, allow_unused=True))
    return [next(found) if x is not None and x.requires_grad else None for x in inputs]
