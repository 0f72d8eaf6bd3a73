"""What the frames of a block are worth, given their noise, their exposures and the mask."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import FRAMES
from torch_hdrplus.merging.blocks import alternates
from torch_hdrplus.sensor.noise.model import MIN_VARIANCE

# Sensors bend, and their noise is cut off, a little before their nominal white.
CLIP_MARGIN = 0.96


class FrameTerms(NamedTuple):
    """What both merges know of the frames, beside their pixels.

    Attributes:
        shot: With `read`, the reference's noise.
        present: For each other frame: 1, or 0 for padding.
        fractions: `(B, Z, Ty, Tx, 1, 2)` motion that is left once the tiles are cut, or None.
        own_exposure: The reference's row of the bracket, along an eighth dimension, or None.
        exposures: Those of the other frames.
    """

    shot: Tensor
    read: Tensor
    present: Tensor
    fractions: Tensor | None
    own_exposure: Tensor | None
    exposures: Tensor | None


class Worth(NamedTuple):
    """What each other frame is worth in each tile. Both are 1 for a frame like the reference.

    Attributes:
        variance: Its noise variance over the reference's.
        weight: The inverse; or 0 for padding, and where it clips and the reference would not.
    """

    variance: Tensor
    weight: Tensor

    def total(self) -> Tensor:
        """The paper's N: the weight of all frames, with the reference."""
        return 1 + self.weight.sum(FRAMES, keepdim=True)


def per_tile(values: Tensor) -> Tensor:
    """`(B, C, Ty, Tx)` values in the seven dimensions of a block."""
    return values.movedim(1, -1)[:, None, ..., None, None]


def frame_terms(inputs: MergeInputs) -> FrameTerms:
    """The terms for the whole grid."""
    count, reference = inputs.frames.shape[1], inputs.reference
    present = inputs.present
    if present is None or count == 1:
        present = inputs.frames.new_full((1, count), float(count > 1))
    fractions, own, others = inputs.fractions, None, None
    if inputs.bracket is not None:
        bracket = inputs.bracket[:, :, None, None, None, None, None]
        own, others = bracket[:, reference, None], alternates(bracket, reference)
    return FrameTerms(
        shot=per_tile(inputs.shot),
        read=per_tile(inputs.read),
        present=alternates(present, reference)[..., None, None, None, None, None],
        fractions=None if fractions is None else alternates(fractions, reference)[..., None, :],
        own_exposure=own,
        exposures=others,
    )


def weigh_exposures(tiles: Tensor, terms: FrameTerms, level: Tensor) -> tuple[Tensor, Worth]:
    """The other frames' tiles, limited to the reference's white, and their worth at its level."""
    if terms.own_exposure is None or terms.exposures is None:
        return tiles, Worth(torch.ones_like(terms.present), terms.present)

    def white_and_variance(exposure: Tensor) -> tuple[Tensor, Tensor]:
        white, shot, read = exposure.unbind(-1)
        return white, (terms.shot * shot * level + terms.read * read).clamp(min=MIN_VARIANCE)

    own_white, own_variance = white_and_variance(terms.own_exposure)
    white, variance = white_and_variance(terms.exposures)
    variance = variance / own_variance
    peak = tiles.detach().amax((-3, -2, -1), keepdim=True)
    clipped = (peak >= CLIP_MARGIN * white) & (white < CLIP_MARGIN * own_white)
    # A shorter exposure sees past the reference's white. Mixing the two would ring.
    tiles = tiles.minimum(torch.where(white > own_white, own_white, torch.inf))
    return tiles, Worth(variance, ~clipped * terms.present / variance)
