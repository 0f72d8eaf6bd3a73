"""The paper's merge in Triton, forward and backward. Twin: merging/paper.py"""

from collections.abc import Callable
from itertools import product
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient, recorded_gradients
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.triton.arguments import Bursts, Gradients
from torch_hdrplus.kernels.triton.launching import launch

# With larger tiles or fewer warps, a program's arrays spill out of the registers.
_TILE, _WARPS, _BACKWARD_WARPS = 16, 4, 8


def applies(inputs: MergeInputs) -> bool:
    """Whether the kernels can merge these.

    They give a bracket no gradient, and add up that of the frames in an order that can vary.
    """
    if torch.are_deterministic_algorithms_enabled() and needs_gradient([inputs.frames]):
        return False
    return inputs.tile == _TILE and (inputs.bracket is None or not needs_gradient([inputs.bracket]))


def merge(inputs: MergeInputs, plain: Callable[[MergeInputs], Tensor]) -> Tensor:
    """The `(B, C, H, W)` merge. `plain` is its twin in torch ops, for second derivatives."""
    terms = torch.stack([inputs.shot, inputs.read, inputs.tau, inputs.s], -1)
    tensors = inputs.frames, terms, inputs.slopes, inputs.fractions
    constants = inputs.shifts, inputs.bracket, inputs.present
    return _Merge.apply(plain, inputs.reference, *tensors, *constants)


class _Merge(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, plain: Any, reference: int, *tensors: Any) -> Tensor:
        context.plain, context.reference = plain, reference
        context.save_for_backward(*tensors)
        return torch.ops.torch_hdrplus.triton_merge(list(tensors), reference)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        tensors, wanted = context.saved_tensors, context.needs_input_grad[2:]

        def plain(frames: Tensor, terms: Tensor, *others: Any) -> tuple[Tensor]:
            slopes, fractions, shifts, *rest = others
            fields = frames, shifts, fractions, *terms.unbind(-1), slopes, *rest, None, None, None
            return (context.plain(MergeInputs._make([*fields, context.reference, _TILE])),)

        if torch.is_grad_enabled():
            return None, None, *recorded_gradients(plain, tensors, (gradient,))
        found = torch.ops.torch_hdrplus.triton_merge_backward(
            gradient, list(tensors), context.reference, wanted[0], wanted[3]
        )
        by_frames, by_terms, by_slopes, by_fractions = found
        return (
            *(None, None),
            by_frames if wanted[0] else None,
            by_terms,
            by_slopes.sum((0, 1, 2, 3)),
            by_fractions.sum(-2) if wanted[3] else None,
            *(None, None, None),
        )


def _bursts(tensors: list[Any], reference: int) -> Bursts:
    frames, terms, slopes, *_ = tensors
    dense = [None if tensor is None else tensor.contiguous() for tensor in tensors]
    fields: list[Any] = [*dense, reference, *frames.shape[1:], *terms.shape[2:4], len(slopes)]
    return Bursts(*fields)


def _allocate(tensors: list[Any], reference: int) -> Tensor:
    frames = tensors[0]
    return frames.new_zeros(frames.shape[0], *frames.shape[2:])


def _run(tensors: list[Any], reference: int) -> Tensor:
    from torch_hdrplus.kernels.triton.programs.paper import merge

    bursts, merged = _bursts(tensors, reference), _allocate(tensors, reference)
    # Four passes over tiles that do not overlap need no atomics, and always add in one order.
    for odd_rows, odd_columns in product((0, 1), repeat=2):
        tiles = (bursts.rows + 1 - odd_rows) // 2 * ((bursts.columns + 1 - odd_columns) // 2)
        launch(
            merge,
            len(merged) * bursts.planes * tiles,
            merged.device,
            bursts=bursts,
            merged=merged,
            odd_rows=odd_rows,
            odd_columns=odd_columns,
            TILE=_TILE,
            num_warps=_WARPS,
        )
    return merged


def _allocate_gradients(
    gradient: Tensor, tensors: list[Any], reference: int, frames: bool, fractions: bool
) -> tuple[Tensor, ...]:
    """An op cannot return None, so a gradient that is not wanted is empty."""
    pixels, terms, slopes, _, shifts, *_ = tensors
    return (
        gradient.new_zeros(pixels.shape if frames else 0),
        gradient.new_zeros(terms.shape),
        gradient.new_zeros(*terms.shape[:-1], len(slopes)),
        gradient.new_zeros((*shifts.shape[:-1], pixels.shape[2], 2) if fractions else 0),
    )


def _run_backward(
    gradient: Tensor, tensors: list[Any], reference: int, frames: bool, fractions: bool
) -> tuple[Tensor, ...]:
    from torch_hdrplus.kernels.triton.programs.paper_backward import merge_backward

    results = _allocate_gradients(gradient, tensors, reference, frames, fractions)
    launch(
        merge_backward,
        tensors[1][..., 0].numel(),
        gradient.device,
        bursts=_bursts(tensors, reference),
        by_merged=gradient.contiguous(),
        by=Gradients(*(result if result.numel() else None for result in results)),
        TILE=_TILE,
        num_warps=_BACKWARD_WARPS,
    )
    return results


# The tensors are the first seven fields of `Bursts`.
define_op("triton_merge(Tensor?[] tensors, int reference) -> Tensor", _run, _allocate)
define_op(
    "triton_merge_backward(Tensor gradient, Tensor?[] tensors, int reference, "
    "bool frames, bool fractions) -> (Tensor, Tensor, Tensor, Tensor)",
    _run_backward,
    _allocate_gradients,
)
