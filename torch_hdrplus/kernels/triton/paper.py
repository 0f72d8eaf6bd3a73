"""The paper's merge in Triton, forward and backward. Twin: merging/paper.py"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.triton.arguments import TILE, Factors, Inputs
from torch_hdrplus.kernels.triton.grid import add_in_passes, zero_gradients
from torch_hdrplus.kernels.triton.launching import launch
from torch_hdrplus.kernels.triton.steps import define_step, run_step

# With fewer warps, a program's arrays spill out of the registers.
_WARPS, _BACKWARD_WARPS = 4, 8


def merge(inputs: MergeInputs, plain: Callable[[MergeInputs], Tensor], backend: str) -> Tensor:
    """The `(B, C, H, W)` merge. `plain` is its twin in torch ops."""

    def twin(*tensors: Any) -> tuple[Tensor]:
        given, (tau, s, slopes) = _grouped(tensors)
        return (plain(given.put_into(inputs)._replace(tau=tau, s=s, slopes=slopes)),)

    tensors = *Inputs.of(inputs), inputs.tau, inputs.s, inputs.slopes
    return run_step("triton_paper", 1, tensors, inputs.reference, twin, backend)[0]


def _grouped(tensors: Any) -> tuple[Inputs, Factors]:
    return Inputs(*tensors[:-3]), Factors(*tensors[-3:])


def _allocate(tensors: list[Any]) -> list[Tensor]:
    frames = tensors[0]
    return [frames.new_zeros(frames.shape[0], *frames.shape[2:])]


def _forward(tensors: list[Any], reference: int, buffers: list[Tensor]) -> None:
    from torch_hdrplus.kernels.triton.programs.paper import merge

    (inputs, factors), (merged,) = _grouped(tensors), buffers
    add_in_passes(
        merge,
        merged.shape[0] * merged.shape[1],
        merged,
        inputs=inputs,
        factors=factors,
        merged=merged,
        segments=len(factors.slopes),
        **inputs.sizes(reference),
        TILE=TILE,
        num_warps=_WARPS,
    )


def _backward(
    tensors: list[Any], reference: int, _: list[Tensor], outer: list[Tensor], wanted: list[bool]
) -> list[Any]:
    from torch_hdrplus.kernels.triton.programs.paper_backward import merge_backward

    inputs, factors = _grouped(tensors)
    (by, flags), grid = zero_gradients(inputs, wanted), inputs.shot.shape
    if flags["to_fractions"]:  # Each plane has its own program.
        by = by._replace(fractions=outer[0].new_zeros(*inputs.shifts.shape[:-1], grid[1], 2))
    shapes = grid, grid, (*grid, len(factors.slopes))
    by_factors = Factors(*map(outer[0].new_empty, shapes))
    launch(
        merge_backward,
        grid.numel(),
        outer[0].device,
        inputs=inputs,
        factors=factors,
        by_merged=outer[0],
        by=by,
        by_factors=by_factors,
        segments=len(factors.slopes),
        **flags,
        **inputs.sizes(reference),
        TILE=TILE,
        num_warps=_BACKWARD_WARPS,
    )
    if flags["to_fractions"]:
        by = by._replace(fractions=by.fractions.sum(-2))
    return [*by, *by_factors]


define_step("triton_paper", _allocate, _forward, _backward)
