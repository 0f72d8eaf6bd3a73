"""Distances between tiles and every place in their search areas (section 3.2).

Tiles are `(K, n, n)`, their areas in M frames `(M, K, n + 2r, n + 2r)`, and the distances
`(M, K, 2r + 1, 2r + 1)`. Each function also returns the `(M, K)` size of the terms that were
summed, which says how large the rounding errors are.
"""

import torch.nn.functional as F
from torch import Tensor


def tile_distances(tiles: Tensor, areas: Tensor, norm: int) -> tuple[Tensor, Tensor]:
    """By the L1 or the L2 norm."""
    return l1_distances(tiles, areas) if norm == 1 else l2_distances(tiles, areas)


def l1_distances(tiles: Tensor, areas: Tensor) -> tuple[Tensor, Tensor]:
    """Equation 1: the sum of |T - I|."""
    size = tiles.shape[-1]
    candidates = areas.unfold(-2, size, 1).unfold(-2, size, 1).flatten(-2)
    distances = (candidates - tiles.flatten(-2)[:, None, None]).abs_().sum(-1)
    return distances, distances.amin((-2, -1))


def l2_distances(tiles: Tensor, areas: Tensor) -> tuple[Tensor, Tensor]:
    """Equation 2: the sum of (T - I)², expanded as |T|² + box(I²) - 2 T ⋆ I."""
    count, size = tiles.shape[:2]
    # The three terms nearly cancel. Taking the tile's mean off both sides leaves the distance as
    # it is, and shrinks the terms from the square of the brightness to that of the contrast.
    mean = tiles.mean((1, 2), keepdim=True)
    tiles, areas = tiles - mean, areas - mean
    box = areas.square().unfold(-2, size, 1).sum(-1).unfold(-1, size, 1).sum(-1)
    energy = tiles.square().sum((1, 2), keepdim=True) + box
    correlation = F.conv2d(areas, tiles[:, None], groups=count)
    return energy - 2 * correlation, energy.amin((-2, -1))
