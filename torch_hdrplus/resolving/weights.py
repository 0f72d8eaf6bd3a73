"""W: how much each raw sample counts. One that misfits shows something that moved."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.resolving import BLOCK, PIXELS, PLANES
from torch_hdrplus.resolving.neighbours import local_mean
from torch_hdrplus.resolving.numbers import Numbers
from torch_hdrplus.resolving.observations import Piece, Samples

# In pixels of a plane: a frame this far from the reference's samples counts as half new. It is not
# learned, since a loss would buy small gains on most tripod bursts with harm to a few.
NOVEL_DISTANCE = 0.15


class Weights(NamedTuple):
    """What the other frames are worth.

    Attributes:
        samples: W, the inverse of each sample's expected squared error, times the trust in it.
        evidence: `(B, 1, y n, x n)` the weight of what they add there, over the merge's weight.
    """

    samples: Tensor
    evidence: Tensor


def weigh(
    piece: Piece, samples: Samples, residual: Tensor, variance: Tensor, contrast: Tensor, k: Numbers
) -> Weights:
    """The weights, given how the picture so far fits.

    Args:
        residual: Of each sample, against that picture.
        variance: Of each sample's noise.
        contrast: `(B, 1, rows, columns)` of that picture, in units of the reference's noise.
    """
    residual = samples.usable * residual
    errors = residual / variance.sqrt()
    misfit = _around(errors.square()).mean(PLANES, keepdim=True)
    # Lost detail leaves residuals of both signs. Moiré leaves an offset in each plane, but those
    # cancel over the planes. Only another object makes the frame lighter or darker.
    offset = _around(errors).square().mean(PLANES, keepdim=True)
    shade = residual.sum(PLANES, keepdim=True) / variance.sum(PLANES, keepdim=True).sqrt()
    shade = _around(shade).square()

    # The picture is least sure where it has contrast, and a frame may then misfit by right.
    contrast = _around(_as_blocks(F.avg_pool2d(contrast, piece.layout.stride)[:, None]))
    allowed = 1 + k.trust_contrast * contrast
    in_block = misfit.mean(PIXELS, keepdim=True) / allowed.mean(PIXELS, keepdim=True)
    trust = torch.sigmoid(
        k.trust_odds.log()
        - k.trust_misfit * torch.log1p(misfit / allowed)
        - k.trust_offset * torch.log1p(offset / (1 / 9 + k.offset_contrast * contrast))
        - k.trust_shade * torch.log1p(shade / (1 / 9 + k.shade_contrast * contrast))
        - k.trust_block * torch.log1p(in_block)
    )
    # Where noise hides all detail, the frames have nothing to add to the merge.
    trust = trust * contrast / (contrast + k.least_contrast)

    others = trust / (1 + k.error_contrast * contrast + k.error_misfit * misfit)
    merged = k.merged_weight / (1 + k.merged_contrast * contrast)
    shares = torch.where(piece.is_reference()[:, None, None, None], merged, others)

    # A frame that samples the same places as the reference adds nothing either.
    distance = samples.fractions.square().sum(-1).square()[..., None, None, None]
    novelty = distance / (distance + NOVEL_DISTANCE**4)
    evidence = others / merged * novelty * samples.usable.mean(PLANES, keepdim=True)
    evidence = piece.unclipped * _as_planes(evidence).sum(1)
    return Weights(samples.usable * shares / variance, evidence)


def _around(samples: Tensor) -> Tensor:
    """The mean over 3 x 3 samples of a plane, also across the borders of the blocks."""
    return _as_blocks(local_mean(_as_planes(samples)))


def _as_planes(samples: Tensor) -> Tensor:
    """`(B, y, x, N, P, n, n)` as `(B, N, P, y n, x n)`."""
    return samples.permute(0, 3, 4, 1, 5, 2, 6).flatten(-2).flatten(-3, -2)


def _as_blocks(planes: Tensor) -> Tensor:
    """The inverse of `_as_planes`."""
    blocks = planes.unflatten(-1, (-1, BLOCK)).unflatten(-3, (-1, BLOCK))
    return blocks.permute(0, 3, 5, 1, 2, 4, 6)
