"""Distances between tiles and every place in their search areas (section 3.2).

Tiles are `(K, n, n)`, their areas in M frames `(M, K, n + 2r, n + 2r)`, and the distances
`(M, K, 2r + 1, 2r + 1)`. Each function also returns `(M, K)` tolerances: distances closer than
that are a tie.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core import blocking
from torch_hdrplus.core.sums import norms_pay, sum_of_magnitudes, sum_of_squares
from torch_hdrplus.kernels.arguments import TIE_ULPS


def l1_distances(tiles: Tensor, areas: Tensor) -> tuple[Tensor, Tensor]:
    """Sum of |T - I|."""
    size = tiles.shape[-1]
    if blocking.works_in_cache(tiles):
        # Copying out each column offset makes every candidate one contiguous run of n * n values.
        strips = areas.unfold(-1, size, 1).transpose(-3, -2).flatten(-2)
        rows, flat = strips.unfold(-1, size * size, size).unbind(-2), tiles.flatten(1)[:, None]
        distances = torch.stack([sum_of_magnitudes(row - flat, (-1,)) for row in rows], -2)
    else:
        distances = sum_of_magnitudes(_differences(tiles, areas), (-2, -1))
    return distances, _tolerance(distances.amin((-2, -1)))


def l2_distances(tiles: Tensor, areas: Tensor) -> tuple[Tensor, Tensor]:
    """Sum of (T - I)², expanded as |T|² + box(I²) - 2 T ⋆ I."""
    count, size = tiles.shape[:2]
    # The three terms nearly cancel. Taking the tile's mean off both sides leaves the distance as
    # it is, and shrinks the terms from the square of the brightness to that of the contrast.
    mean = tiles.mean((1, 2), keepdim=True)
    tile_energy = sum_of_squares(tiles - mean, (2, 1))
    if torch.compiler.is_compiling():
        # The compiler fuses the plain sum. It would need `groups` to be the same in every call.
        distances = _differences(tiles, areas).square().sum((-2, -1))
        return distances, _tolerance(distances.amin((-2, -1)).maximum(2 * tile_energy[:, 0, 0]))
    tiles, areas = tiles - mean, areas - mean
    if blocking.works_in_cache(tiles):
        column_energy = areas.square().unfold(-2, size, 1).sum(-1)
    else:
        column_energy = sum_of_squares(areas.unfold(-2, size, 1), (-1,))[..., 0]
    energy = tile_energy + column_energy.unfold(-1, size, 1).sum(-1)
    correlation = F.conv2d(areas, tiles[:, None], groups=count)
    return torch.add(energy, correlation, alpha=-2), _tolerance(energy.amin((-2, -1)))


def guess_distances(tiles: Tensor, matches: Tensor) -> Tensor:
    """The `(K, ...)` sum of |T - I| for `(K, ..., n, n)` matches, which it may write over."""
    tiles, flat = tiles.flatten(1)[:, None], matches.flatten(-2).flatten(1, -2)
    if norms_pay(tiles):
        return torch.cdist(flat, tiles, p=1).view(matches.shape[:-2])
    return sum_of_magnitudes(flat.sub_(tiles), (-1,)).view(matches.shape[:-2])


def _differences(tiles: Tensor, areas: Tensor) -> Tensor:
    size = tiles.shape[-1]
    return areas.unfold(-2, size, 1).unfold(-2, size, 1) - tiles[:, None, None]


def _tolerance(scale: Tensor) -> Tensor:
    return TIE_ULPS * torch.finfo(scale.dtype).eps * scale
