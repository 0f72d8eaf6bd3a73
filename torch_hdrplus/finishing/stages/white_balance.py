"""White balance: its gains applied, and estimated where a file has none."""

from torch import Tensor


def estimate_white_balance(image: Tensor) -> Tensor:
    """The `(..., K, 1, 1)` gains that make the unclipped part of `(..., K, h, w)` grey.

    This is "shades of grey" (Finlayson and Trezzi 2004) with the second power.
    """
    unclipped = image.amax(-3, keepdim=True) < 0.95
    power = (image.relu().square() * unclipped).mean((-2, -1), keepdim=True) + 1e-12
    return (power.amax(-3, keepdim=True) / power).sqrt().clamp(max=8)


def balance(planes: Tensor, gains: Tensor, clip: bool = True) -> Tensor:
    """Apply white balance and shading `gains`, which bring every clipped colour to 1 or more.

    Clipping there too keeps highlights white, where the colours with larger gains would tint them.
    """
    balanced = planes * gains
    return balanced.clamp(max=1) if clip else balanced
