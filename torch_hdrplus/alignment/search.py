"""The tile search on one pyramid level (section 3.2)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.alignment.distances import l1_distances, l2_distances
from torch_hdrplus.alignment.subpixel import window_around
from torch_hdrplus.core.blocking import block_elements, spans
from torch_hdrplus.core.tiles import grid_shape, tile_starts
from torch_hdrplus.kernels.arguments import Level


def candidate_motions(motion: Tensor, coarse: Level, fine: Level, grid: tuple[int, int]) -> Tensor:
    """Upsample `(B, ty, tx, 2)` coarse motion to `(B, Ty, Tx, 3, 2)` whole-pixel guesses.

    They come from the nearest coarse tile, and from the next nearest along each axis.
    """
    scaled = (motion * coarse.factor).round().long()

    def two_nearest(axis: int) -> tuple[Tensor, Tensor]:
        spacing = coarse.tile * coarse.factor
        centres = torch.arange(grid[axis], device=motion.device) * fine.tile
        before, nearest = centres // spacing, (2 * centres + spacing) // (2 * spacing)
        last = motion.shape[1 + axis] - 1
        return nearest.clamp(max=last), (2 * before + 1 - nearest).clamp(max=last)

    (row, other_row), (column, other_column) = two_nearest(0), two_nearest(1)
    rows = torch.stack([row, other_row, row], -1)[:, None]
    columns = torch.stack([column, column, other_column], -1)
    return scaled[:, rows, columns]


def search_level(
    references: Tensor, alternates: Tensor, guesses: Tensor | None, level: Level, windows: bool
) -> tuple[Tensor, Tensor | None]:
    """Find each reference tile in the alternate image.

    Args:
        references: `(B, h, w)` grey images.
        alternates: `(B * M, h, w)`, M in a row for each reference.
        guesses: `(B * M, Ty, Tx, G, 2)` whole-pixel candidates to search around. None is no motion.
        windows: Whether to keep what a sub-pixel fit needs.

    Returns:
        `(B * M, Ty, Tx, 2)` whole-pixel motion, and the `(B * M, Ty, Tx, 3, 3)` distances around
        it if they were asked for. Those are 0 where no fit is possible.
    """
    count, height, width = alternates.shape
    device = alternates.device
    rows, columns = grid_shape(height, width, level.tile)
    if guesses is None:
        guesses = torch.zeros((count, rows, columns, 1, 2), dtype=torch.long, device=device)
    guesses = guesses.flatten(0, 2)
    # Tiles that hang over the border move inside, so that they compare real pixels.
    tops = tile_starts(torch.arange(rows, device=device), level.tile)
    lefts = tile_starts(torch.arange(columns, device=device), level.tile)
    tops = tops.clamp(0, max(height - level.tile, 0))
    lefts = lefts.clamp(0, max(width - level.tile, 0))
    corners = torch.cartesian_prod(tops, lefts).repeat(count, 1)
    images = torch.arange(count, device=device)[:, None].expand(-1, rows * columns).flatten()
    owners = images // (count // references.shape[0])

    # A square that lies further out than this margin holds the same repeated edge pixels.
    margin = level.tile + 2 * level.radius
    alternates = F.pad(alternates, (margin,) * 4, mode="replicate")
    if min(height, width) < level.tile:
        references = F.pad(references, (0, level.tile, 0, level.tile), mode="replicate")
    found = []
    # Indices and distances are small, so they are worked out for many blocks of pixels at once.
    for run in spans(len(corners), block_elements(alternates) // (2 * level.radius + 1) ** 2):
        tiles = _Squares(references, owners[run], corners[run], level.tile)
        image, corner = images[run], corners[run] + margin
        guess = _best_guess(tiles, alternates, image, corner, guesses[run])
        areas = _Squares(alternates, image, corner + guess - level.radius, margin)
        found.append(_search(tiles, areas, guess, level, windows))
    motion, *around = (
        torch.cat(p).unflatten(0, (count, rows, columns)) for p in zip(*found, strict=True)
    )
    return motion, around[0] if windows else None


class _Squares:
    """The `(K, ..., size, size)` squares at `(K, ..., 2)` corners of `images[which]`, kept inside.

    They are cut only when a block of them is asked for.
    """

    def __init__(self, images: Tensor, which: Tensor, corners: Tensor, size: int) -> None:
        _, height, width = images.shape
        top, left = corners[..., 0].clamp(0, height - size), corners[..., 1].clamp(0, width - size)
        self.size = size
        self._firsts = ((which * height + top) * width + left)[..., None]
        self._steps = width * torch.arange(size, device=images.device)
        # Selecting whole rows of an unfolded view is several times as fast as gathering pixels.
        self._rows = images.flatten().unfold(0, size, 1)

    def blocks(self, elements_each: int) -> list[slice]:
        return spans(len(self._firsts), block_elements(self._rows) // elements_each)

    def __getitem__(self, block: slice) -> Tensor:
        starts = self._firsts[block] + self._steps
        return self._rows.index_select(0, starts.flatten()).view(*starts.shape, self.size)


def _best_guess(
    tiles: _Squares, alternates: Tensor, image: Tensor, corners: Tensor, guesses: Tensor
) -> Tensor:
    """Of `(K, G, 2)` guesses, the `(K, 2)` with the smallest L1 distance."""
    if guesses.shape[1] == 1:
        return guesses[:, 0]
    matches = _Squares(alternates, image[:, None], corners[:, None] + guesses, tiles.size)
    distances = [
        matches[block].sub_(tiles[block][:, None]).abs_().sum((-2, -1))
        for block in tiles.blocks(guesses.shape[1] * tiles.size**2)
    ]
    best = _closest(torch.cat(distances), 0.0, guesses[..., 0] ** 2 + guesses[..., 1] ** 2)
    return guesses.gather(1, best[:, None, None].expand(-1, 1, 2))[:, 0]


def _search(
    tiles: _Squares, areas: _Squares, guess: Tensor, level: Level, windows: bool
) -> list[Tensor]:
    side = 2 * level.radius + 1
    measure = l1_distances if level.norm == 1 else l2_distances
    blocks = tiles.blocks(areas.size * (level.tile * side if level.norm == 1 else areas.size))
    measured = [measure(tiles[block], areas[block]) for block in blocks]
    distances, tolerance = (torch.cat(parts) for parts in zip(*measured, strict=True))
    steps = torch.arange(side, device=guess.device) - level.radius
    down, across = ((guess[:, axis, None] + steps) ** 2 for axis in (0, 1))
    lengths = (down[:, :, None] + across[:, None]).flatten(1)
    best = _closest(distances.flatten(1), tolerance[:, None], lengths)
    motion = (guess + steps[torch.stack([best // side, best % side], 1)]).to(distances.dtype)
    if not windows:
        return [motion]
    # No fit can improve on an exact match, or on a flat surface.
    lowest, highest = distances.amin((1, 2)), distances.amax((1, 2))
    refine = (lowest > tolerance) & (highest - lowest > tolerance)
    return [motion, window_around(distances, best) * refine[:, None, None]]


def _closest(distances: Tensor, tolerance: Tensor | float, lengths: Tensor) -> Tensor:
    """The argmin of `(K, G)` distances. Ties go to the motion with the smallest length."""
    losers = distances > distances.amin(1, keepdim=True) + tolerance
    return lengths.masked_fill(losers, torch.iinfo(torch.long).max).argmin(1)
