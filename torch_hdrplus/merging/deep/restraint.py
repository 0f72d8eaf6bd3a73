"""Limits on what the networks may change, which hold whatever they were trained on."""

import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.merging.deep import CELL
from torch_hdrplus.merging.deep.layers import enlarged, shrunk, smoothed
from torch_hdrplus.merging.deep.views import Views

# A change with this power, as a share of one frame's noise, is halved.
_MOST_POWER = 0.5
# To each side.
_DRIFT_CELLS = 4
# How far both limits look, in pixels.
RESTRAINT_REACH = (_DRIFT_CELLS + 4) * CELL


def restrained(change: Tensor, views: Views) -> Tensor:
    """The part of a `(B, C, H, W)` change to `views.filtered` that is made."""
    return _without_drift(_within_the_noise(change, views), views)


def _within_the_noise(change: Tensor, views: Views) -> Tensor:
    """Where a change is more than noise explains, the network is out of its depth, and it fades."""
    power = smoothed(shrunk((change / views.deviation).square().mean(1, keepdim=True), CELL))
    return change * enlarged(1 / (1 + (power / _MOST_POWER).clamp(max=1e6).square()), CELL)


def _without_drift(change: Tensor, views: Views) -> Tensor:
    """Keeps the adaptive merge's local means, which a network would pull towards usual colours.

    A shift beyond the noise that is left is a ghost that was removed, and stays.
    """
    side = 2 * _DRIFT_CELLS + 1
    drift = F.avg_pool2d(shrunk(change, CELL), side, 1, _DRIFT_CELLS, count_include_pad=False)
    noise = shrunk(views.deviation, CELL).square() * shrunk(views.left, CELL)
    return change - enlarged(drift / (1 + 4 * drift.square() / noise), CELL)
