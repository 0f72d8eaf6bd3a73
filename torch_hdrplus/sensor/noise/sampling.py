"""The tiles on which noise is measured: a fixed number of them, at every brightness.

Shape letters: B bursts, M frames that are compared with the reference, K tiles of n x n pixels.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.alignment.align import align
from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.precision import finite, working_precision

SMALLEST_SIDE = 8
# The side from which the planes hold tiles of full size, with room to move.
USUAL_SIDE = 32
# Tiles times planes that are examined, whatever the size of the burst.
_BUDGET = 8192
_MOST_PARTNERS = 7
# Tiles overlap where fewer than this would fit side by side.
_FEW_TILES = 36
# That of the tiles for which `align` gives the motion.
_MOTION_STEP = 8


class Sampling(NamedTuple):
    """What the shape of a frame decides. The length of a burst has no part in it.

    Attributes:
        tile: n.
        border: The pixels around a tile that are cut with it.
        step: Between the places that a tile can have.
        rows, columns: How many such places there are.
        tiles: K.
        partners: The largest M.
    """

    tile: int
    border: int
    step: int
    rows: int
    columns: int
    tiles: int
    partners: int


class Neighbours(NamedTuple):
    """`(B, 1 + M, C, H, W)` frames, the reference's place, and which `(B, M)` others are real."""

    frames: Tensor
    reference: int
    present: Tensor


def plan_sampling(planes: int, height: int, width: int) -> Sampling:
    """The sampling of frames of this shape."""
    tile = 16 if min(height, width) >= USUAL_SIDE else SMALLEST_SIDE
    # Each pixel of the border adds regressors, which must stay far fewer than a tile's pixels.
    border = 2 if planes == 1 else 1 if planes <= 6 else 0
    if tile == SMALLEST_SIDE:
        border = int(planes == 1 and min(height, width) > 2 * tile)
    for step in (tile, tile // 2, 4):
        rows, columns = ((side - tile) // step + 1 for side in (height, width))
        if rows * columns >= _FEW_TILES:
            break
    tiles = min(rows * columns, max(_BUDGET // (2 * planes), 128))
    partners = min(max(_BUDGET // (planes * tiles), 2), _MOST_PARTNERS)
    return Sampling(tile, border, step, rows, columns, tiles, partners)


def nearest_frames(bursts: Tensor, order: FrameOrder, partners: int) -> Neighbours:
    """The frames around the reference of `(B, N, C, H, W)` bursts, which have moved the least."""
    batch, count = bursts.shape[:2]
    kept = min(count, 1 + partners)
    if order.swap is None:
        # A slice, since the frames of a camera are too large to copy.
        first = max(0, min(order.reference - kept // 2, count - kept))
        present = bursts.new_ones(batch, kept - 1, dtype=torch.bool)
        frames = working_precision(bursts[:, first : first + kept])
        return Neighbours(frames, order.reference - first, present)
    reference = order.swap[:, :1]
    real = torch.ones_like(order.swap, dtype=torch.bool) if order.present is None else order.present
    real = real.gather(1, order.swap)
    # The same choice, among the real frames alone.
    ranks, length = real.cumsum(1) - 1, real.sum(1, keepdim=True)
    own = ranks.gather(1, reference)
    firsts = (own - (1 + partners) // 2).minimum(length - 1 - partners).clamp(min=0)
    wanted = firsts + torch.arange(kept - 1, device=bursts.device)
    wanted = wanted + (wanted >= own)
    present = wanted < length
    others = torch.where(present, (ranks[:, None] < wanted[..., None]).sum(2), reference)
    owners = torch.arange(batch, device=bursts.device)[:, None]
    frames = working_precision(bursts[owners, torch.cat([reference, others], 1)])
    return Neighbours(frames, 0, present)


def sample_corners(frame: Tensor, sampling: Sampling) -> Tensor:
    """`(B, K, 2)` corners that cover the usual levels of a `(B, C, H, W)` frame, and the rare."""
    tile, _, step, rows, columns, count, _ = sampling
    top = (frame.shape[2] - tile - (rows - 1) * step) // 2
    left = (frame.shape[3] - tile - (columns - 1) * step) // 2
    places = torch.arange(count, device=frame.device).expand(len(frame), -1)
    if count < rows * columns:
        sparse = finite(frame[..., top::4, left::4].mean(1, keepdim=True))
        levels = functional.avg_pool2d(sparse, tile // 4, step // 4)[..., :rows, :columns]
        ranked, order = levels.flatten(1).sort(stable=True)
        places = order.gather(1, _spread_ranks(ranked, count))
    return torch.stack([top + places // columns * step, left + places % columns * step], 2)


def _spread_ranks(levels: Tensor, count: int) -> Tensor:
    """Distinct indices into sorted `(B, T)` levels: half of them even in rank, half in level."""
    total, roots = levels.shape[1], levels.clamp(min=0).sqrt()
    steps = torch.arange(count, device=levels.device)
    shares = torch.linspace(0, 1, count // 2, dtype=levels.dtype, device=levels.device)
    by_level = torch.searchsorted(roots, shares * roots[:, -1:])
    by_rank = steps[: count - count // 2] * (total - 1) // (count - count // 2 - 1)
    ranks = torch.cat([by_level, by_rank.expand(len(levels), -1)], 1).sort().values
    # An index that is taken already moves on to the next free one.
    return (ranks - steps).cummax(1).values.clamp(max=total - count) + steps


def cut_squares(frames: Tensor, which: Tensor | int, corners: Tensor, size: int) -> Tensor:
    """`(B, ..., C, size, size)` at `(B, ..., 2)` corners of `frames[:, which]`."""
    owners = torch.arange(len(frames), device=frames.device).view(-1, *[1] * (corners.dim() - 2))
    windows = frames.unfold(3, size, 1).unfold(4, size, 1).permute(0, 1, 3, 4, 2, 5, 6)
    return windows[owners, which, corners[..., 0], corners[..., 1]]


def aligned_pairs(near: Neighbours, corners: Tensor, sampling: Sampling) -> tuple[Tensor, Tensor]:
    """Tiles of the reference and their matches, to a whole pixel.

    Returns:
        `(B, M K, C, 2, n, n)` pairs with their borders, and `(B, M K)` which of them exist.
    """
    frames, reference, present = near
    height, width = frames.shape[-2:]
    motion = align(frames, reference)
    others = torch.arange(present.shape[1], device=frames.device)[:, None]
    others = others + (others >= reference)
    # The search picks the offset at which the noise agrees best. The motion of the next tile
    # is as good for the scene, and knows nothing of this tile's noise.
    rows, columns = ((corners[:, None] + _MOTION_STEP // 2) // _MOTION_STEP + 1).unbind(3)
    columns = torch.where(2 * columns >= motion.shape[3], columns - 2, columns + 2)
    rows, columns = rows.clamp(max=motion.shape[2] - 1), columns.clamp(0, motion.shape[3] - 1)
    owners = torch.arange(len(frames), device=frames.device)[:, None, None]
    shifts = motion[owners, others, rows, columns].long()

    # A pair moves inwards until both of its tiles are inside, since a crop has none to spare.
    size = sampling.tile + 2 * sampling.border
    last = torch.stack([shifts.new_full((), side - size) for side in (height, width)])
    exists = (shifts.abs() <= last).all(3) & present[..., None]
    shifts = shifts * exists[..., None]
    starts = (corners[:, None] - sampling.border).maximum((-shifts).clamp(min=0))
    starts = starts.minimum(last - shifts.clamp(min=0))
    own = cut_squares(frames, torch.full_like(others, reference), starts, size)
    other = cut_squares(frames, others, starts + shifts, size)
    return torch.stack([own, other], 4).flatten(1, 2), exists.flatten(1)
