"""How much brighter the picture should be."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.luma import LUMA
from torch_hdrplus.finishing.stages.tone_map import (
    DARKEST,
    OVERSHOOT,
    brightest_of,
    highlight_headroom,
)
from torch_hdrplus.finishing.stencils import ranked, weighted_sum

# Below 1, a dark scene stays somewhat darker than a bright one, as it looked.
_ADAPTATION = 0.85
# The gain stops where it would lift the noise at black to this share of white.
_LOUDEST_NOISE = 0.06
# The most that spare headroom adds to the gain, and the most by which the gain exceeds it.
_HIGH_KEY, _LARGEST_LIFT = 1.5, 6.75
# All but this share of the picture should reach this share of the key. That adds at most the
# first factor to the gain, and nothing where it would take the second.
_SHADOW_SHARE, _SHADOW_LEVEL = 0.25, 0.3
_SHADOW_LIFT, _DEEPEST_SHADOW = 3.0, 20.0
_METERING_FLOOR = 0.02


def automatic_gain(image: Tensor, key: Tensor, limit: Tensor, read: Tensor) -> Tensor:
    """The `(..., 1, 1, 1)` gain, from 1 to `limit`, that brings the mid-tones towards `key`.

    Args:
        image: `(..., 3, h, w)` linear sRGB.
        key: The linear level of a well-exposed picture's mid-tones.
        limit: The largest gain.
        read: The noise variance at black.
    """
    luma = weighted_sum(image, LUMA)
    # Lamps would rule an arithmetic mean, and without a floor a black sky would rule this one.
    floor = _METERING_FLOOR * luma.mean((-2, -1), keepdim=True) + DARKEST
    level = (luma + floor).log().mean((-2, -1), keepdim=True).exp()
    gain = ((key / level) ** _ADAPTATION).clamp(min=1)

    # Against a bright sky the mean is right while the land is lost. Shadows that lie far lower
    # still are a black backdrop, and are left.
    shadows = ranked(luma, _SHADOW_SHARE, largest=False) + DARKEST
    lift = (_SHADOW_LEVEL * key / shadows) ** _ADAPTATION / gain
    gain = gain * torch.minimum(lift, _DEEPEST_SHADOW / lift).clamp(1, _SHADOW_LIFT)

    brightest = brightest_of(image)
    headroom = highlight_headroom(brightest)
    # Snow or a white wall is meant to be bright: while nothing clips, go some way further.
    gain = torch.maximum(gain, torch.minimum(headroom, _HIGH_KEY * gain))
    # Lamps are lost already, but the moon in a black sky is not.
    unclipped = torch.where(brightest < 0.98, brightest, DARKEST)
    gain = torch.minimum(gain, _LARGEST_LIFT * highlight_headroom(unclipped))
    # The shadows get the long exposure, which exceeds the gain once the headroom is used up.
    loudest = quiet_gain(read)
    quiet = headroom * (loudest / headroom) ** (1 / OVERSHOOT)
    gain = torch.minimum(gain, torch.minimum(loudest, quiet))
    return torch.minimum(gain, limit).clamp(min=1)


def quiet_gain(read: Tensor) -> Tensor:
    """The largest gain that this noise variance at black can bear."""
    return _LOUDEST_NOISE * (read + 1e-12).rsqrt()
