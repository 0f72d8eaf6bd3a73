"""The half-overlapped grid of tiles (section 4.4): cut, window, overlap-add.

Tile (i, j) of size n starts at ((i - 1) n/2, (j - 1) n/2), so four tiles cover every pixel.
"""

import math
from collections.abc import Sequence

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


def pixel_indices(rows: Tensor, columns: Tensor, width: int) -> Tensor:
    """Where the `(..., n, n)` pixels at `(..., n)` lines lie in a flattened plane."""
    return (rows * width)[..., :, None] + columns[..., None, :]


def cut_tiles(frames: Tensor, indices: Tensor) -> Tensor:
    """The `(..., *G, C, n, n)` tiles of `(..., C, H, W)` frames, at `(..., *G, n, n)` indices."""
    # All planes share one index. With them outermost, the other dimensions flatten without a copy.
    planes = frames.flatten(-2).movedim(-2, 0)
    index = indices.flatten(frames.dim() - 3).expand(*planes.shape[:-1], -1)
    return planes.gather(-1, index).view(planes.shape[0], *indices.shape).movedim(0, -3)


def add_tiles(frames: Tensor, indices: Tensor, tiles: Tensor) -> None:
    """Add tiles to the places that `cut_tiles` takes them from."""
    values = tiles.movedim(-3, 0).flatten(frames.dim() - 2)
    index = indices.flatten(frames.dim() - 3).expand_as(values)
    frames.flatten(-2).movedim(-2, 0).scatter_add_(-1, index, values)


def aligned_lines(
    shifts: Tensor, rows: Tensor, columns: Tensor, size: int, shape: Sequence[int]
) -> tuple[Tensor, Tensor]:
    """The `(..., n)` rows and columns of tiles at places of the grid, moved by `(..., 2)` shifts.

    The part of a tile outside the picture is mirrored before the shift as well as after it, so
    that it shows the same piece of the scene in every frame.
    """
    (height, width), steps = shape[-2:], torch.arange(size, device=shifts.device)
    down = mirror(tile_starts(rows, size)[..., None] + steps, height)
    across = mirror(tile_starts(columns, size)[..., None] + steps, width)
    return mirror(down + shifts[..., :1], height), mirror(across + shifts[..., 1:], width)


def aligned_tiles(
    frames: Tensor, motion: Tensor, size: int, rows: Tensor, columns: Tensor
) -> Tensor:
    """The `(N, K, C, n, n)` tiles of `(N, C, H, W)` frames at K chosen places of the grid."""
    lines = aligned_lines(
        motion[:, rows, columns].round().long(), rows, columns, size, frames.shape
    )
    return cut_tiles(frames, pixel_indices(*lines, frames.shape[-1]))


def raised_cosine(size: int, like: Tensor) -> Tensor:
    """The `(n, n)` blending window. Half-overlapped copies of it sum to 1."""
    window = _window_line(size, like)
    return window[:, None] * window


def _window_line(size: int, like: Tensor) -> Tensor:
    centres = torch.arange(size, dtype=like.dtype, device=like.device) + 0.5
    return 0.5 - 0.5 * torch.cos(2 * math.pi / size * centres)


def overlap_add(tiles: Tensor) -> Tensor:
    """Sum `(..., y, x, n, n)` windowed tiles into the pixels that four of them cover.

    Returns:
        `(..., (y - 1) n/2, (x - 1) n/2)`. For the whole grid that begins at the first pixel.
    """
    half = tiles.shape[-1] // 2
    rows = tiles[..., 1:, :, :half] + tiles[..., :-1, :, half:]
    squares = rows[..., 1:, :, :half, :] + rows[..., :-1, :, half:, :]
    return squares.transpose(-3, -2).flatten(-2).flatten(-3, -2)


def blend_values(values: Tensor, size: int, shape: Sequence[int]) -> Tensor:
    """What `overlap_add` gives for flat tiles of `(..., Ty, Tx)` values, as `(..., H, W)`."""
    rise = _window_line(size, values)[: size // 2]
    rows = torch.lerp(values[..., :-1, None], values[..., 1:, None], rise).flatten(-2)
    planes = torch.lerp(rows[..., :-1, None, :], rows[..., 1:, None, :], rise[:, None])
    return planes.flatten(-3, -2)[..., : shape[-2], : shape[-1]]


def tile_means(images: Tensor, size: int) -> Tensor:
    """The `(..., Ty, Tx)` mean of `(..., H, W)` images over each tile, under the window."""
    height, width = images.shape[-2:]
    rows, columns = grid_shape(height, width, size)
    half = size // 2

    def sums(planes: Tensor) -> Tensor:
        padded = F.pad(planes, (half, columns * half - width, half, rows * half - height))
        return F.conv2d(padded, raised_cosine(size, planes)[None, None], stride=half)

    means = sums(images.reshape(-1, 1, height, width)) / sums(images.new_ones(1, 1, height, width))
    return means.view(*images.shape[:-2], rows, columns)
