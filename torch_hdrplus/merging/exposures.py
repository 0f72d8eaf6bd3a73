"""How much each frame counts, given its noise, its exposure and the mask."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import FRAMES
from torch_hdrplus.merging.blocks import per_tile, split_frames
from torch_hdrplus.sensor.noise.model import MIN_VARIANCE

# Sensors bend, and their noise is cut off, a little before their nominal white.
CLIP_MARGIN = 0.96


class FrameTerms(NamedTuple):
    """What both merges know of the frames, beside their pixels. Each broadcasts against the tiles.

    Attributes:
        shot: With `read`, the reference's noise.
        present: For each other frame: 1, or 0 for padding.
        fractions: The motion that is left once the tiles are cut, or None. It has one more
            dimension at the end, for dy and dx.
        reference_exposure: None without a bracket. A last dimension holds the fields of `Bracket`.
        exposures: Those of the other frames.
    """

    shot: Tensor
    read: Tensor
    present: Tensor
    fractions: Tensor | None
    reference_exposure: Tensor | None
    exposures: Tensor | None


class FrameWeights(NamedTuple):
    """How each other frame compares with the reference in each tile. Both are 1 if it is alike.

    Attributes:
        variance: Its noise variance over the reference's.
        weight: The inverse; or 0 for padding, and where it clips and the reference would not.
    """

    variance: Tensor
    weight: Tensor

    def total(self) -> Tensor:
        """The paper's N: the weight of all frames, with the reference."""
        return 1 + self.weight.sum(FRAMES, keepdim=True)


def frame_terms(inputs: MergeInputs) -> FrameTerms:
    """The terms for the whole grid."""
    count, reference = inputs.frames.shape[1], inputs.reference
    present = inputs.present
    if present is None or count == 1:
        present = inputs.frames.new_full((1, count), float(count > 1))
    _, present = split_frames(present[:, None, None, :, None, None, None], reference)
    fractions, reference_exposure, exposures = None, None, None
    if inputs.fractions is not None:
        fractions = inputs.fractions.movedim(1, 3)[..., None, None, None, :]
        _, fractions = split_frames(fractions, reference)
    if inputs.bracket is not None:
        bracket = inputs.bracket[:, None, None, :, None, None, None]
        reference_exposure, exposures = split_frames(bracket, reference)
    shot, read = per_tile(inputs.shot), per_tile(inputs.read)
    return FrameTerms(shot, read, present, fractions, reference_exposure, exposures)


def weigh_frames(tiles: Tensor, terms: FrameTerms, level: Tensor) -> tuple[Tensor, FrameWeights]:
    """The other frames' tiles, limited to the reference's white, and their weights at its level."""
    if terms.reference_exposure is None or terms.exposures is None:
        return tiles, FrameWeights(torch.ones_like(terms.present), terms.present)

    def white_and_variance(exposure: Tensor) -> tuple[Tensor, Tensor]:
        white, shot, read = exposure.unbind(-1)
        return white, (terms.shot * shot * level + terms.read * read).clamp(min=MIN_VARIANCE)

    reference_white, reference_variance = white_and_variance(terms.reference_exposure)
    white, variance = white_and_variance(terms.exposures)
    variance = variance / reference_variance
    peak = tiles.detach().amax((-3, -2, -1), keepdim=True)
    clipped = (peak >= CLIP_MARGIN * white) & (white < CLIP_MARGIN * reference_white)
    # A shorter exposure sees past the reference's white. Mixing the two would ring.
    tiles = tiles.minimum(torch.where(white > reference_white, reference_white, torch.inf))
    return tiles, FrameWeights(variance, ~clipped * terms.present / variance)


def least_weights(inputs: MergeInputs) -> Tensor:
    """`(B, N)`: the lowest weight that each frame has at any level, where the reference's is 1."""
    weights = inputs.frames.new_ones(inputs.frames.shape[:2])
    if inputs.bracket is not None:
        noise = inputs.bracket[..., 1:].clamp(min=1e-12)
        weights = (noise[:, inputs.reference, None] / noise).amin(-1)
    return weights if inputs.present is None else weights * inputs.present
