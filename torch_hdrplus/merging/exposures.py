"""What the frames of a block are worth, given their exposures."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.schedule import Block
from torch_hdrplus.sensor.noise import MIN_VARIANCE

# Sensors bend, and their noise is cut off, a little before their nominal white.
CLIP_MARGIN = 0.96


class Exposures(NamedTuple):
    """What the frames of a run are worth in each tile.

    Attributes:
        variance: Each frame's noise variance over the reference's.
        weight: Its inverse, or 0 where the frame clips in the tile and the reference would not.
    """

    variance: Tensor
    weight: Tensor


def reference_variance(inputs: MergeInputs, block: Block, level: Tensor) -> Tensor:
    """σ² of the reference at the `(b, C, y, x, 1, 1)` level of each tile."""
    shot, read = inputs.noise[block.bursts, :, None, None, None, None].unbind(-1)
    return (shot * level + read).clamp(min=MIN_VARIANCE)


def weigh_exposures(
    inputs: MergeInputs, block: Block, run: slice, tiles: Tensor, level: Tensor
) -> tuple[Tensor, Exposures | None]:
    """The tiles, limited to the reference's white, and their `(b, R, C, y, x, 1, 1)` worth.

    None means equal exposures.
    """
    if inputs.bracket is None:
        return tiles, None
    white, shot, read = inputs.bracket[block.bursts, :, None, None, None, None, None].unbind(-1)
    noise = inputs.noise[block.bursts, None, :, None, None, None, None]
    variance = (noise[..., 0] * shot * level[:, None] + noise[..., 1] * read).clamp(
        min=MIN_VARIANCE
    )
    variance = variance[:, run] / variance[:, inputs.reference, None]
    white, reference_white = white[:, run], white[:, inputs.reference, None]
    peak = tiles.detach().amax((2, 5, 6), keepdim=True)
    clipped = (peak >= CLIP_MARGIN * white) & (white < CLIP_MARGIN * reference_white)
    # A shorter exposure sees past the reference's white. Mixing the two would ring.
    tiles = tiles.minimum(torch.where(white > reference_white, reference_white, torch.inf))
    return tiles, Exposures(variance, ~clipped / variance)
