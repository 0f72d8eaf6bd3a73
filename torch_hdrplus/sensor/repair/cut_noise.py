"""Noise that a camera has cut off at black.

The half of the noise that lay below black is lost, so the shadows average too bright, by the same
amount in all colours. For Gaussian noise, the share of zeros near a pixel tells how far the signal
lies above black, and so how far below black such a zero lay on average.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.sensor.repair.tools import sample

_BLOCK, _WINDOW, _FEWEST_BLOCKS = 8, 7, 16
# The shares of zeros in a block that show a cut. With more, the block is blank and has no noise.
_FEW, _MANY = 0.15, 0.65
# Of the median level. With less, only the deepest shadows are touched, and nothing is done.
_LEAST_LIFT = 0.05


class CutNoise(NamedTuple):
    """The deviation of the noise at black, and the size of one sensor number."""

    deviation: float
    step: float


def cut_noise(frame: Tensor) -> CutNoise | None:
    """The noise of a `(C, H, W)` frame, if it is cut off."""
    pixels = sample(frame)
    if min(pixels.shape[1:]) < _BLOCK or pixels.min() != 0:
        return None
    zeros = (pixels == 0).to(frame.dtype)
    share, mean, pairs = (
        block_means(each, _BLOCK, _BLOCK)
        for each in (zeros, pixels, zeros * (zeros.roll(1, 1) + zeros.roll(1, 2)) / 2)
    )
    # Noise scatters its zeros. Those of a black border or of a drawing lie side by side.
    dark = (share > _FEW) & (share < _MANY) & (pairs < share * (share + 1) / 2 - 0.05)
    if dark.sum() < max(_FEWEST_BLOCKS, 0.01 * dark.numel()):
        return None
    # The darker blocks have the least shot noise and texture. Their left halves choose them and
    # their right halves are measured, so that the choice does not bias the result.
    (chosen_by, share), (_, mean) = (
        block_means(each[..., : dark.shape[2] * _BLOCK], _BLOCK, _BLOCK // 2)
        .unflatten(2, (-1, 2))[dark]
        .T
        for each in (zeros, pixels)
    )
    darker = chosen_by >= chosen_by.median()
    share, mean = share[darker].mean(), mean[darker].mean()
    above = _deviations_above_black(share)
    deviation = float(mean / (above * (1 - share) + _density(above)))
    # Noise of a sensor number or so is mostly rounding, which has no such bias.
    step = float(pixels[pixels > 0].min())
    lift = 0.6 * deviation * zeros.mean()  # about how much too bright the frame is
    matters = deviation > 2 * step and lift > _LEAST_LIFT * pixels.median()
    return CutNoise(deviation, step) if matters else None


def restore_cut_noise(frame: Tensor, noise: CutNoise) -> None:
    """Give each zero the mean of the values that were cut there, in place."""
    for plane in frame:
        zeros = plane == 0
        share = zeros[None].to(frame.dtype)
        for window, padding in (
            ((_WINDOW, 1), (_WINDOW // 2, 0)),
            ((1, _WINDOW), (0, _WINDOW // 2)),
        ):
            share = functional.avg_pool2d(share, window, 1, padding, count_include_pad=False)
        share = (share[0][zeros] - _WINDOW**-2).clamp(min=_WINDOW**-2)  # without the zero itself
        above = _deviations_above_black(share.clamp(max=0.5))
        below = above - _density(above) / share.clamp(max=0.5)
        blank = ((share - _MANY) / 0.2).clamp(0, 1)
        plane[zeros] = (noise.deviation * below + noise.step / 2) * (1 - blank)


def _deviations_above_black(share_of_zeros: Tensor) -> Tensor:
    return torch.special.ndtri(1 - share_of_zeros)


def _density(x: Tensor) -> Tensor:
    return (-x.square() / 2).exp() / math.sqrt(2 * math.pi)
