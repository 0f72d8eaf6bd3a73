"""Measures which frames are more blurred than the reference, and at which frequencies."""

from torch import Tensor

from torch_hdrplus.merging import BINS, PLANES
from torch_hdrplus.merging.exposures import FrameWeights
from torch_hdrplus.merging.spectrum import bin_radii, mean_3x3, power

# From this power on, a tile has its full say on blur. Sharpness counts as so many such tiles.
_STRONG, _SHARP_PRIOR = 8.0, 1.0
_ORDINARY_LOSS = 0.25


def lost_power(T_0: Tensor, T_z: Tensor, frames: FrameWeights) -> Tensor:
    """`(B, N - 1, n, m)` share of luma's detail that each clearly blurred frame lacks.

    Slight blur hides in the noise of a single tile, but many blurred frames add it up.
    """
    own, other = power(T_0.narrow(PLANES, 0, 1)), power(T_z.narrow(PLANES, 0, 1))
    weights = (frames.weight > 0) / (mean_3x3(own + other) + _STRONG)
    lacking = weights * (own - 1 - (other - frames.variance))
    lost, scatter, detail = (
        mean_3x3(each.sum((1, 2, PLANES)))
        for each in (lacking, lacking.square(), weights * (own - 1))
    )
    detail = detail.clamp(min=0) + _SHARP_PRIOR
    # A frame is judged by the loss that chance does not explain. Any resampling takes some of the
    # finest detail, so that is left out.
    size = lost.shape[-2]
    certain = mean_3x3((lost - 0.7 * scatter.sqrt()) / detail) * (
        bin_radii(size, lost) < 0.35 * size
    )
    blurred = (certain.amax(BINS, keepdim=True) / _ORDINARY_LOSS - 1).clamp(0, 1)
    return blurred * (lost / detail).clamp(0, 1)
