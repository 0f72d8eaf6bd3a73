"""The hue adjustments for sky and foliage."""

import math

import torch
from torch import Tensor

from torch_hdrplus.finishing.stencils import squared_norm, weighted_sum

# Angles in the plane of (blue - luma, red - luma), in degrees: the centre and the half-width.
_SKY, _FOLIAGE = (-32.0, 48.0), (-150.0, 42.0)


def adjust_hues(
    chroma: Tensor, sky_shift: Tensor | float, sky: Tensor | float, foliage: Tensor | float
) -> Tensor:
    """Draw cyans and purples towards light blue, and saturate blues and greens.

    Greys, skin, reds and oranges are left exactly as they are.

    Args:
        chroma: From `split_luma` of sRGB values.
        sky_shift: The share of a hue's distance from light blue that goes, near light blue.
        sky: How much more saturated light blue becomes; 0.1 is a tenth.
        foliage: The same for leaf green.
    """
    length = squared_norm(chroma).add_(1e-6).rsqrt_()

    def nearness(centre: float, half_width: float) -> tuple[Tensor, Tensor]:
        angle, edge = math.radians(centre), math.cos(math.radians(half_width))
        along = weighted_sum(chroma, (math.sin(angle), math.cos(angle)))
        return (along * length).sub_(edge).div_(1 - edge).relu_(), along

    (blueness, along), (greenness, _) = nearness(*_SKY), nearness(*_FOLIAGE)
    pull = blueness * sky_shift
    angle = math.radians(_SKY[0])
    on_axis = torch.cat([along * math.sin(angle), along * math.cos(angle)], -3)
    saturation = (blueness * sky).add_(greenness * foliage).add_(1)
    return torch.lerp(chroma, on_axis, pull) * saturation
