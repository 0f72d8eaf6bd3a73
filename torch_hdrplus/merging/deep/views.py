"""What the adaptive merge makes of a burst, at three settings."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.equations import MIN_VARIANCE
from torch_hdrplus.merging.deep import CELL
from torch_hdrplus.merging.deep.layers import smoothed
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.dispatch import adaptive_merge

_MORE_TRUST = 30.0
# The networks were not trained on cleaner frames than this many deviations of the noise.
_HIGHEST_LEVEL = 600.0


class Views(NamedTuple):
    """Pictures of one scene. The last two have one plane.

    Attributes:
        filtered: The adaptive merge.
        temporal: The same with s = 0.
        trusting: With s = 0 and a far higher τ, so with less noise and more ghosts.
        reference: The frame.
        deviation: Of its noise.
        left: The share of its variance that is left in `temporal`.
        left_trusting: Likewise in `trusting`.
    """

    filtered: Tensor
    temporal: Tensor
    trusting: Tensor
    reference: Tensor
    deviation: Tensor
    left: Tensor
    left_trusting: Tensor

    def log_level(self, level: Tensor) -> Tensor:
        """The logarithm of a level in units of the noise, about 0 for a usual picture."""
        return (level / self.deviation).clamp(-0.5, _HIGHEST_LEVEL).log1p() - 1.5

    def log_noise_left(self) -> list[Tensor]:
        """Likewise, of the noise that is left."""
        return [self.left.log() + 1.5, 2 * (self.left_trusting / self.left).log()]


def make_views(
    inputs: MergeInputs,
    numbers: Mapping[str, Tensor],
    offsets: Tensor,
    backend: str,
    details: bool = False,
) -> tuple[Views, Merged]:
    """The views of calibrated inputs, and all that the first merge gave."""
    merged = adaptive_merge(inputs, numbers, offsets, backend, details)
    unfiltered = inputs._replace(s=torch.zeros_like(inputs.s))
    temporal = adaptive_merge(unfiltered, numbers, offsets, backend)
    unfiltered = unfiltered._replace(tau=inputs.tau * _MORE_TRUST)
    trusting = adaptive_merge(unfiltered, numbers, offsets, backend)
    assert temporal.tile_noise is not None and trusting.tile_noise is not None

    filtered = padded(merged.planes)
    shot, read = (for_pixels(values, inputs) for values in (inputs.shot, inputs.read))
    variance = shot * smoothed(filtered).clamp(min=0) + read
    views = Views(
        filtered=filtered,
        temporal=padded(temporal.planes),
        trusting=padded(trusting.planes),
        reference=padded(finite(inputs.frames[:, inputs.reference])),
        deviation=variance.clamp(min=MIN_VARIANCE).sqrt(),
        left=for_pixels(temporal.tile_noise, inputs),
        left_trusting=for_pixels(trusting.tile_noise, inputs),
    )
    return views, merged


def padded(planes: Tensor) -> Tensor:
    """With the last row and column repeated, to make whole cells."""
    down, across = (-side % CELL for side in planes.shape[-2:])
    return F.pad(planes, (0, across, 0, down), mode="replicate") if down or across else planes


def for_pixels(values: Tensor, inputs: MergeInputs) -> Tensor:
    """A picture of `(B, C, Ty, Tx)` values of the tiles."""
    return padded(blend_values(values, inputs.tile, inputs.frames.shape))
