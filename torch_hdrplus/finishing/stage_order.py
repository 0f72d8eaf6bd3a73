"""The stages in Google's order (the paper's section 5.1), on one tile of the picture."""

import torch
from torch import Tensor

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.mosaic import Pattern, period_of
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.finishing.luma import join_luma, split_luma
from torch_hdrplus.finishing.metering import Metering, clean_planes
from torch_hdrplus.finishing.stages.chroma_denoise import CELL, CHROMA_REACH, denoise_chroma
from torch_hdrplus.finishing.stages.chromatic_aberration import FRINGE_REACH, remove_fringes
from torch_hdrplus.finishing.stages.contrast import s_curve
from torch_hdrplus.finishing.stages.dehaze import dehaze
from torch_hdrplus.finishing.stages.demosaic import demosaic, demosaic_reach
from torch_hdrplus.finishing.stages.dither import dither
from torch_hdrplus.finishing.stages.hue import adjust_hues
from torch_hdrplus.finishing.stages.lens_shading import shading_gains
from torch_hdrplus.finishing.stages.sharpen import SHARPEN_REACH, encoded_noise, sharpen
from torch_hdrplus.finishing.stages.tone_map import (
    TEXTURE_REACH,
    brightest_of,
    tone_gain,
    without_texture,
)
from torch_hdrplus.finishing.stencils import centre, resample, steps_of
from torch_hdrplus.finishing.tiling import cut_mirrored

# Even without noise, sharpening leaves alone what is too faint to see.
_FAINTEST_DETAIL = 0.5 / 255


def finishing_reach(pattern: Pattern | None, scale: int = 1) -> tuple[int, int]:
    """The rows and columns of the planes around a pixel that may bear on it."""
    pixels = scale * (max(FRINGE_REACH, SHARPEN_REACH) + TEXTURE_REACH + CELL + CHROMA_REACH)
    (rows, columns), (down, across) = period_of(pattern), (0, 0)
    if pattern is not None:
        down, across = demosaic_reach(pattern)
    # Three more are for the hot pixels, and one for the rounding.
    return pixels // rows + down + 4, pixels // columns + across + 4


def finish_tile(planes: Tensor, origin: tuple[int, int], metering: Metering, tile: Box) -> Tensor:
    """The finished pixels in `tile`. `planes` begin at `origin` of the whole picture's planes."""
    values = metering.values
    reach = metering.scale * max(
        FRINGE_REACH if "chromatic_aberration" in values else 0,
        SHARPEN_REACH if "sharpen" in values else 0,
    )
    box = tile.grown(reach, reach)
    margin = metering.scale * TEXTURE_REACH if "tone_map" in values else 0
    image = _denoised(planes, origin, metering, box.grown(margin, margin))
    image, gain = _brightened(metering.in_srgb(image), metering, box)
    image = _encoded(image, metering)
    if values.keys() & {"chromatic_aberration", "sharpen", "hue"}:
        image = _retouched(image, gain, metering, tile)
    if "dither" in values:
        image = dither(
            image, metering.tables.blue_noise, values["dither"]["amount"], (tile.top, tile.left)
        )
    return image.clamp(0, 1)


def _demosaicked(planes: Tensor, origin: tuple[int, int], metering: Metering, box: Box) -> Tensor:
    """White-balanced camera colours in `box`."""
    metadata, values, pattern = metering.metadata, metering.values, metering.metadata.pattern
    period = period_of(pattern)
    periods = box.in_units(*period)
    needed = periods if pattern is None else periods.grown(*demosaic_reach(pattern))
    inside = needed.within(Box(*origin, *planes.shape[-2:]))
    local = inside.moved(-origin[0], -origin[1])
    planes = clean_planes(planes, local, metadata, values, metering.shot, metering.read)
    gains = metering.gains
    if metering.shading is not None:
        gains = shading_gains(metering.shading, metering.size, *steps_of(inside)) * gains
    planes = cut_mirrored(planes * gains, pattern, needed.moved(-inside.top, -inside.left))
    planes = metering.clipped(planes)
    if pattern is None:
        return planes
    selectivity = values["demosaic"]["selectivity"] if "demosaic" in values else None
    _, _, guide, followers = metering.tables
    assert guide is not None and followers is not None
    image = demosaic(
        planes, pattern, metadata.colours, guide, followers, selectivity, metering.floor
    )
    covered = periods.in_pixels(*period)
    return box.moved(-covered.top, -covered.left).of(image)


def _denoised(planes: Tensor, origin: tuple[int, int], metering: Metering, box: Box) -> Tensor:
    stage = metering.values.get("chroma_denoise")
    if stage is None or len(metering.metadata.colours) == 1:
        return _demosaicked(planes, origin, metering, box)
    # The cells lie on the whole picture's grid, wherever the tile begins.
    cell, reach = metering.scale * CELL, metering.scale * CHROMA_REACH
    covered = box.in_units(cell, cell).in_pixels(cell, cell)
    needed = covered.grown(reach, reach)
    image = _demosaicked(planes, origin, metering, needed)

    gain = metering.gains.mean(-3, keepdim=True)
    if metering.shading is not None:
        y, x = steps_of(needed.in_units(cell, cell))
        rows, columns = period_of(metering.metadata.pattern)
        y, x = y.in_cells(rows / cell), x.in_cells(columns / cell)
        shading = shading_gains(metering.shading, metering.size, y, x)
        gain = (shading * metering.gains).mean(-3, keepdim=True)
    factor = stage["strength"] ** 2 * gain
    shot, read = factor * metering.shot, factor * gain * metering.read
    image = denoise_chroma(image, metering.luma_weights, shot, read, metering.scale)
    return box.moved(-covered.top, -covered.left).of(image)


def _brightened(image: Tensor, metering: Metering, box: Box) -> tuple[Tensor, Tensor | None]:
    """Linear sRGB in `box` after automatic gain and tone mapping, and each pixel's gain."""
    if metering.short is None or metering.long is None:
        return image.clamp(max=1), None
    grey = brightest_of(image)
    if metering.maps is None:
        gain = tone_gain(grey, metering.short, metering.long, None)
        return image * gain, gain
    smooth = without_texture(grey, metering.values["tone_map"]["texture"], metering.scale)
    gain = tone_gain(smooth, metering.short, metering.long, _maps_in(metering.maps, metering, box))
    image, grey = (centre(whole, box.rows, box.columns) for whole in (image, grey))
    # The peaks of bright texture stop at white with their hue intact.
    gain = torch.minimum(gain, grey.reciprocal())
    return image * gain, gain


def _encoded(image: Tensor, metering: Metering) -> Tensor:
    """Linear sRGB to the values of the picture."""
    if metering.haze is not None:
        image = dehaze(image, metering.haze)
    if "srgb" in metering.values:
        image = encode_srgb(image)
    if "contrast" in metering.values:
        image = s_curve(image, metering.values["contrast"]["amount"])
    return image


def _maps_in(maps: Tensor, metering: Metering, box: Box) -> Tensor:
    covered = metering.cells.in_pixels(*metering.cell)
    y, x = steps_of(box.moved(-covered.top, -covered.left))
    return resample(maps, y.in_cells(metering.cell[0]), x.in_cells(metering.cell[1]))


def _retouched(image: Tensor, gain: Tensor | None, metering: Metering, tile: Box) -> Tensor:
    values, size = metering.values, (tile.rows, tile.columns)
    luma, chroma = split_luma(image)
    if "chromatic_aberration" in values:
        contrast = values["chromatic_aberration"]["contrast"]
        chroma = remove_fringes(luma, chroma, contrast, metering.scale)
    if "sharpen" in values:
        stage = values["sharpen"]
        amounts = (stage["fine"], stage["medium"], stage["coarse"])
        factor = metering.gains.mean(-3, keepdim=True)
        if gain is not None:
            factor = centre(gain, *size) * factor
        shot, read = metering.shot * factor, metering.read * factor**2
        noise = encoded_noise(centre(luma, *size), shot, read)
        noise = noise.add_(_FAINTEST_DETAIL**2) * stage["threshold"] ** 2
        luma = sharpen(luma, amounts, noise, stage["limit"], metering.scale)
    chroma = centre(chroma, *size)
    if "hue" in values:
        chroma = adjust_hues(chroma, **values["hue"])
    return join_luma(centre(luma, *size), chroma)
