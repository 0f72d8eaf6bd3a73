"""Triton programs with a backward pass, as ops for autograd. Torch ops stand in where they fail."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient, recorded_gradients
from torch_hdrplus.core.errors import warn
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.triton import launching
from torch_hdrplus.kernels.triton.launching import LaunchError, dense

Results = tuple[Tensor, ...]
_Result = TypeVar("_Result")


def with_fallback(
    backend: str, device: torch.device, kernel: Callable[[], _Result], plain: Callable[[], _Result]
) -> _Result:
    """`kernel()`. If a launch fails, "auto" warns, and uses torch ops on that device for good."""
    if backend != "auto" or torch.compiler.is_compiling():
        return kernel()
    try:
        return kernel()
    except LaunchError as error:
        if str(device) not in launching.faults:
            launching.faults[str(device)] = str(error)
            warn(f"torch ops are used on {device} from now on, since {error}")
    return plain()


def can_add_to(frames: Tensor) -> bool:
    """Whether a kernel may give the frames' gradient, which it sums in an order that can vary."""
    return not (torch.are_deterministic_algorithms_enabled() and needs_gradient([frames]))


def define_step(
    name: str,
    allocate: Callable[[list[Any]], list[Tensor]],
    forward: Callable[[list[Any], int, list[Tensor]], None],
    backward: Callable[[list[Any], int, list[Tensor], list[Tensor], list[bool]], Sequence[Any]],
) -> None:
    """Register the two ops of a step, whose arguments are some tensors and the reference's index.

    Args:
        allocate: Gives the results for the tensors, and then what else the backward pass needs.
        forward: Takes the tensors, the index and those buffers, and fills the buffers in.
        backward: Takes the same but for the results, then the gradients by those, and which tensors
            want theirs. A gradient that it gives is summed to the shape of its tensor.
    """

    def run(tensors: list[Any], reference: int) -> list[Tensor]:
        buffers = allocate(tensors)
        forward(_dense(tensors), reference, buffers)
        return buffers

    def run_backward(
        tensors: list[Any], reference: int, buffers: Any, outer: Any, wanted: list[bool]
    ) -> list[Tensor]:
        found = backward(_dense(tensors), reference, _dense(buffers), _dense(outer), wanted)
        triples = zip(found, tensors, wanted, strict=True)
        return [by.sum_to_size(x.shape).contiguous() for by, x, needed in triples if needed]

    def allocate_gradients(tensors: list[Any], *others: Any) -> list[Tensor]:
        wanted = others[-1]
        return [x.new_empty(x.shape) for x, needed in zip(tensors, wanted, strict=True) if needed]

    arguments = "Tensor?[] tensors, int reference"
    define_op(f"{name}({arguments}) -> Tensor[]", run, lambda tensors, _: allocate(tensors))
    define_op(
        f"{name}_backward({arguments}, Tensor[] buffers, Tensor[] outer, bool[] wanted) "
        "-> Tensor[]",
        run_backward,
        allocate_gradients,
    )


def run_step(
    name: str,
    results: int,
    tensors: Sequence[Any],
    reference: int,
    plain: Callable[..., Sequence[Tensor]],
    backend: str,
) -> Results:
    """The first `results` buffers of a step. `plain(*tensors)` is its twin in torch ops.

    That gives second derivatives, and takes over as `with_fallback` says.
    """

    def kernel() -> Sequence[Tensor]:
        return _Step.apply(name, results, reference, plain, backend, *tensors)

    return tuple(with_fallback(backend, tensors[0].device, kernel, partial(plain, *tensors)))


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any,
        name: str,
        results: int,
        reference: int,
        plain: Any,
        backend: str,
        *tensors: Any,
    ) -> Results:
        buffers = getattr(torch.ops.torch_hdrplus, name)(list(tensors), reference)
        context.step = name, reference, plain, backend, len(tensors)
        context.save_for_backward(*tensors, *buffers[results:])  # The caller may edit a result.
        return tuple(buffers[:results])

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        name, reference, plain, backend, count = context.step
        saved, wanted = list(context.saved_tensors), list(context.needs_input_grad[5:])
        tensors, buffers = saved[:count], saved[count:]

        def by_kernel() -> list[Any]:
            op = getattr(torch.ops.torch_hdrplus, f"{name}_backward")
            found = iter(op(tensors, reference, buffers, list(outer), wanted))
            return [next(found) if needed else None for needed in wanted]

        def by_torch_ops() -> list[Any]:
            with torch.enable_grad():
                return recorded_gradients(plain, tensors, outer)

        if torch.is_grad_enabled():
            return *[None] * 5, *by_torch_ops()
        return *[None] * 5, *with_fallback(backend, outer[0].device, by_kernel, by_torch_ops)


def _dense(tensors: Sequence[Any]) -> list[Any]:
    return [None if tensor is None else dense(tensor) for tensor in tensors]
