"""The level at which all colours are cut off, so that clipped areas finish white."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.stencils import ranked

# No sensor clips below this share of its stated level.
_LOWEST_PLATEAU = 0.2


def clipping_level(image: Tensor, gains: Tensor, stated: Tensor) -> Tensor:
    """The `(..., 1, 1, 1)` level at which the sensor clipped: `stated`, or a plateau below it.

    A flat bright object is a plateau too. What marks clipping is that the most sensitive colour
    stops while the others, once balanced, pass it and either keep varying or stop at the same
    raw level. Those are the pixels that would turn magenta.

    Args:
        image: `(..., K, h, w)` before shading and white balance.
        gains: `(..., K, 1, 1)` white balance.
        stated: `(..., 1, 1, 1)`, the level that the file gives.
    """
    # Choosing by comparison keeps the index off the host.
    sensitive = (gains <= gains.amin(-3, keepdim=True)).to(image.dtype)
    others = 1 - sensitive

    def mean_of(values: Tensor, chosen: Tensor) -> Tensor:
        total = (values * chosen).sum(-3, keepdim=True)
        return total / chosen.sum(-3, keepdim=True).clamp(min=1)

    first, rest = mean_of(image, sensitive), mean_of(image * gains, others)
    level = ranked(first, max(2e-4, 3 / first.shape[-2:].numel()), largest=True)
    flat = (first - level).abs() <= 0.01 * level
    count = flat.sum((-2, -1), keepdim=True)

    def on_plateau(values: Tensor) -> Tensor:
        return (values * flat).sum((-2, -1), keepdim=True) / count.clamp(min=1)

    # A smooth peak has at least as many cells just below its top as at it.
    slope = ((first - 0.97 * level).abs() <= 0.01 * level).sum((-2, -1), keepdim=True)
    mean = on_plateau(rest)
    tinted = mean > 1.03 * level * gains.amin(-3, keepdim=True)
    varying = on_plateau((rest - mean).abs()) > 0.02 * mean
    shared = on_plateau(((image * others).amax(-3, keepdim=True) - level).abs()) < 0.02 * level
    clipped = (count >= 4) & (count > 2 * slope) & tinted & (varying | shared)
    clipped = clipped & (level > _LOWEST_PLATEAU * stated)
    return torch.where(clipped, 0.99 * level, stated).clamp(max=stated)
