"""Frames moved on to the reference's grid."""

import torch
from torch import Tensor

from torch_hdrplus.alignment.motion import checked_motion, tile_size
from torch_hdrplus.core import blocking
from torch_hdrplus.core.blocking import joined, spans
from torch_hdrplus.core.checks import check_frames
from torch_hdrplus.core.precision import finite, without_autocast, working_precision
from torch_hdrplus.core.tiles import (
    cut_tiles,
    mirror,
    overlap_add,
    pixel_indices,
    raised_cosine,
    tile_starts,
)


def warp(frames: Tensor, motion: Tensor) -> Tensor:
    """Move every frame on to the reference's grid, tile by tile, and blend as the merge does.

    Whole pixels are copied, so the noise stays white. Fractions are interpolated by Keys' cubic,
    which smooths the noise a little, and pass gradients to the motion. What lies outside a frame is
    its mirror image.

    Args:
        frames: `(..., N, C, H, W)`. They need not be those that were aligned: features of the same
            height and width do too. A NaN, or a value beyond ±1e10, counts as 0.
        motion: `(..., N, Ty, Tx, 2)`, as from `align`.

    Returns:
        `(..., N, C, H, W)`.

    Examples:
        >>> from torch_hdrplus import align
        >>> scene = torch.rand(1, 80, 80)
        >>> frames = torch.stack([scene, scene.roll((2, -4), (1, 2))])
        >>> aligned = warp(frames, align(frames))
        >>> torch.allclose(aligned[1, :, 24:56, 24:56], scene[:, 24:56, 24:56])
        True
    """
    check_frames(frames)
    frames = working_precision(frames)
    count, planes, height, width = frames.shape[-4:]
    size, fractional = tile_size(motion, height, width), motion.is_floating_point()
    motion = checked_motion(motion, frames, size)
    rows, columns = motion.shape[-3:-1]
    # A band of pixels, half a tile high, lies in two rows of the grid.
    bands = spans(rows - 1, blocking.LARGE_BLOCK // (count * planes * columns * size**2))
    with without_autocast(frames):
        strips = [
            _warp_band(frames, motion, slice(band.start, band.stop + 1), size, fractional)
            for band in bands
        ]
    return joined(strips, -2)[..., :height, :width].contiguous()


def _warp_band(frames: Tensor, motion: Tensor, rows: slice, size: int, fractional: bool) -> Tensor:
    motion, device = motion[..., rows, :, :], frames.device
    whole = motion.detach().floor()
    steps = torch.arange(*((-1, size + 2) if fractional else (0, size)), device=device)
    tops = tile_starts(torch.arange(rows.start, rows.stop, device=device), size)
    lefts = tile_starts(torch.arange(motion.shape[-2], device=device), size)
    dy, dx = whole.long().unbind(-1)
    down = mirror((tops[:, None] + dy)[..., None] + steps, frames.shape[-2])
    across = mirror((lefts + dx)[..., None] + steps, frames.shape[-1])
    tiles = finite(cut_tiles(frames, pixel_indices(down, across, frames.shape[-1])))
    if fractional:
        for dim, fraction in zip((-2, -1), (motion - whole).unbind(-1), strict=True):
            tiles = _interpolate(tiles, fraction[..., None, None, None], dim)
    return overlap_add((tiles * raised_cosine(size, frames)).movedim(-3, -5))


def _interpolate(tiles: Tensor, t: Tensor, dim: int) -> Tensor:
    """The values at t in [0, 1) past each pixel but the first and the last two."""
    u = 1 - t
    taps = -t * u * u / 2, u * (1 + t - 1.5 * t * t), t * (1 + u - 1.5 * u * u), -u * t * t / 2
    first, *others = (tiles.narrow(dim, start, tiles.shape[dim] - 3) for start in range(4))
    total = first * taps[0]
    for pixels, tap in zip(others, taps[1:], strict=True):
        total = total.addcmul(pixels, tap)
    return total
