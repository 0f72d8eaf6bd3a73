"""Scenes that a meter for the mid-tones gets wrong, and the gains that they want.

Each is recognised by degrees, from 0 to 1, so that similar pictures are not finished far apart.
All values are `(..., 1, 1, 1)`.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.finishing.luma import LUMA
from torch_hdrplus.finishing.stages.auto_gain import quiet_gain
from torch_hdrplus.finishing.stages.tone_map import DARKEST, OVERSHOOT, brightest_of
from torch_hdrplus.finishing.stencils import ranked, weighted_sum

# Linear levels: the brightest part of the moon, and of a sky behind the subject.
_SUBJECT_LEVEL, _BACKLIGHT_LEVEL = 0.6, 0.8
# Shares of the key: a night sky, and a subject in shade.
_NIGHT_LEVEL, _SHADE_LEVEL = 0.11, 0.9
# Large dark areas fall less short of the long exposure than a picture's mid-tones do.
_OVERSHOOT, _WIDEST_RATIO = 1.15, 256.0
_SMALLEST_SIDE = 32


class Exposures(NamedTuple):
    """The gains of the two synthetic exposures that tone mapping fuses."""

    short: Tensor
    long: Tensor


def suit_scene(
    image: Tensor,
    usual: Exposures,
    key: Tensor,
    limit: Tensor,
    noise: tuple[Tensor, Tensor],
    pooled: int,
) -> tuple[Exposures, Tensor]:
    """The `usual` exposures, changed to suit the scene, and how far from 0 to 1 they changed.

    Args:
        image: `(..., 3, h, w)` linear sRGB.
        limit: The largest gain.
        noise: Shot and read of a pixel of the planes.
        pooled: How many of those a pixel of `image` is the mean of.
    """
    if min(image.shape[-2:]) < _SMALLEST_SIDE:
        return usual, torch.zeros_like(usual.short)
    shot, read = noise
    luma, brightest = weighted_sum(image, LUMA) + DARKEST, brightest_of(image)
    middle = ranked(luma, 0.5, largest=False)
    exposures = _for_backlight(luma, brightest, usual, key, limit, read)
    exposures = _for_small_subject(luma, brightest, middle, exposures, read)
    sky = (_NIGHT_LEVEL * key / middle).clamp(min=1)
    night = Exposures(exposures.short.minimum(sky), exposures.long.minimum(sky))
    suited = blend(exposures, night, _starriness(luma, middle, shot / pooled, read / pooled))
    change = (suited.short / usual.short).log2().abs() + (suited.long / usual.long).log2().abs()
    return suited, _ramp(change, 0, 0.5)


def _for_backlight(
    luma: Tensor, brightest: Tensor, usual: Exposures, key: Tensor, limit: Tensor, read: Tensor
) -> Exposures:
    """An even light such as the sky, a part in shade, and little between. Each gets an exposure."""
    light = ranked(luma, 0.12, largest=True)
    stops = (light / luma).log2()
    dark = _ramp(stops, 3, 3.5)
    between = _mean(_ramp(stops, 1.3, 1.8) - dark) / (1 - _mean(dark))
    shade, relief = _level_and_relief(luma, -_largest_nearby(-dark, 3), read)
    degree = _ramp((light / shade).log2(), 4.5, 5.5) * (1 - _ramp(between, 0.08, 0.15))
    # A backdrop that is black on purpose is even, or shows nothing but noise.
    degree = degree * _ramp(_mean(dark), 0.03, 0.08) * _ramp(relief / shade, 0.05, 0.15)
    # The gain whose shoulder, as tone mapping applies it, brings the light to its level.
    top = ranked(brightest, 0.05, largest=True).clamp(max=0.95)
    short = _BACKLIGHT_LEVEL / top * ((1 - top**2) / (1 - _BACKLIGHT_LEVEL**2)).sqrt()
    short = short.minimum(usual.short)
    gain = (_SHADE_LEVEL * key / shade).minimum(limit)
    long = _long_exposure(short, gain, read).maximum(usual.long)
    return blend(usual, Exposures(short, long), degree)


def _for_small_subject(
    luma: Tensor, brightest: Tensor, middle: Tensor, usual: Exposures, read: Tensor
) -> Exposures:
    """Something far brighter than the rest, such as the moon, that was exposed not to clip."""
    # Stars are too small to outlast an erosion. Lamps are lost already, with the glow round them.
    lost = _largest_nearby((brightest > 0.98).to(luma), 6)
    solid = -_largest_nearby(-brightest * (1 - lost), 1)
    peak = solid.amax((-2, -1), keepdim=True).clamp(min=DARKEST)
    subject = _largest_nearby((luma > peak / 8).to(luma), 3)
    rest, relief = _level_and_relief(luma, 1 - subject, read)
    # An empty sky needs no light. Other surroundings keep theirs, by tone mapping.
    filled = _ramp(relief / (rest + 0.002 * peak), 0.05, 0.15)
    size = _mean(subject) * (1 + 9 * filled)
    contrast = (peak / middle).log2() - 2 * filled
    degree = _ramp(contrast, 3.5, 4.5) * (1 - _ramp(size, 0.12, 0.2))
    degree = (
        degree * _ramp(peak / (read + 1e-12).sqrt(), 10, 20) * (1 - _ramp(_mean(lost), 0.01, 0.03))
    )
    short = usual.short.minimum(_SUBJECT_LEVEL * (1 - filled / 2) / peak)
    gain = usual.short * (usual.long / usual.short) ** (1 / OVERSHOOT)
    long = _long_exposure(short, gain, read).maximum(short)
    return blend(usual, Exposures(short, short * (long / short) ** filled), degree)


def _long_exposure(short: Tensor, gain: Tensor, read: Tensor) -> Tensor:
    """The one that, fused with `short`, gives large dark areas about `gain`."""
    long = short * (gain / short).clamp(min=1) ** _OVERSHOOT
    return long.minimum(_WIDEST_RATIO * short).minimum(quiet_gain(read))


def _level_and_relief(luma: Tensor, weights: Tensor, read: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of a part of the picture, and its mean distance from that, less the noise's."""
    smooth = _smoothed(luma)
    level = _weighted_mean(smooth, weights)
    return level, _weighted_mean((smooth - level).abs(), weights) - 0.2 * (read + 1e-12).sqrt()


def _starriness(luma: Tensor, middle: Tensor, shot: Tensor, read: Tensor) -> Tensor:
    """Whether much of the picture is calm, and holds many bright points there but no dark ones."""
    ground = _smoothed(-_largest_nearby(-luma, 1))
    noise = (shot * ground + read + 1e-12).sqrt()
    swell = _largest_nearby(ground, 5) + _largest_nearby(-ground, 5)
    calm = (swell < 0.15 * ground + 0.6 * noise) & (ground < 4 * middle)
    level = _smoothed(luma).minimum(1.1 * ground + noise)
    bar = (0.15 * ground).maximum(4 * noise)
    bright, dark = (
        (calm & (sign * (luma - level) > bar) & (sign * luma >= _largest_nearby(sign * luma, 2)))
        .to(luma)
        .sum((-2, -1), keepdim=True)
        for sign in (1, -1)
    )
    return _ramp(bright - 4 * dark, 8, 20) * _ramp(_mean(calm.to(luma)), 0.25, 0.35)


def _smoothed(image: Tensor) -> Tensor:
    planes = image.flatten(0, -3)
    return functional.avg_pool2d(planes, 5, 1, 2, count_include_pad=False).view_as(image)


def _largest_nearby(image: Tensor, radius: int) -> Tensor:
    for dim, padding in ((-1, (radius, radius)), (-2, (0, 0, radius, radius))):
        size, padded = image.shape[dim], functional.pad(image, padding, value=-torch.inf)
        for start in range(2 * radius + 1):
            image = image.maximum(padded.narrow(dim, start, size))
    return image


def _mean(image: Tensor) -> Tensor:
    return image.mean((-2, -1), keepdim=True)


def _weighted_mean(image: Tensor, weights: Tensor) -> Tensor:
    return _mean(image * weights) / (_mean(weights) + 1e-9) + DARKEST


def _ramp(value: Tensor, start: float, end: float) -> Tensor:
    return ((value - start) / (end - start)).clamp(0, 1)


def blend(first: Exposures, second: Exposures, degree: Tensor) -> Exposures:
    """In stops, from the first at a degree of 0 to the second at 1."""
    return Exposures(*(a * (b / a) ** degree for a, b in zip(first, second, strict=True)))
