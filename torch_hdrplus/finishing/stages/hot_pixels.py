"""Hot and dead pixels, told from stars and glints."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.stencils import shifted, sum_3x3

# The least share of its surroundings by which a hot and a dead pixel differ, whatever the noise.
_HOT_CONTRAST, _DEAD_CONTRAST = 0.25, 0.6
# What noise alone adds to the jumps of eight neighbours stays under this many deviations.
_NEIGHBOUR_NOISE = 6.0


def remove_hot_pixels(
    mosaic: Tensor,
    step: tuple[int, int],
    shot: Tensor | float,
    read: Tensor | float,
    threshold: Tensor | float,
    spread: Tensor | float,
) -> Tensor:
    """Replace the pixels that stand out alone, hot or dead. The reach is `step` + 1.

    Light passes through the lens, so a star or a glint also lifts the pixels beside it, whatever
    their colour, and a dark speck dims them. A faulty pixel does neither.

    Args:
        mosaic: `(..., 1, rows, columns)`, or several full-size channels.
        step: Rows and columns to the next pixel of the same colour, 2 or more.
        shot: Noise variance per unit of signal.
        read: Noise variance at black.
        threshold: How many deviations of the noise a faulty pixel stands from its surroundings.
        spread: A pixel is sound if its neighbours together jump by this share of its own jump.
    """
    dy, dx = step
    up, down = shifted(mosaic, step, -dy, 0), shifted(mosaic, step, dy, 0)
    left, right = shifted(mosaic, step, 0, -dx), shifted(mosaic, step, 0, dx)
    # The middle two of the four follow lines and edges, yet ignore a second faulty pixel.
    first = torch.minimum(torch.maximum(up, down), torch.maximum(left, right))
    second = torch.maximum(torch.minimum(up, down), torch.minimum(left, right))
    here = shifted(mosaic, step)
    low, high = torch.minimum(first, second), torch.maximum(first, second)
    expected = torch.minimum(torch.maximum(here, low), high)
    jumps = here - expected
    jump, level = shifted(jumps, 1), shifted(expected, 1).relu()
    sigma = (level * shot).add_(read + 1e-12).sqrt_()
    rises, hot = jumps.relu(), jump.sign().relu_()
    glow = torch.lerp(_around(rises - jumps), _around(rises), hot)
    size = jump.abs()
    glow = glow.sub_(size).sub_(sigma, alpha=_NEIGHBOUR_NOISE).relu_()
    contrast = (hot * (_HOT_CONTRAST - _DEAD_CONTRAST)).add_(_DEAD_CONTRAST)
    bar = (sigma * threshold).addcmul_(level, contrast).add_(glow / spread)
    # From kept at 0.8 of the bar to replaced at 1.2, so that the settings have a gradient.
    faultiness = (size / bar).sub_(0.8).mul_(2.5).clamp(0, 1)
    return torch.addcmul(shifted(here, 1), faultiness, jump, value=-1)


def _around(image: Tensor) -> Tensor:
    """The sum over 3x3 pixels and all channels."""
    return sum_3x3(image if image.shape[-3] == 1 else image.sum(-3, keepdim=True))
