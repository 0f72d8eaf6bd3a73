"""Local tone mapping, by the fusion of a short and a long synthetic exposure."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.exposure_fusion import fuse_exposures, long_weight
from torch_hdrplus.finishing.stencils import centre, ranked, sum_3x3, with_repeated_border

# The short exposure brings all but this share of the picture to no more than this level.
_HIGHLIGHT_SHARE, _HIGHLIGHT_LEVEL = 0.005, 0.95
# A blend falls short of its long exposure, so the exposures' ratio is raised to this power.
OVERSHOOT = 1.45
# How strongly a cell's darkest and brightest neighbours outweigh the rest, and the difference
# between the two below which the area counts as flat.
_SIDE_SHARPNESS, _FLAT = 8.0, 0.01
DARKEST = 1e-7
_TEXTURE_STEPS = (1, 2, 4)
TEXTURE_REACH = sum(_TEXTURE_STEPS) + 4


def exposure_gains(image: Tensor, gain: Tensor, compression: Tensor) -> tuple[Tensor, Tensor]:
    """Gains of the short and the long exposure that together give the mid-tones `gain`.

    The short one is as large as the highlights allow, so a scene of little range gets one global
    gain. They differ by no more than the factor `compression`.
    """
    wanted = (gain / highlight_headroom(brightest_of(image))).clamp(min=1)
    ratio = torch.minimum(wanted**OVERSHOOT, compression)
    short = gain / ratio ** (1 / OVERSHOOT)
    return short, short * ratio


def fusion_maps(image: Tensor, short: Tensor, long: Tensor, midtone: Tensor) -> Tensor:
    """Fuse two synthetic exposures of a small `(..., 3, h, w)` picture, for `tone_gain`.

    A cell's result is two numbers: the long exposure's weight, and a factor that stands for what
    the pyramid's coarser bands add to a blend by that weight. Interpolating those across an edge
    would draw a line beside it. So each cell reports them twice, for the darkest and the brightest
    cells around it, and a pixel later chooses between the two by its own brightness.

    Returns:
        `(..., 6, h, w)`: short exposure, weight and factor of the darkest, then of the brightest.
    """
    grey = brightest_of(image).clamp(max=1)
    dark, bright = _expose(grey, short), _expose(grey, long)
    weight = long_weight(dark, bright, midtone)
    offset = fuse_exposures(dark, bright, weight, any_shape=True) - dark.lerp(bright, weight)
    cells = torch.cat([dark, weight, (4 * offset).exp(), torch.ones_like(dark)], -3)
    cells = with_repeated_border(cells, 2)
    preference = (cells[..., :1, :, :] + 0.1).log() * _SIDE_SHARPNESS
    sums = (sum_3x3(sum_3x3(cells * (sign * preference).exp())) for sign in (-1, 1))
    return torch.cat([total[..., :3, :, :] / total[..., 3:, :, :] for total in sums], -3)


def brightest_of(image: Tensor) -> Tensor:
    """The grey that is tone mapped. With the largest channel, no colour is pushed out of range."""
    return image.amax(-3, keepdim=True).clamp(min=DARKEST)


def without_texture(grey: Tensor, texture: Tensor | float, scale: int = 1) -> Tensor:
    """Linear `grey` with its texture smoothed and its edges kept.

    A gain that follows this grey is even across the texture, which so keeps its contrast however
    much the tones around it are compressed. `texture` is the contrast that is half smoothed.
    The reach is `TEXTURE_REACH` pixels of the sensor, of which each spans `scale` here.
    """
    root = mean = grey.sqrt()
    for step in _TEXTURE_STEPS:
        mean = sum_3x3(mean, scale * step, middle=2).div_(16)
    contrast = centre(root, *mean.shape[-2:]) / mean
    spread = sum_3x3(sum_3x3((contrast - 1).square(), scale), 3 * scale).div_(81)
    root, mean = (centre(image, *spread.shape[-2:]) for image in (root, mean))
    return torch.lerp(root, mean, texture**2 / (spread + texture**2)).square()


def tone_gain(grey: Tensor, short: Tensor, long: Tensor, maps: Tensor | None) -> Tensor:
    """The factor by which exposure fusion brightens each pixel.

    Args:
        grey: `(..., 1, rows, columns)` linear, from `brightest_of`.
        short: Gain of the short exposure.
        long: Gain of the long exposure.
        maps: `fusion_maps` at the picture's size. None gives the short exposure alone.
    """
    bounded = grey.clamp(max=1)
    fused = _expose(bounded, short)
    if maps is not None:
        low, darkest, high, lightest = maps.split([1, 2, 1, 2], -3)
        side = ((fused - low) / (high - low).add_(_FLAT)).clamp(0, 1)
        weight, factor = torch.lerp(darkest, lightest, side).split(1, -3)
        blend = torch.lerp(fused, _expose(bounded, long), weight)
        # Adding the offset would push highlights past white and shadows below black, as plain
        # fusion does. Scaling the odds adds as much to the mid-tones and leaves both ends alone.
        lifted = blend * factor
        fused = lifted / (lifted - blend).add_(1)
    return (fused * fused).div_(grey)


def highlight_headroom(brightest: Tensor) -> Tensor:
    """The gain, 1 or more, that the highlights can take."""
    return (_HIGHLIGHT_LEVEL / ranked(brightest, _HIGHLIGHT_SHARE, largest=True)).clamp(min=1)


def _expose(grey: Tensor, gain: Tensor) -> Tensor:
    """`gain * grey` with a shoulder that keeps 1 at 1, encoded with a gamma of 2."""
    shoulder = (grey.square() * (gain**2 - 1)).add_(1).rsqrt_()
    return (grey * gain * shoulder).sqrt_()
