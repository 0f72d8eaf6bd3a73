"""The half-overlapped grid of tiles (section 4.4): cut, window, overlap-add.

Tile (i, j) of size n starts at ((i - 1) n/2, (j - 1) n/2), so four tiles cover every pixel.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor


def grid_shape(height: int, width: int, size: int) -> tuple[int, int]:
    """Ty and Tx, the rows and columns of tiles that cover a plane."""
    half = size // 2
    return (height + half - 1) // half + 1, (width + half - 1) // half + 1


def tile_starts(indices: Tensor, size: int) -> Tensor:
    """The first pixel of each tile along one axis."""
    return (indices - 1) * (size // 2)


def mirror(positions: Tensor, length: int) -> Tensor:
    """Fold any positions into [0, length), mirroring about the first and the last pixel."""
    period = max(2 * length - 2, 1)
    folded = positions % period
    return torch.minimum(folded, period - folded)


def tile_lines(starts: Tensor, shifts: Tensor, size: int, length: int) -> Tensor:
    """The `(..., n)` rows, or columns, of tiles that start at `starts` and move by `shifts`.

    The part of a tile outside the picture is mirrored before the shift as well as after it, so
    that it shows the same piece of the scene in every frame.
    """
    unmoved = mirror(starts[..., None] + torch.arange(size, device=shifts.device), length)
    # The remainder is several times as fast in 32 bits.
    return mirror(unmoved.int() + shifts[..., None].int(), length).long()


def cut_tiles(frames: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """The `(..., C, *G, n, n)` tiles of `(..., C, H, W)` frames, at `(..., *G, n)` lines."""
    *leading, planes, _, width = frames.shape
    index = (rows * width)[..., :, None] + columns[..., None, :]
    flat_index = index.reshape(*leading, 1, -1).expand(*leading, planes, -1)
    tiles = frames.flatten(-2).gather(-1, flat_index)
    return tiles.view(*leading, planes, *index.shape[len(leading) :])


def aligned_tiles(
    frames: Tensor, motion: Tensor, size: int, rows: Tensor, columns: Tensor
) -> Tensor:
    """The `(N, K, C, n, n)` tiles of `(N, C, H, W)` frames at K chosen places of the grid."""
    dy, dx = motion[:, rows, columns].round().long().unbind(-1)
    down = tile_lines(tile_starts(rows, size), dy, size, frames.shape[-2])
    across = tile_lines(tile_starts(columns, size), dx, size, frames.shape[-1])
    return cut_tiles(frames, down, across).transpose(1, 2)


def raised_cosine(size: int, like: Tensor) -> Tensor:
    """The `(n, n)` blending window. Half-overlapped copies of it sum to 1."""
    centres = torch.arange(size, dtype=like.dtype, device=like.device) + 0.5
    window = 0.5 - 0.5 * torch.cos(2 * math.pi / size * centres)
    return window[:, None] * window


def overlap_add(tiles: Tensor) -> Tensor:
    """Sum `(..., R, Tx, n, n)` windowed tiles, R whole rows of the grid, into one strip.

    The strip is `(..., (R + 1) n/2, (Tx - 1) n/2)`. Its first and last n/2 rows still lack the
    tiles above and below.
    """
    half = tiles.shape[-1] // 2
    rows = (tiles[..., 1:, :, :half] + tiles[..., :-1, :, half:]).transpose(-3, -2).flatten(-2)
    upper, lower = rows[..., :half, :].flatten(-3, -2), rows[..., half:, :].flatten(-3, -2)
    return F.pad(upper, (0, 0, 0, half)) + F.pad(lower, (0, 0, half, 0))
