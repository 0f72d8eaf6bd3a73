"""The raw samples of a piece of the burst, and their noise."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import cut_tiles, pixel_indices
from torch_hdrplus.merging.exposures import CLIP_MARGIN
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.sampling import Layout


class Piece(NamedTuple):
    """A rectangle of y by x blocks, and all that its picture is solved from.

    Each burst is solved in units in which each colour has a mean of about 1.

    Attributes:
        frames: `(B, N, P, H, W)`, whole.
        merged: `(B, P, H, W)`, whole. It takes the place of the reference frame.
        gains: `(B, P)`, which bring both to the solver's units. All that follows is in those.
        start: `(B, C, rows, columns)` the demosaicked merge, over these blocks.
        motion: `(B, y, x, N, 2)` in pixels of a plane.
        doubt: `(B, y, x)` from 0 to 1: how far a block holds only aliases; see `moire.py`.
        unclipped: `(B, 1, y n, x n)` 0 where the merge clips, and else 1.
        shot: `(B, y, x, P)` of the reference, like `read`.
        exposures: `(B, N, 3)` the fields of `Bracket`. Its white is in the frames' units.
        present: `(B, N)` 1 for a frame and 0 for padding.
        corner: The row and column of its first block in the whole grid.
    """

    frames: Tensor
    merged: Tensor
    gains: Tensor
    start: Tensor
    motion: Tensor
    doubt: Tensor
    unclipped: Tensor
    shot: Tensor
    read: Tensor
    exposures: Tensor
    present: Tensor
    reference: int
    corner: tuple[int, int]
    layout: Layout

    def is_reference(self) -> Tensor:
        """`(N,)` bool."""
        return torch.arange(self.frames.shape[1], device=self.frames.device) == self.reference


class Samples(NamedTuple):
    """The blocks of the frames, cut at their motion rounded to whole pixels.

    Attributes:
        values: `(B, y, x, N, P, n, n)`.
        usable: 1, or 0 for padding, outside the picture, and where only this frame clips.
        fractions: `(B, y, x, N, 2)` what the rounding left.
    """

    values: Tensor
    usable: Tensor
    fractions: Tensor


def cut_samples(piece: Piece, motion: Tensor) -> Samples:
    """The samples at this `(B, y, x, N, 2)` motion."""
    shifts, width = motion.detach().round(), piece.frames.shape[-1]
    rows, rows_inside = _lines(piece, shifts, 0)
    columns, columns_inside = _lines(piece, shifts, 1)
    indices = pixel_indices(rows, columns, width)
    frames = cut_tiles(piece.frames, indices.movedim(3, 1)).movedim(1, 3)
    merged = cut_tiles(piece.merged, indices[:, :, :, piece.reference])[:, :, :, None]
    values = finite(torch.where(piece.is_reference()[:, None, None, None], merged, frames))

    white = of_frames(piece.exposures[..., 0])
    reference_white = white[:, :, :, piece.reference, None]
    clipped = (values >= CLIP_MARGIN * white) & (white < CLIP_MARGIN * reference_white)
    values = values.minimum(torch.where(white > reference_white, reference_white, torch.inf))
    inside = rows_inside[..., None, :, None] & columns_inside[..., None, None, :]
    usable = (inside & ~clipped) * of_frames(piece.present)
    return Samples(
        values * piece.gains[:, None, None, None, :, None, None], usable, motion - shifts
    )


def variance_at(piece: Piece, levels: Tensor) -> Tensor:
    """σ² of samples at these levels."""
    _, shot, read = (of_frames(each) for each in piece.exposures.unbind(-1))
    shot, read = shot * _of_planes(piece.shot), read * _of_planes(piece.read)
    return shot * levels.relu() + read


def of_frames(values: Tensor) -> Tensor:
    """`(B, N)` values, to broadcast against samples."""
    return values[:, None, None, :, None, None, None]


def _of_planes(values: Tensor) -> Tensor:
    return values[:, :, :, None, :, None, None]


def _lines(piece: Piece, shifts: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    """The `(B, y, x, N, n)` rows or columns of a frame in each block, and which of them count.

    The outer half of the piece's outer blocks does not count, as its samples see past `start`.
    """
    blocks, length = shifts.shape[1 + axis], piece.frames.shape[axis - 2]
    own = torch.arange(blocks * BLOCK, device=shifts.device).view(blocks, 1, BLOCK) - BLOCK // 2
    own = own[:, None] if axis == 0 else own
    unmoved = own + BLOCK * piece.corner[axis]
    moved = unmoved + shifts[..., axis, None].long()
    inside = (own >= 0) & (own < (blocks - 1) * BLOCK) & (unmoved < length)
    return moved.clamp(0, length - 1), inside & (moved >= 0) & (moved < length)
