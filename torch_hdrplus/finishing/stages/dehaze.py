"""Takes veiling glare out of the shadows."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.luma import LUMA
from torch_hdrplus.finishing.stencils import ranked, weighted_sum

# Dehazing acts below this share of white, and is sized by this share of the pixels.
HAZE_CEILING, _HAZE_SHARE = 0.07, 0.001


def haze_level(image: Tensor, limit: Tensor) -> Tensor:
    """The `(..., 1, 1, 1)` level of the darkest 0.1% of linear sRGB, or `limit` if that is less."""
    return torch.minimum(ranked(weighted_sum(image, LUMA), _HAZE_SHARE, largest=False), limit)


def dehaze(image: Tensor, level: Tensor) -> Tensor:
    """Take veiling glare of `level` out of linear values, fading to no change at 7% of white.

    The curve bends into black, so no value above 0 reaches 0, and shadows keep their order.
    """
    fade = (image / -HAZE_CEILING).add_(1).relu_()
    toe = torch.addcmul(level**2 + 1e-12, image, image).rsqrt_()
    return torch.addcmul(image, (fade * fade).mul_(image), toe * level, value=-1)
