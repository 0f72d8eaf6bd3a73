"""A mean of the realigned frames, with a learned weight for each frame at each pixel."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_hdrplus.merging.deep.layers import Conv, compressed, enlarged, shrunk, smoothed, stacked
from torch_hdrplus.merging.deep.views import Views

_WIDTH, _OF_FRAME, _OF_GUIDE = 16, 7, 5


class Sums(NamedTuple):
    """Sums over the frames, in which the reference has the weight 1.

    Attributes:
        misfits: `(B, C, H, W)`, each times its weight.
        weights: `(B, 1, H, W)`.
    """

    misfits: Tensor
    weights: Tensor


class Guide(NamedTuple):
    """What a frame is judged against: the merge's fine detail, and features at half its size."""

    detail: Tensor
    features: Tensor


def misfits(frames: Tensor, filtered: Tensor, deviation: Tensor) -> Tensor:
    """How far aligned frames lie from the merge, in units of the noise."""
    return (frames - filtered) / deviation


def make_guide(views: Views) -> Guide:
    """The guide of each burst."""
    level = smoothed(views.filtered)
    detail = ((views.filtered - level) / views.deviation).mean(1, keepdim=True)
    brightness = views.log_level(level).mean(1, keepdim=True)
    maps = shrunk(torch.cat([detail.square(), brightness, *views.log_noise_left()], 1), 2)
    planes = torch.full_like(maps[:, :1], 1 / views.filtered.shape[1])
    return Guide(detail, torch.cat([(8 * maps[:, :1]).log1p() / 2, maps[:, 1:], planes], 1))


def reference_sums(views: Views) -> Sums:
    """The sums before any other frame is added."""
    own = misfits(views.reference, views.filtered, views.deviation)
    return Sums(own, torch.ones_like(views.left))


class Weigher(nn.Module):
    """Sees one frame at a time, and the same features whatever its number of planes."""

    def __init__(self) -> None:
        super().__init__()
        self.first = Conv(_OF_FRAME + _OF_GUIDE, _WIDTH, 3, padding=1)
        self.second = Conv(_WIDTH, _WIDTH, 3, padding=2, dilation=2)
        self.last = Conv(_WIDTH, 1, 1)

    def forward(self, misfit: Tensor, guide: Guide, usable: Tensor, bias: Tensor | float) -> Sums:
        """What each frame adds to the sums. `bias` is added to the log odds of trusting it."""
        planes, grey = misfit.shape[1], misfit.mean(1, keepdim=True)
        low, power = shrunk(misfit, 2), shrunk(misfit.square().mean(1, keepdim=True), 2)
        low_grey = low.mean(1, keepdim=True)
        # Each power is about 1 where only noise differs.
        mismatch = 2 * (smoothed(smoothed(power)) + 0.1).log()
        features = [
            mismatch,
            (power + 0.3).log(),
            (shrunk(grey.square(), 2) * planes + 0.3).log(),
            (4 * low.square().mean(1, keepdim=True) + 0.3).log(),
            (smoothed(low_grey).square() * (12 * planes)).log1p(),
            compressed(low_grey),
            # It is negative where the frame is more blurred than the merge.
            compressed(compressed(shrunk(grey * guide.detail, 2))),
        ]
        hidden = F.silu(self.first(stacked([*features, guide.features])), inplace=True)
        hidden = F.silu(self.second(hidden), inplace=True).add_(hidden)
        # The second term shuts out what is far off, however far that is from all it was trained on.
        odds = self.last(hidden).contiguous() - 2 * mismatch.clamp(min=0) + bias
        weights = enlarged(2 * odds.sigmoid(), 2) * usable
        return Sums(weights * misfit, weights)
