"""A pattern of offsets, one for each pixel, that is the same in every frame.

It is white, so it lays an even floor under the spectrum of the frames' mean. A Wiener filter takes
what lies on that floor, and leaves what rises above it, which is the scene. Shake blurs the scene
in that mean, so a handheld burst gives up more of its pattern than one from a tripod.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.blocking import block_elements, spans
from torch_hdrplus.core.mosaic import Pattern, join_planes, split_planes
from torch_hdrplus.core.tiles import (
    cut_tiles,
    grid_shape,
    mirror,
    overlap_add,
    pixel_indices,
    raised_cosine,
    tile_starts,
)
from torch_hdrplus.sensor.repair.proofs import least_fixed_variance
from torch_hdrplus.sensor.repair.tools import CLIPPED, Frames, smooth_part

_PATCH, _PATCHES_A_SIDE, _FEWEST_PATCHES = 16, 20, 16
# The pattern's variance over that of one frame's noise. Less does no harm, and more is texture.
_FAINTEST, _STRONGEST = 0.1, 20.0
# The most by which the pixels of a sensor differ in sensitivity.
_UNEVEN_GAIN = 0.02
_TILE = 32
# By chance, a few bins of the floor hold this many times its power.
_CHANCE_POWER = 1.5


class Floor(NamedTuple):
    """The variance of the pattern, and that of all that is white in the frames' mean."""

    pattern: float
    total: float


def find_floor(frames: Frames, saturation: float, known: float = 0) -> Floor | None:
    """The pattern's strength, if the frames have one.

    Fine texture under a still camera is fixed too. But it grows with the light, so the flattest
    patches must show the same strength in their darker and their brighter planes and places.

    Args:
        known: A variance that the pattern is known to have at least, such as the noise of darks.
    """
    count = len(frames)
    if count < 2 or min(frames[0].shape[1:]) < _PATCH:
        return None
    patches = torch.stack([_patches(frame) for frame in frames])
    mean = patches.mean(0)
    usable = (patches.amax((0, 1, 3, 4)) < CLIPPED * saturation).nonzero()[:, 0]
    # Coarse structure is independent of the fine, so choosing by it biases nothing.
    # It is taken in each frame, since waves would look flat in the mean.
    structure = block_means(patches, 4, 4).var((-2, -1)).mean((0, 1))[usable]
    flattest = usable[structure.argsort()[: len(usable) // 2]]
    if len(flattest) < _FEWEST_PATCHES:
        return None
    fine = patches[:, :, flattest].diff(n=2, dim=-1).diff(n=2, dim=-2) / 6
    total = fine.mean(0).square().mean((-2, -1)).flatten()
    noise = (fine.square().mean((0, -2, -1)).flatten() - total) * count / (count - 1)
    levels = mean[:, flattest].mean((-2, -1)).flatten()
    values = torch.stack([levels, total - noise / count, noise])[:, levels.argsort()]
    dark, _, bright = (part.median(1).values.tolist() for part in values.tensor_split(3, 1))
    (low, fixed, calm), (high, fixed_in_light, _) = dark, bright
    if not _FAINTEST * calm < fixed < _STRONGEST * calm:
        fixed = 0
    too_dark_for_texture = high < 2 * fixed**0.5
    range_of_light = min(high / max(low, 1e-9), 10)
    even = range_of_light > 1.25 and fixed_in_light < fixed * range_of_light
    steady = fixed_in_light < 1.8 * fixed + (_UNEVEN_GAIN * high) ** 2
    likely = fixed > 0 and steady and (too_dark_for_texture or even)
    proven = likely and least_fixed_variance(patches[:, :, flattest]) > 0.6 * fixed
    fixed = max(fixed if proven else 0, known)
    return Floor(fixed, fixed + calm / count) if fixed > _FAINTEST / 4 * calm else None


def _patches(frame: Tensor) -> Tensor:
    """`(C, K, n, n)`, spread over the frame."""
    down, across = (max(_PATCH, side // _PATCHES_A_SIDE) for side in frame.shape[1:])
    return frame.unfold(1, _PATCH, down).unfold(2, _PATCH, across).flatten(1, 2)


def estimate_pattern(mean: Tensor, pattern: Pattern | None, floor: Floor) -> tuple[Tensor, float]:
    """The `(C, H, W)` offsets, and the variance of what they miss."""
    mean = _without_colour(mean, floor)
    # In the mosaic's spectrum the scene gathers round a few frequencies, and leaves the rest free.
    image = join_planes(mean, pattern)[None] if pattern else mean
    count, height, width = image.shape
    rows, columns = grid_shape(height, width, _TILE)
    window, steps = raised_cosine(_TILE, mean).sqrt(), torch.arange(_TILE, device=mean.device)
    down, across = (
        mirror(tile_starts(torch.arange(tiles, device=mean.device), _TILE)[:, None] + steps, side)
        for tiles, side in ((rows, height), (columns, width))
    )
    offsets, shares = torch.empty_like(image), []
    for band in spans(rows - 1, max(8, block_elements(mean) // (count * columns * _TILE**2))):
        lines = down[band.start : band.stop + 1, None]
        tiles = cut_tiles(image, pixel_indices(lines, across, width))
        spectra = torch.fft.rfft2(tiles * window)
        power = _smoothed((spectra.real.square() + spectra.imag.square()) / (_TILE**2 / 4))
        gain = floor.pattern / (power / _CHANCE_POWER).clamp(min=floor.total)
        tiles = torch.fft.irfft2(spectra * gain) * window
        part = offsets[:, band.start * _TILE // 2 : band.stop * _TILE // 2]
        part.copy_(overlap_add(tiles.movedim(2, 0))[:, : part.shape[1], :width])
        shares.append(gain.mean())
    missed = floor.pattern * (1 - float(torch.stack(shares).mean()))
    return split_planes(offsets[0], pattern) if pattern else offsets, missed


def _without_colour(mean: Tensor, floor: Floor) -> Tensor:
    """Faint colours lie on the floor too, and must stay: those of areas, and of their shading."""
    smooth = smooth_part(mean)
    fine, level = mean - smooth, smooth.mean(0, keepdim=True)
    shading = functional.avg_pool2d(fine.mean(0, keepdim=True), 3, 1, 1, count_include_pad=False)
    return fine.sub_((smooth - level).mul_(shading * level / (level.square() + floor.total / 16)))


def _smoothed(power: Tensor) -> Tensor:
    """The mean of 3 x 3 bins of half-spectra."""
    power = power + power.roll(1, -2) + power.roll(-1, -2)
    power = functional.pad(power.flatten(0, -2), (1, 1), "reflect").unflatten(0, power.shape[:-1])
    return (power[..., :-2] + power[..., 1:-1] + power[..., 2:]) / 9
