"""Distances of tiles under motions that the search did not try.

Tiles overlap, so only the central quarter of each is compared, on every other row. A tile's
distance is then that of its own centre, with half of its neighbours'.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.alignment.search import cut_squares


def motion_distances(
    reference: Tensor, others: Tensor, motions: Tensor, tile: int, stride: int
) -> Tensor:
    """`(K, B, M, Ty, Tx)` L2 distances of the tiles under K motions, to a whole pixel.

    Args:
        reference: `(B, 1, H, W)` grey images, and `others` the `(B, M, H, W)` ones to compare.
        stride: The motions are those of every `stride`th tile.
    """
    size = min(tile // 2, *others.shape[2:])
    tops, lefts = (
        (torch.arange(tiles, device=others.device) * (stride * tile // 2) - size // 2).clamp(
            0, side - size
        )
        for tiles, side in zip(motions.shape[3:5], others.shape[2:], strict=True)
    )
    sums = F.pad(
        centre_distances(reference, others, motions.round().long(), tops, lefts, size), (1, 1, 1, 1)
    )
    sums = sums[..., 1:-1] + (sums[..., :-2] + sums[..., 2:]) / 2
    return sums[..., 1:-1, :] + (sums[..., :-2, :] + sums[..., 2:, :]) / 2


def centre_distances(
    reference: Tensor, others: Tensor, shifts: Tensor, tops: Tensor, lefts: Tensor, size: int
) -> Tensor:
    """L2 distances of the squares at `tops` and `lefts`, under `(K, B, M, Ty, Tx, 2)` shifts."""
    corners = torch.stack(torch.meshgrid(tops, lefts, indexing="ij"), -1)

    def even_rows(images: Tensor, corners: Tensor) -> Tensor:
        which = torch.arange(images.shape[0] * images.shape[1], device=images.device)
        which = which.view(*images.shape[:2], 1, 1)
        return cut_squares(images.flatten(0, 1), which, corners, size)[..., ::2, :]

    differences = even_rows(others, corners + shifts) - even_rows(reference, corners)
    return differences.square().sum((-2, -1))
