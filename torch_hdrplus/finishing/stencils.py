"""Neighbours, resampling and channel mixing, from the ops that a CPU does fastest.

Sums of shifted views beat one-channel convolutions, and row gathers beat `interpolate`, several
times over. Neither is touched by autocast or TF32.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.geometry import Box


def shifted(image: Tensor, reach: int | tuple[int, int], dy: int = 0, dx: int = 0) -> Tensor:
    """A view of the neighbour at (dy, dx) of each pixel that lies `reach` from the border."""
    top, left = (reach, reach) if isinstance(reach, int) else reach
    rows, columns = image.shape[-2:]
    return image[..., top + dy : rows - top + dy, left + dx : columns - left + dx]


def centre(image: Tensor, rows: int, columns: int) -> Tensor:
    """A view of the central `rows` x `columns`."""
    return shifted(image, ((image.shape[-2] - rows) // 2, (image.shape[-1] - columns) // 2))


def with_repeated_border(image: Tensor, reach: int) -> Tensor:
    """Replication padding. The backward pass of torch's own kernel is not deterministic on CUDA."""
    for dim in (-2, -1):
        first, last = image.narrow(dim, 0, 1), image.narrow(dim, image.shape[dim] - 1, 1)
        image = torch.cat([first] * reach + [image] + [last] * reach, dim)
    return image


def sum_3x3(image: Tensor, step: int = 1, middle: float = 1) -> Tensor:
    """Filter both ways with [1, middle, 1], its taps `step` apart. The reach is `step`."""
    for dim in (-2, -1):
        length = image.shape[dim] - 2 * step
        before, here, after = (image.narrow(dim, i * step, length) for i in range(3))
        image = (before + after).add_(here, alpha=middle)
    return image


class Steps(NamedTuple):
    """Evenly spaced positions along one axis."""

    first: float
    step: float
    length: int

    def scaled(self, factor: float, shift: float = 0) -> "Steps":
        return Steps(self.first * factor + shift, self.step * factor, self.length)

    def in_cells(self, size: float) -> "Steps":
        """The same places, counted in cells of `size` pixels; a cell's centre is a whole number."""
        return self.scaled(1 / size, 0.5 / size - 0.5)


def steps_of(box: Box) -> tuple[Steps, Steps]:
    """The position of each row and of each column."""
    return Steps(box.top, 1, box.rows), Steps(box.left, 1, box.columns)


def resample(image: Tensor, rows: Steps, columns: Steps) -> Tensor:
    """Bilinear samples on the grid of `rows` x `columns`, clamped to the image."""
    axes = []
    for dim, (first, step, length) in ((-1, columns), (-2, rows)):
        last = image.shape[dim] - 1
        start = min(max(math.floor(first), 0), last)
        end = min(max(math.ceil(first + step * (length - 1)), start), last)
        image = image.narrow(dim, start, end - start + 1)
        positions = torch.arange(length, dtype=image.dtype, device=image.device) * step
        axes.append((positions + (first - start)).clamp(0, end - start))
    # Only whole rows are quick to gather, so the columns go first, while they are short.
    for positions in axes:
        image, below = image.mT.contiguous(), positions.floor()
        above = image.index_select(-2, positions.ceil().long())
        image = image.index_select(-2, below.long()).lerp_(above, (positions - below)[:, None])
    return image


def weighted_sum(image: Tensor, weights: Sequence[float]) -> Tensor:
    """`(..., K, rows, columns)` to `(..., 1, rows, columns)`."""
    channels = image.split(1, -3)
    total = channels[0] * weights[0]
    for channel, weight in zip(channels[1:], weights[1:], strict=True):
        total.add_(channel, alpha=weight)
    return total


def squared_norm(image: Tensor) -> Tensor:
    """The sum of the channels' squares, `(..., 1, rows, columns)`."""
    first, *others = image.split(1, -3)
    total = first * first
    for channel in others:
        total.addcmul_(channel, channel)
    return total


def ranked(image: Tensor, share: float, largest: bool) -> Tensor:
    """The `(..., 1, 1)` value that `share` of the pixels lie beyond, from the top or the bottom."""
    values = image.flatten(-2)
    count = min(int(share * values.shape[-1]) + 1, values.shape[-1])
    extremes = values.topk(count, largest=largest, sorted=False).values
    return (extremes.amin(-1) if largest else extremes.amax(-1))[..., None, None]
