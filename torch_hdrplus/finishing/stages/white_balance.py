"""White balance: its gains applied, and estimated where a file has none."""

from collections.abc import Sequence

import torch
from torch import Tensor


def estimate_white_balance(image: Tensor) -> Tensor:
    """The `(..., K, 1, 1)` gains that make the unclipped part of `(..., K, h, w)` grey.

    This is "shades of grey" (Finlayson and Trezzi 2004) with the second power.
    """
    unclipped = image.amax(-3, keepdim=True) < 0.95
    power = (image.relu().square() * unclipped).mean((-2, -1), keepdim=True) + 1e-12
    return (power.amax(-3, keepdim=True) / power).sqrt().clamp(max=8)


def clip_balanced(planes: Tensor, greens: Sequence[int] = ()) -> Tensor:
    """Clip planes whose gains have brought every colour that the sensor clipped to 1 or more.

    That keeps highlights white, where the colours with larger gains would tint them. If `greens`
    names the green planes, the others may pass 1 by as much as green lies below it. A saturated
    light then keeps what the sensor saw of it.
    """
    if not greens:
        return planes.clamp(max=1)
    green = torch.stack([planes[..., at : at + 1, :, :] for at in greens]).amax(0)
    return planes.minimum(2 - green.clamp(0, 1))
