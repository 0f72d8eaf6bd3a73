"""The mean of the frames, with each pixel moved by the whole pixels of its nearest tile.

It is made of the middles of the tiles, which do not overlap.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed, needs_gradient
from torch_hdrplus.core.blocking import block_elements, multiply
from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.sums import sum_of_products
from torch_hdrplus.core.tiles import aligned_lines, cut_tiles, pixel_indices
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import FRAMES
from torch_hdrplus.merging.blocks import alternates


def frame_worths(inputs: MergeInputs) -> Tensor:
    """`(B, N)` the least that each frame is worth at any level, where the reference is worth 1."""
    worths = inputs.frames.new_ones(inputs.frames.shape[:2])
    if inputs.bracket is not None:
        noise = inputs.bracket[..., 1:].clamp(min=1e-12)
        worths = (noise[:, inputs.reference, None] / noise).amin(-1)
    return worths if inputs.present is None else worths * inputs.present


def with_middles(tiles: Tensor, worths: Tensor | None) -> tuple[Tensor, Tensor]:
    """A block's tiles, to be used from here on, and the sum of their middles times any worths."""
    others = [] if worths is None else [worths]
    if is_transformed([tiles, *others]) or needs_gradient(others) or not needs_gradient([tiles]):
        return tiles, _summed(tiles, worths)
    return _WithMiddles.apply(tiles, worths)


def other_worths(inputs: MergeInputs) -> Tensor | None:
    """The worths of a block's other frames, or None if all are 1."""
    count = inputs.frames.shape[1]
    if inputs.bracket is None and inputs.present is None and count > 1:
        return None
    return alternates(frame_worths(inputs) * (count > 1), inputs.reference)[
        ..., None, None, None, None, None
    ]


def all_middles(inputs: MergeInputs) -> Tensor:
    """That sum over all frames and the whole grid, for when no block is cut."""
    frames, middle = inputs.frames, _middle(inputs.tile)
    rows, columns = (torch.arange(n, device=frames.device) for n in inputs.shifts.shape[2:4])
    total = frames.new_zeros(())
    at_once = max(block_elements(frames) // frames[0, 0].numel(), 1)
    runs = (x.split(at_once, 1) for x in (frames, inputs.shifts, frame_worths(inputs)))
    for run, shifts, worths in zip(*runs, strict=True):
        down, across = aligned_lines(shifts, rows[:, None], columns, inputs.tile, frames.shape)
        indices = pixel_indices(down[..., middle], across[..., middle], frames.shape[-1])
        middles = cut_tiles(finite(run), indices)
        total = total + sum_of_products(middles, worths[..., None, None, None, None, None], FRAMES)
    return total


def plain_mean(middles: Tensor, worths: Tensor, size: Sequence[int]) -> Tensor:
    """`(B, C, *size)` planes from `(B, 1, Ty, Tx, C, n/2, n/2)` sums, which it may write over."""
    start = middles.shape[-1] - middles.shape[-1] // 2
    planes = middles[:, 0].permute(0, 3, 1, 4, 2, 5).flatten(4).flatten(2, 3)
    planes = planes[..., start : start + size[0], start : start + size[1]]
    return multiply(planes, 1 / worths.sum(1)[:, None, None, None])


def _middle(size: int) -> slice:
    return slice(size // 4, size // 4 + size // 2)


def _middles(tiles: Tensor) -> Tensor:
    return tiles[..., _middle(tiles.shape[-1]), _middle(tiles.shape[-1])]


def _summed(tiles: Tensor, worths: Tensor | None) -> Tensor:
    middles = _middles(tiles) if worths is None else _middles(tiles) * worths
    return middles if middles.shape[FRAMES] == 1 else middles.sum(FRAMES, keepdim=True)


class _WithMiddles(torch.autograd.Function):
    """Autograd would pad the middles' gradient to whole tiles, and add those."""

    @staticmethod
    def forward(context: Any, tiles: Tensor, worths: Tensor | None) -> tuple[Tensor, Tensor]:
        context.save_for_backward(worths)
        return tiles.view_as(tiles), _summed(tiles, worths)

    @staticmethod
    def backward(context: Any, by_tiles: Tensor, by_sum: Tensor) -> tuple[Tensor, None]:
        (worths,) = context.saved_tensors
        # The tiles go on to a DFT alone, whose backward pass makes a tensor of its own.
        by_tiles = by_tiles.clone() if torch.is_grad_enabled() else by_tiles
        _middles(by_tiles).add_(by_sum if worths is None else by_sum * worths)
        return by_tiles, None
