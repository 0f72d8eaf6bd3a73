"""Averages the pixels that match, in tiles that as a whole do not.

A glint or a bright edge is never quite the same in two frames. It spreads over all bins, so its
tile trusts no frame, and the shadow beside it would keep all the reference's noise.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.sums import add_product, norms_pay, with_sum_of_squares
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.analysis import MIN_VARIANCE
from torch_hdrplus.merging.adaptive.plain_mean import frame_worths

# A fifth of the paper's τ. A τ of 0 keeps the other frames out of here too.
_LOW_TAU = 15.0
_MOST_OF_NEIGHBOUR = 3.0


def openness(inputs: MergeInputs) -> Tensor:
    """`(B, Ty, Tx)` from 0 to 1: how far τ lets other frames into each tile."""
    return 1 - (inputs.tau.mean(1) / -_LOW_TAU).exp()


def clean_shadows(
    merged: Tensor,
    mean: Tensor,
    inputs: MergeInputs,
    weights: Tensor,
    left: Tensor,
    numbers: Tensor,
) -> Tensor:
    """Move `(B, C, H, W)` planes to their `plain_mean` where that is cleaner, and differs by noise.

    Args:
        weights: `(B, 1, Ty, Tx)` what each tile counted for in the blend.
        left: Likewise, the share of one frame's noise that is left in it.
        numbers: The log odds of the move where the two differ just as noise would make them, and
            how fast those fall.
    """
    total = frame_worths(inputs).sum(1)[:, None, None, None]
    excess = (left - 1 / total).clamp(min=0) * openness(inputs)[:, None]
    shot, read = (left * part.mean(1, keepdim=True) for part in (inputs.shot, inputs.read))
    weight, left, excess, shot, read = (
        blend_values(values * weights, inputs.tile, merged.shape)
        for values in (1, left, excess, shot, read)
    )

    change, powers = with_sum_of_squares(mean - merged, (1,))
    level = mean.mean(1, keepdim=True).clamp(min=0)
    del mean
    expected = (add_product(read, shot, level) / weight).clamp(min=MIN_VARIANCE)
    del weight, shot, read, level
    ratio = _with_neighbours(powers / (expected * merged.shape[1]))
    del powers, expected
    bias, slope = numbers
    odds = add_product(bias, -slope, ratio.clamp(1e-3, 1e3).log())
    return add_product(merged, change, odds.sigmoid() * excess / left)


def _with_neighbours(ratio: Tensor) -> Tensor:
    """The mean over 3x3 pixels, in which a glint next door counts for little."""
    limited = ratio.clamp(max=_MOST_OF_NEIGHBOUR)
    if norms_pay(ratio):
        around = F.avg_pool2d(limited, 3, 1, padding=1)
    else:  # On a CPU pooling is slow to run, and its backward pass slow to compile.
        padded = F.pad(limited, (1, 1, 1, 1))
        rows = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
        around = (rows[..., :-2, :] + rows[..., 1:-1, :] + rows[..., 2:, :]) / 9
    return torch.add(around, ratio - limited, alpha=1 / 9)
