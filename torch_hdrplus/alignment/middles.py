"""Distances of tiles under motions that the search did not try."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.custom_ops import hidden_from_compiler
from torch_hdrplus.core.sums import sum_of_squares
from torch_hdrplus.kernels.native import alignment as native


def _distances(
    own: Tensor, others: Tensor, motions: Tensor, tile: int, stride: int, fused: bool
) -> Tensor:
    """`(K, B, M, Ty, Tx)` L2 distances of the tiles under K motions, to a whole pixel.

    Tiles overlap, so only the middle of each is compared, on every other row, and a tile then takes
    in half of its neighbours'.

    Args:
        own: `(B, 1, H, W)` grey references, and `others` the `(B, M, H, W)` images to compare.
        stride: The motions are those of every `stride`th tile.
        fused: Whether the C++ kernel serves.
    """
    size = min(tile // 2, *others.shape[2:])
    tops, lefts = (
        (torch.arange(tiles, device=own.device) * (stride * tile // 2) - size // 2).clamp(
            0, side - size
        )
        for tiles, side in zip(motions.shape[3:5], others.shape[2:], strict=True)
    )
    measure = native.measure_middles if fused else _measure_middles
    sums = F.pad(measure(own, others, motions.round().long(), tops, lefts, size), (1, 1, 1, 1))
    sums = sums[..., 1:-1] + (sums[..., :-2] + sums[..., 2:]) / 2
    return sums[..., 1:-1, :] + (sums[..., :-2, :] + sums[..., 2:, :]) / 2


def _measure_middles(
    own: Tensor, others: Tensor, shifts: Tensor, tops: Tensor, lefts: Tensor, size: int
) -> Tensor:
    batch, _, height, width = others.shape
    steps = width * torch.arange(0, size, 2, device=own.device)

    def cut(images: Tensor, top: Tensor, left: Tensor) -> Tensor:
        index = torch.arange(batch * images.shape[1], device=own.device).view(batch, -1, 1, 1)
        corners = (index * height + top.clamp(0, height - size)) * width
        starts = (corners + left.clamp(0, width - size))[..., None] + steps
        lines = images.flatten().unfold(0, size, 1).index_select(0, starts.flatten())
        return lines.view(*starts.shape[:-1], -1)

    dy, dx = shifts.unbind(-1)
    middles = cut(others, tops[:, None] + dy, lefts + dx).sub_(cut(own, tops[:, None], lefts))
    return sum_of_squares(middles, (-1,))[..., 0]


# Inductor fails on the arithmetic of these indices.
middle_distances = hidden_from_compiler(
    "middle_distances(Tensor own, Tensor others, Tensor motions, int tile, int stride, bool fused) "
    "-> Tensor",
    _distances,
    lambda own, others, motions, *numbers: own.new_empty(motions.shape[:-1]),
)
