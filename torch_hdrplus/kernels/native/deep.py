"""The convolutions and the sampling of the deep merge in C++. They give no gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torch_hdrplus.kernels.native import library


class Convolution(NamedTuple):
    images: Tensor
    filters: Tensor
    biases: Tensor
    results: Tensor
    batch: int
    height: int
    width: int
    inputs: int
    outputs: int


class Warp(NamedTuple):
    frames: Tensor
    flow: Tensor
    batch: int
    count: int  # type: ignore[assignment]
    planes: int
    height: int
    width: int


class CellErrors(NamedTuple):
    grey: Tensor
    slopes: Tensor
    means: Tensor


class MovedFrames(NamedTuple):
    sites: Tensor
    balance: Tensor
    moved: Tensor
    inside: Tensor


class FusedConvolutions(TorchFunctionMode):
    """Within it, C++ does each plain 3x3 convolution. So a network needs no twin of its own."""

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function is torch.conv2d and not kwargs and _is_plain_3x3(*args):
            return convolve(*args[:3])
        return function(*args, **(kwargs or {}))


def _is_plain_3x3(images: Tensor, filters: Tensor, biases: Any = None, *steps: Any) -> bool:
    tensors = images, filters, biases
    if biases is None or not all(x.is_cpu and x.dtype == torch.float32 for x in tensors):
        return False
    fits = images.dim() == 4 and filters.shape[1:] == (images.shape[1], 3, 3)
    return (
        fits
        and steps == ((1, 1),) * 3
        and not any(x.requires_grad for x in tensors if torch.is_grad_enabled())
    )


def convolve(images: Tensor, filters: Tensor, biases: Tensor) -> Tensor:
    """`conv2d` with a padding of 1. In the result, the channels lie innermost."""
    (batch, inputs, height, width), outputs = images.shape, len(filters)
    results = images.new_empty(batch, height, width, outputs)
    sizes = batch, height, width, inputs, outputs
    library.call("convolve", Convolution(images.movedim(1, -1), filters, biases, results, *sizes))
    return results.movedim(-1, 1)


def cell_errors(frames: Tensor, flow: Tensor, grey: Tensor, slopes: Tensor) -> Tensor:
    """As `Realignment.cell_errors`."""
    means = flow.new_zeros(len(flow), 3, *flow.shape[2:])
    library.call("cell_errors", Warp(frames, flow, *frames.shape), CellErrors(grey, slopes, means))
    return means


def moved(
    frames: Tensor, flow: Tensor, sites: Tensor, balance: Tensor, size: torch.Size
) -> tuple[Tensor, Tensor]:
    """As `Realignment.moved`, for pictures of this size."""
    planes, inside = (flow.new_empty(len(flow), depth, *size) for depth in (frames.shape[2], 1))
    results = MovedFrames(sites, balance, planes, inside)
    library.call("move_frames", Warp(frames, flow, *frames.shape), results)
    return planes, inside > 0
