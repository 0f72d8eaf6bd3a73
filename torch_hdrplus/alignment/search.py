"""The tile search on one pyramid level (section 3.2)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.alignment.distances import tile_distances
from torch_hdrplus.alignment.subpixel import window_around
from torch_hdrplus.core.blocking import batch_spans, block_elements
from torch_hdrplus.core.tiles import cut_tiles, grid_shape, pixel_indices, tile_starts
from torch_hdrplus.kernels.arguments import TIE_ULPS, Level


def candidate_motions(motion: Tensor, coarse: Level, fine: Level, grid: tuple[int, int]) -> Tensor:
    """Upsample `(..., ty, tx, 2)` coarse motion to `(..., Ty, Tx, 3, 2)` whole-pixel guesses.

    They come from the nearest coarse tile, and from the next nearest along each axis.
    """
    scaled = (motion * coarse.factor).round().long()

    def two_nearest(axis: int) -> tuple[Tensor, Tensor]:
        spacing = coarse.tile * coarse.factor
        centres = torch.arange(grid[axis], device=motion.device) * fine.tile
        before, nearest = centres // spacing, (2 * centres + spacing) // (2 * spacing)
        last = motion.shape[axis - 3] - 1
        return nearest.clamp(max=last), (2 * before + 1 - nearest).clamp(max=last)

    (row, other_row), (column, other_column) = two_nearest(0), two_nearest(1)
    rows = torch.stack([row, other_row, row], -1)[:, None]
    columns = torch.stack([column, column, other_column], -1)
    return scaled[..., rows, columns, :]


def search_level(
    references: Tensor, others: Tensor, guesses: Tensor | None, level: Level
) -> tuple[Tensor, Tensor]:
    """Find each tile of the references in the other images.

    Args:
        references: `(B, h, w)` grey images.
        others: `(M, B, h, w)`, M for each reference.
        guesses: `(M, B, Ty, Tx, G, 2)` whole-pixel candidates to search around. None is no motion.

    Returns:
        `(M, B, Ty, Tx, 2)` whole-pixel motion, and the `(M, B, Ty, Tx, 3, 3)` distances around it.
        Those are 0 where no sub-pixel fit is possible.
    """
    (count, batch, height, width), device = others.shape, others.device
    size, radius = level.tile, level.radius
    # The K tiles of all references form one list. Each has a corner, and an image in each frame.
    corners = _corners(height, width, size, device)
    grid = batch, *corners.shape[:2]
    corners = corners.expand(*grid, 2).flatten(0, 2)
    bursts = torch.arange(batch, device=device)[:, None, None].expand(grid).flatten()
    images = torch.arange(count, device=device)[:, None] * batch + bursts
    guesses = corners.new_zeros(count, *grid, 1, 2) if guesses is None else guesses
    guesses = guesses.flatten(1, 3)

    # A square that lies further out than this margin holds the same repeated edge pixels.
    margin = size + 2 * radius
    others = F.pad(others, (margin,) * 4, mode="replicate").flatten(0, 1)
    if min(height, width) < size:
        references = F.pad(references, (0, size, 0, size), mode="replicate")

    motions, windows = [], []
    per_tile = count * size**2 * ((2 * radius + 1) ** 2 if level.norm == 1 else 3)
    for run in batch_spans(corners.shape[0], block_elements(others, cpu_scale=4) // per_tile):
        tiles = cut_squares(references, bursts[run], corners[run], size)
        image, corner = images[:, run], corners[run] + margin
        matches = cut_squares(others, image[..., None], corner[:, None] + guesses[:, run], size)
        guess = _best_guess(tiles, matches, guesses[:, run])
        areas = cut_squares(others, image, corner + guess - radius, size + 2 * radius)
        motion, window = _best_place(*tile_distances(tiles, areas, level.norm), guess)
        motions.append(motion)
        windows.append(window)
    return torch.cat(motions, 1).unflatten(1, grid), torch.cat(windows, 1).unflatten(1, grid)


def cut_squares(images: Tensor, which: Tensor, corners: Tensor, size: int) -> Tensor:
    """The `(..., size, size)` squares at `(..., 2)` corners of `images[which]`, moved inside."""
    height, width = images.shape[-2:]
    top, left = corners[..., 0].clamp(0, height - size), corners[..., 1].clamp(0, width - size)
    firsts = (which * height + top) * width + left
    starts = firsts[..., None] + width * torch.arange(size, device=images.device)
    rows = images.flatten().unfold(0, size, 1)
    return rows.index_select(0, starts.flatten()).view(*starts.shape, size)


def distances_around(references: Tensor, others: Tensor, whole: Tensor, level: Level) -> Tensor:
    """The 3x3 distances that `search_level` gives around its motion, but with their gradients."""
    height, width = references.shape[-2:]
    corners = _corners(height, width, level.tile, references.device)

    def cut(images: Tensor, corners: Tensor, size: int) -> Tensor:
        rows, columns = (corners[..., None] + torch.arange(size, device=images.device)).unbind(-2)
        indices = pixel_indices(rows.clamp(0, height - 1), columns.clamp(0, width - 1), width)
        return cut_tiles(images.unsqueeze(-3), indices).flatten(-6, -3)

    tiles = cut(references, corners.expand(whole.shape[1:]), level.tile)
    areas = cut(others, corners + whole.long() - 1, level.tile + 2)
    return tile_distances(tiles, areas, level.norm)[0].view(*whole.shape[:-1], 3, 3)


def _corners(height: int, width: int, size: int, device: torch.device) -> Tensor:
    """`(Ty, Tx, 2)`. Tiles that hang over the border move inside, to compare real pixels."""
    tops, lefts = (
        tile_starts(torch.arange(count, device=device), size).clamp(0, max(length - size, 0))
        for count, length in zip(grid_shape(height, width, size), (height, width), strict=True)
    )
    return torch.stack(torch.meshgrid(tops, lefts, indexing="ij"), -1)


def _best_guess(tiles: Tensor, matches: Tensor, guesses: Tensor) -> Tensor:
    """Of `(M, K, G, 2)` guesses, the `(M, K, 2)` whose match has the smallest L1 distance."""
    distances = (matches - tiles[:, None]).abs_().sum((-2, -1))
    best = _closest(distances, 0.0, guesses[..., 0] ** 2 + guesses[..., 1] ** 2)
    return guesses.gather(2, best[..., None, None].expand(-1, -1, 1, 2))[:, :, 0]


def _best_place(distances: Tensor, scale: Tensor, guess: Tensor) -> tuple[Tensor, Tensor]:
    """The `(M, K, 2)` motion with the least distance around a guess, and the 3x3 near it."""
    side, tolerance = distances.shape[-1], TIE_ULPS * torch.finfo(scale.dtype).eps * scale
    steps = torch.arange(side, device=guess.device) - side // 2
    dy, dx = guess[..., :1] + steps, guess[..., 1:] + steps
    lengths = (dy[..., :, None] ** 2 + dx[..., None, :] ** 2).flatten(-2)
    best = _closest(distances.flatten(-2), tolerance[..., None], lengths)
    motion = guess + torch.stack([best // side, best % side], -1) - side // 2
    # No fit can improve on an exact match, or on a flat surface.
    lowest, highest = distances.amin((-2, -1)), distances.amax((-2, -1))
    fits = (lowest > tolerance) & (highest - lowest > tolerance)
    return motion.to(distances.dtype), window_around(distances, best) * fits[..., None, None]


def _closest(distances: Tensor, tolerance: Tensor | float, lengths: Tensor) -> Tensor:
    """The argmin of `(..., G)` distances. Ties go to the motion with the smallest length."""
    losers = distances > distances.amin(-1, keepdim=True) + tolerance
    return torch.where(losers, torch.iinfo(torch.long).max, lengths).argmin(-1)
