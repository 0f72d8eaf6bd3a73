"""The tile search on one pyramid level (section 3.2)."""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.alignment.distances import guess_distances, l1_distances, l2_distances
from torch_hdrplus.alignment.subpixel import window_around
from torch_hdrplus.core import blocking
from torch_hdrplus.core.blocking import batch_spans, block_elements, joined
from torch_hdrplus.core.tiles import cut_tiles, grid_shape, pixel_indices, tile_starts
from torch_hdrplus.kernels.arguments import Level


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
    references: Tensor, alternates: Tensor, guesses: Tensor | None, level: Level, windows: bool
) -> tuple[Tensor, Tensor | None]:
    """Find each reference tile in the alternate images.

    Args:
        references: `(B, h, w)` grey images.
        alternates: `(M, B, h, w)`, M for each reference.
        guesses: `(M, B, Ty, Tx, G, 2)` whole-pixel candidates to search around. None is no motion.
        windows: Whether to keep what a sub-pixel fit needs.

    Returns:
        `(M, B, Ty, Tx, 2)` whole-pixel motion, and the `(M, B, Ty, Tx, 3, 3)` distances around it
        if they were asked for. Those are 0 where no fit is possible.
    """
    count, batch, height, width = alternates.shape
    device = alternates.device
    corners = _corners(height, width, level.tile, device)
    grid = batch, *corners.shape[:2]
    if guesses is None:
        guesses = torch.zeros((count, *grid, 1, 2), dtype=torch.long, device=device)
    guesses, corners = guesses.flatten(1, 3).transpose(0, 1), corners.expand(*grid, 2).flatten(0, 2)
    owners = torch.arange(batch, device=device)[:, None, None].expand(grid).flatten()
    firsts = torch.arange(count, device=device) * batch

    # A square that lies further out than this margin holds the same repeated edge pixels.
    margin = level.tile + 2 * level.radius
    alternates = F.pad(alternates, (margin,) * 4, mode="replicate")
    if min(height, width) < level.tile:
        references = F.pad(references, (0, level.tile, 0, level.tile), mode="replicate")
    found = []
    # Indices and distances are small, so they are worked out for many blocks of pixels at once.
    longest = block_elements(alternates) // (count * (2 * level.radius + 1) ** 2)
    for run in batch_spans(corners.shape[0], longest):
        tiles = _Squares(references, owners[run], corners[run], level.tile)
        images, corner = firsts + owners[run, None], corners[run, None] + margin
        guess = _best_guess(tiles, alternates, images, corner, guesses[run])
        areas = _Squares(alternates, images, corner + guess - level.radius, margin)
        found.append(_search(tiles, areas, guess.transpose(0, 1).contiguous(), level, windows))
    motion, *around = (joined(parts, 1).unflatten(1, grid) for parts in zip(*found, strict=True))
    return motion, around[0] if windows else None


def distances_around(references: Tensor, alternates: Tensor, whole: Tensor, level: Level) -> Tensor:
    """The 3x3 distances that `search_level` gives around its motion, but with their gradients."""
    height, width = references.shape[-2:]
    corners = _corners(height, width, level.tile, references.device)

    def cut(images: Tensor, corners: Tensor, size: int) -> Tensor:
        rows, columns = (corners[..., None] + torch.arange(size, device=images.device)).unbind(-2)
        indices = pixel_indices(rows.clamp(0, height - 1), columns.clamp(0, width - 1), width)
        return cut_tiles(images.unsqueeze(-3), indices).flatten(-6, -3)

    tiles = cut(references, corners.expand(whole.shape[1:]), level.tile)
    areas = cut(alternates, corners + whole.long() - 1, level.tile + 2)
    return _measure(level)(tiles, areas)[0].view(*whole.shape[:-1], 3, 3)


def _corners(height: int, width: int, size: int, device: torch.device) -> Tensor:
    """`(Ty, Tx, 2)`. Tiles that hang over the border move inside, to compare real pixels."""
    tops, lefts = (
        tile_starts(torch.arange(count, device=device), size).clamp(0, max(length - size, 0))
        for count, length in zip(grid_shape(height, width, size), (height, width), strict=True)
    )
    return torch.stack(torch.meshgrid(tops, lefts, indexing="ij"), -1)


def _measure(level: Level) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]:
    return l1_distances if level.norm == 1 else l2_distances


class _Squares:
    """The `(K, ..., size, size)` squares at `(K, ..., 2)` corners of `images[which]`, kept inside.

    They are cut only when a block of them is asked for.
    """

    def __init__(self, images: Tensor, which: Tensor, corners: Tensor, size: int) -> None:
        height, width = images.shape[-2:]
        top, left = corners[..., 0].clamp(0, height - size), corners[..., 1].clamp(0, width - size)
        self.size = size
        self._firsts = ((which * height + top) * width + left)[..., None]
        self._steps = width * torch.arange(size, device=images.device)
        # Selecting whole rows of an unfolded view is several times as fast as gathering pixels.
        self._rows = images.flatten().unfold(0, size, 1)

    def blocks(self, elements_each: int) -> list[slice]:
        each = math.prod(self._firsts.shape[1:]) * elements_each
        return batch_spans(self._firsts.shape[0], block_elements(self._rows) // each)

    def cut(self, block: slice, place: int = 0) -> Tensor:
        """A block of the K, which become dimension `place`."""
        starts = self._firsts[block].movedim(0, place).contiguous() + self._steps
        return self._rows.index_select(0, starts.flatten()).view(*starts.shape, self.size)


def _best_guess(
    tiles: _Squares, alternates: Tensor, images: Tensor, corners: Tensor, guesses: Tensor
) -> Tensor:
    """Of `(K, M, G, 2)` guesses, the `(K, M, 2)` with the smallest L1 distance."""
    if guesses.shape[2] == 1:
        return guesses[:, :, 0]
    matches = _Squares(alternates, images[..., None], corners[:, :, None] + guesses, tiles.size)
    blocks = matches.blocks(tiles.size**2)
    distances = joined([guess_distances(tiles.cut(block), matches.cut(block)) for block in blocks])
    best = _closest(distances, 0.0, guesses[..., 0] ** 2 + guesses[..., 1] ** 2)
    return guesses.gather(2, best[..., None, None].expand(-1, -1, 1, 2))[:, :, 0]


def _search(
    tiles: _Squares, areas: _Squares, guess: Tensor, level: Level, windows: bool
) -> list[Tensor]:
    """The `(M, K, 2)` motion near `(M, K, 2)` guesses, then any distances around it."""
    side = 2 * level.radius + 1
    elements = areas.size**2
    if level.norm == 1:
        elements = areas.size * level.tile * side ** (1 if blocking.works_in_cache(guess) else 2)
    measured = [
        _measure(level)(tiles.cut(block), areas.cut(block, 1)) for block in areas.blocks(elements)
    ]
    distances, tolerance = (joined(parts, 1) for parts in zip(*measured, strict=True))
    steps = torch.arange(side, device=guess.device) - level.radius
    down, across = ((guess[..., axis, None] + steps) ** 2 for axis in (0, 1))
    lengths = (down[..., :, None] + across[..., None, :]).flatten(-2)
    best = _closest(distances.flatten(-2), tolerance[..., None], lengths)
    motion = guess + torch.stack([best // side, best % side], -1) - level.radius
    if not windows:
        return [motion.to(distances.dtype)]
    # No fit can improve on an exact match, or on a flat surface.
    lowest, highest = distances.amin((-2, -1)), distances.amax((-2, -1))
    refine = (lowest > tolerance) & (highest - lowest > tolerance)
    return [motion.to(distances.dtype), window_around(distances, best) * refine[..., None, None]]


def _closest(distances: Tensor, tolerance: Tensor | float, lengths: Tensor) -> Tensor:
    """The argmin of `(..., G)` distances. Ties go to the motion with the smallest length."""
    losers = distances > distances.amin(-1, keepdim=True) + tolerance
    return torch.where(losers, torch.iinfo(torch.long).max, lengths).argmin(-1)
