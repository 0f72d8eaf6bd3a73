"""Sharpening of the encoded picture's luma, without its noise."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.finishing.stencils import centre, shifted, sum_3x3

_SHARPEN_STEPS = (1, 2, 4)
SHARPEN_REACH = sum(_SHARPEN_STEPS) + 1


def sharpen(
    luma: Tensor,
    amounts: Sequence[Tensor | float],
    noise: Tensor | float,
    limit: Tensor | float,
    scale: int = 1,
) -> Tensor:
    """Unsharp masking with a sum of three Gaussians. The reach is `scale * SHARPEN_REACH`.

    Args:
        luma: `(..., 1, rows, columns)` of sRGB values.
        amounts: Strength of the masks with sigmas of 0.7, 1.6 and 3.2 pixels of the sensor.
        noise: Changes whose mean square is under this are dropped, so that noise is not sharpened.
        limit: No pixel changes by as much as this, so that strong edges get no halo.
        scale: Pixels to one of the sensor.
    """
    sharp = shifted(luma, scale * (SHARPEN_REACH - 1))
    change = torch.zeros_like(sharp)
    for step, amount in zip(_SHARPEN_STEPS, amounts, strict=True):
        luma = sum_3x3(luma, scale * step, middle=2).div_(16)
        change.add_((sharp - centre(luma, *sharp.shape[-2:])) * amount)
    power = change * change
    # Judged by its own change alone, each outlier of the noise would become a speck.
    nearby = sum_3x3(power, scale).div_(9).square()
    kept = nearby / (nearby + (noise * noise + 1e-16))
    softened = (shifted(power, scale) / limit**2).add_(1).rsqrt_()
    return torch.addcmul(shifted(sharp, scale), shifted(change, scale) * kept, softened)


# The sRGB value below which the curve gets no steeper.
_TOE = 0.1


def encoded_noise(encoded: Tensor, shot: Tensor, read: Tensor) -> Tensor:
    """The variance of sRGB values, from that of linear ones, taking the curve for a square root."""
    return (read / (encoded * encoded).add_(_TOE**2)).add_(shot).mul_(0.25)
