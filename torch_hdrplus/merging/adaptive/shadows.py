"""Denoises shadows beside highlights.

A glint or a bright edge is never quite the same in two frames. It spreads over all bins, so its
tile trusts no frame, and the shadow beside it would keep all the reference's noise. So there each
pixel moves to the plain mean of the frames, if it differs from that mean only by noise.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import aligned_lines, blend_values, cut_tiles, pixel_indices
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.equations import MIN_VARIANCE
from torch_hdrplus.merging.exposures import least_weights

# A fifth of the paper's τ. A τ of 0 keeps the other frames out of this step too.
_LOW_TAU = 15.0
_MOST_OF_NEIGHBOUR = 3.0


def frame_shares(inputs: MergeInputs) -> Tensor:
    """`(B, N)`: each frame's share of the plain mean."""
    weights = least_weights(inputs)
    return weights / weights.sum(1, keepdim=True)


def plain_mean(frames: Tensor, shifts: Tensor, shares: Tensor, size: int) -> Tensor:
    """The `(B, C, H, W)` mean of the frames, each pixel moved by its nearest tile's whole pixels.

    It is made of the central quarters of the tiles, which do not overlap.
    """
    height, width = frames.shape[-2:]
    rows = torch.arange(shifts.shape[2], device=frames.device)[:, None]
    columns = torch.arange(shifts.shape[3], device=frames.device)
    centre = slice(size // 4, size // 4 + size // 2)
    shares = shares[..., None, None, None, None, None]
    mean = frames.new_zeros(())
    by_frame = zip(frames.unbind(1), shifts.unbind(1), shares.unbind(1), strict=True)
    for frame, shift, share in by_frame:
        down, across = aligned_lines(shift, rows, columns, size, frames.shape)
        indices = pixel_indices(down[..., centre], across[..., centre], width)
        mean = mean.addcmul(share, cut_tiles(finite(frame), indices))
    side_by_side = mean.permute(0, 3, 1, 4, 2, 5).flatten(4).flatten(2, 3)
    start = size // 2 - size // 4
    return side_by_side[..., start : start + height, start : start + width]


def openness(inputs: MergeInputs) -> Tensor:
    """`(B, 1, Ty, Tx)` from 0 to 1: how far τ lets other frames into each tile."""
    return 1 - (-inputs.tau.mean(1, keepdim=True) / _LOW_TAU).exp()


def noise_left(
    inputs: MergeInputs, weights: Tensor, tile_noise: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Three `(B, 1, H, W)` maps of the merge's noise: shot, read, and the share the mean lacks.

    Args:
        weights: `(B, 1, Ty, Tx)` what each tile counted for in the blend.
        tile_noise: Likewise, the share of one frame's noise that is left in it.
    """
    shot, read = (tile_noise * each.mean(1, keepdim=True) for each in (inputs.shot, inputs.read))
    noise_of_mean = 1 / least_weights(inputs).sum(1)[:, None, None, None]
    excess = (tile_noise - noise_of_mean).clamp(min=0) * openness(inputs)
    of_tiles = torch.cat([shot, read, excess, tile_noise, torch.ones_like(weights)], 1) * weights
    at_pixels = blend_values(of_tiles, inputs.tile, inputs.frames.shape)
    shot, read, excess, left, total = at_pixels.split(1, 1)
    return shot / total, read / total, excess / left


def move_to_mean(
    merged: Tensor, mean: Tensor, shot: Tensor, read: Tensor, excess: Tensor, numbers: Tensor
) -> Tensor:
    """Move `(B, C, H, W)` planes to their `plain_mean` where that is cleaner, and differs by noise.

        R    = |mean - merged|² / the noise variance that is left in merged
        move = sigmoid(bias - slope log R_3x3) * the share of that noise which the mean lacks

    The three maps are those of `noise_left`, and the numbers are the bias and the slope.
    """
    variance = (shot * mean.mean(1, keepdim=True).clamp(min=0) + read).clamp(min=MIN_VARIANCE)
    difference = mean - merged
    R = difference.square().mean(1, keepdim=True) / variance
    # Among a pixel's neighbours R is limited, so that a glint next door counts for little.
    limited = R.clamp(max=_MOST_OF_NEIGHBOUR)
    R_3x3 = F.avg_pool2d(limited, 3, stride=1, padding=1) + (R - limited) / 9
    bias, slope = numbers
    agrees = torch.sigmoid(bias - slope * R_3x3.clamp(1e-3, 1e3).log())
    return merged + difference * (agrees * excess)


def clean_shadows(
    merged: Tensor, inputs: MergeInputs, weights: Tensor, tile_noise: Tensor, numbers: Tensor
) -> Tensor:
    """The whole step."""
    mean = plain_mean(inputs.frames, inputs.shifts, frame_shares(inputs), inputs.tile)
    return move_to_mean(merged, mean, *noise_left(inputs, weights, tile_noise), numbers)
