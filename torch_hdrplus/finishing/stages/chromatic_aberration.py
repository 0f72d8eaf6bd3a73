"""Colour fringes on the edges of the encoded picture."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.stencils import shifted

FRINGE_REACH = 3


def remove_fringes(
    luma: Tensor, chroma: Tensor, contrast: Tensor | float, scale: int = 1
) -> Tensor:
    """Correct chromatic aberration. Returns the chroma; the reach is `scale * FRINGE_REACH`.

    On a step in luma, a colour that neither side has is the lens's. So the chroma there is held
    within the range of the two sides and grey. A thin line is no step, and keeps its colour.

    Args:
        luma: `(..., 1, rows, columns)` of sRGB values.
        chroma: `(..., 2, rows, columns)`.
        contrast: The step that is corrected in full. Half of it is left alone.
        scale: Pixels to one of the sensor.
    """
    reach = scale * FRINGE_REACH
    result = shifted(chroma, reach)
    lows, highs = chroma.clamp(max=0), chroma.clamp(min=0)
    for dy, dx in ((0, reach), (reach, 0)):
        step = (shifted(luma, reach, dy, dx) - shifted(luma, reach, -dy, -dx)).abs()
        weight = (step * (2 / contrast)).sub_(1).clamp(0, 1)
        low = torch.minimum(shifted(lows, reach, dy, dx), shifted(lows, reach, -dy, -dx))
        high = torch.maximum(shifted(highs, reach, dy, dx), shifted(highs, reach, -dy, -dx))
        result = torch.lerp(result, torch.minimum(torch.maximum(result, low), high), weight)
    return result
