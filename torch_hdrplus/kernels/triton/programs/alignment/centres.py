"""Distances of the tiles' centres under any motion. Twin: alignment/centres.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs.alignment.pooling import Pair, Tiles
from torch_hdrplus.kernels.triton.programs.alignment.search import rounded
from torch_hdrplus.kernels.triton.programs.tiles import finite, within


class Frames(NamedTuple):
    """`(B, N, C, H, W)` pixels, and the size of their tiles."""

    pixels: tl.tensor
    reference: tl.tensor
    count: tl.tensor
    planes: tl.tensor
    height: tl.tensor
    width: tl.tensor
    tile: tl.tensor


@triton.jit
def _grey(frames: Frames, image: tl.tensor, offsets: tl.tensor) -> tl.tensor:
    total = tl.zeros(offsets.shape, frames.pixels.dtype.element_ty)
    for plane in range(frames.planes):
        start = (image * frames.planes + plane) * frames.height * frames.width
        total += tl.load(frames.pixels + start + offsets)
    return finite(total)


@triton.jit
def centre_distances(frames: Frames, tiles: Tiles, motion: Pair, SIDE: tl.constexpr) -> tl.tensor:
    """Of each tile's centre alone. SIDE is half a tile, up to a power of two."""
    size = tl.minimum(frames.tile // 2, tl.minimum(frames.height, frames.width))
    top = within(tiles.row * (frames.tile // 2) - size // 2, frames.height - size)
    left = within(tiles.column * (frames.tile // 2) - size // 2, frames.width - size)
    moved_top = within(top + rounded(motion.y), frames.height - size)
    moved_left = within(left + rounded(motion.x), frames.width - size)
    across = tl.minimum(tl.arange(0, SIDE), size - 1)[None, :]
    own = (top * frames.width + left)[:, None] + across
    other = (moved_top * frames.width + moved_left)[:, None] + across
    reference = tiles.image // frames.count * frames.count + frames.reference
    sums = tl.zeros(own.shape, motion.y.dtype)
    for row in range(0, size, 2):
        difference = _grey(frames, tiles.image, other + row * frames.width)
        difference -= _grey(frames, reference, own + row * frames.width)
        sums += difference * difference
    return tl.sum(tl.where(tl.arange(0, SIDE)[None, :] < size, sums, 0), 1)
