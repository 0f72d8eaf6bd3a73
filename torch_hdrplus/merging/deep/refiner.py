"""The U-Net that makes one picture of all the views."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_hdrplus.merging.deep import CELL, PLANE_COUNTS
from torch_hdrplus.merging.deep.layers import (
    Conv,
    Residual,
    compressed,
    enlarged,
    shrunk,
    smoothed,
    stacked,
)
from torch_hdrplus.merging.deep.views import Views
from torch_hdrplus.merging.deep.weighing import Sums

# No pixel of the result depends on one that is further away.
REACH = 44
# A power, as a share of the noise that is left.
_FLAT = 0.02
# Pictures of each plane in the input, and that may be added to the merge; and those of all planes.
_SEEN, _ADDED, _SHARED = 7, 5, 3


def evidence(views: Views, sums: Sums) -> tuple[Tensor, Tensor]:
    """The network's input, and the `(B, K, C, H, W)` pictures that it may add to the merge.

    The input is in units of the noise, and holds no level but as a ratio to the noise. So the
    result does not depend on the frames' scale.
    """
    filtered, temporal, trusting, reference, deviation, left, _ = views
    unit = deviation * left.sqrt()
    near, far = smoothed(filtered), enlarged(smoothed(shrunk(filtered, CELL)), CELL)
    dropped, own = temporal - filtered, reference - temporal
    alternatives = trusting - temporal, sums.misfits * deviation / sums.weights - dropped
    detail, noise = compressed((filtered - near) / unit), compressed(dropped / unit)
    # The first picture lets the network add anything, but for where all is flat.
    activity = smoothed((detail.square() + noise.square()).mean(1, keepdim=True))
    free = unit * (4 * activity / (activity + _FLAT))
    features = [
        detail / 2,
        compressed((near - far) / unit) / 4,
        noise,
        compressed(own / deviation),
        *(2 * compressed(difference / unit) for difference in alternatives),
        views.log_level(near),
        *views.log_noise_left(),
        -2 * (sums.weights * left).log(),
    ]
    return stacked(features), torch.stack([free, dropped, own, *alternatives], 1)


def _roughness(result: Tensor, views: Views) -> list[Tensor]:
    """The logarithm of the result's finest detail in units of the noise, nearby and further off."""
    detail = (result - smoothed(result)) / views.deviation
    near = smoothed(detail.square().mean(1, keepdim=True) / views.left)
    far = enlarged(smoothed(shrunk(near, CELL)), CELL)
    return [(power + 1e-4).log() / 2 for power in (near, far)]


class Refiner(nn.Module):
    """Three levels of residual blocks. Each number of planes has a first and a last layer."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.heads, self.tails, self.variances = (nn.ModuleDict() for _ in range(3))
        for planes in PLANE_COUNTS:
            self.heads[str(planes)] = Conv(planes * _SEEN + _SHARED, widths[0], 3, padding=1)
            self.tails[str(planes)] = Conv(widths[0], planes * _ADDED, 3, padding=1)
            self.variances[str(planes)] = Conv(2 * widths[0], planes, 1)
        self.encoders, self.decoders = (
            nn.ModuleList(Residual(width) for width in widths[:-1]) for _ in range(2)
        )
        self.downs = nn.ModuleList(Conv(fine, coarse, 2, 2) for fine, coarse in pairwise(widths))
        self.ups = nn.ModuleList(Conv(coarse, 4 * fine, 1) for fine, coarse in pairwise(widths))
        self.middle = nn.Sequential(Residual(widths[-1]), Residual(widths[-1]))
        self.before_variances = Conv(2 * widths[0] + 2, 2 * widths[0], 1)

    def forward(self, views: Views, sums: Sums, variance: bool = False) -> Tensor:
        """What to add to `views.filtered`. With `variance`, the noise then left follows it.

        That is C more planes, as a share of a frame's variance. A mosaic must be RGGB.
        """
        kind = str(int(views.filtered.shape[1]))
        features, pictures = evidence(views, sums)
        hidden, skipped = self.heads[kind](features), []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            skipped.append(encoder(hidden))
            hidden = down(skipped[-1])
        hidden = self.middle(hidden)
        for level in reversed(range(len(self.ups))):
            hidden = skipped.pop() + F.pixel_shuffle(self.ups[level](hidden), 2)
            hidden = self.decoders[level](hidden)
        gains = self.tails[kind](hidden).contiguous().view(pictures.shape)
        change = (gains * pictures).sum(1) / 4
        if not variance:
            return change
        # Noise is left where there is detail of either sign.
        signs = [hidden, smoothed(hidden.abs()), *_roughness(views.filtered + change, views)]
        logs = self.variances[kind](F.silu(self.before_variances(stacked(signs))))
        return torch.cat([change, views.left * logs.clamp(-8, 2).exp()], 1)
