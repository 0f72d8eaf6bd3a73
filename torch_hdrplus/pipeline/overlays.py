"""Colours laid over a picture, which show what the merge did at each place."""

import math
from enum import Enum
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.geometry import Box, orient
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.finishing.luma import split_luma
from torch_hdrplus.merging.details import Details
from torch_hdrplus.pipeline.diagnostics import motion_colours
from torch_hdrplus.sensor.noise.model import pixel_noise

_OPACITY = 0.7
_KEY_STEPS = 9


class Kind(str, Enum):
    motion = "motion"
    share = "share"
    noise = "noise"


class Overlay(NamedTuple):
    """What to show, and of which frame. None stands for all but the reference."""

    kind: Kind
    frame: int | None = None


class Key(NamedTuple):
    """What an overlay's colours mean.

    Attributes:
        colours: `(3, K)`, evenly spaced from 0 to `top`. For motion they go round the upright
            picture clockwise from the right, and are those of a motion of `top` pixels.
    """

    colours: Tensor
    top: float


class Explanation(NamedTuple):
    """What an overlay shows, for a box of the planes. The motion needs no merge, and the rest do.

    Attributes:
        motion, shares: As in `Details`.
        noise: `(H, W)` deviation that is left, over that of the reference.
    """

    box: Box
    tile: int
    motion: Tensor
    shares: Tensor = torch.empty(0)
    noise: Tensor = torch.empty(0)


def explain_merge(details: Details, burst: Burst, box: Box, tile: int) -> Explanation:
    before = pixel_noise(burst.noise, details.merged).sum(0)
    noise = (details.variance.sum(0) / before.clamp(min=1e-20)).sqrt()
    return Explanation(box, tile, details.motion.cpu(), details.weights.cpu(), noise.cpu())


def make_key(overlay: Overlay, burst: Burst, motion: Tensor) -> Key:
    """One scale for the whole burst, so that places and frames can be compared."""
    if overlay.kind is Kind.motion:
        longest = _upright(motion.cpu().float(), burst).norm(dim=-1).amax(0)
        # A few wild tiles must not wash out the rest.
        top = float(np.quantile(longest, 0.9))
        angles = torch.linspace(0, 2 * torch.pi, _KEY_STEPS + 4)
        round_the_clock = torch.stack([angles.sin(), angles.cos()], -1)
        return Key(motion_colours(round_the_clock[None])[:, 0], max(math.ceil(top), 1))
    top = 1.0
    if overlay.kind is Kind.share and overlay.frame not in (None, burst.reference):
        top = min(2 / len(burst.frames), 1)
    return Key(_ramp(torch.linspace(0, 1, _KEY_STEPS)), top)


def paint(
    picture: Tensor, shown: Box, overlay: Overlay, key: Key, facts: Explanation, burst: Burst
) -> Tensor:
    """The overlay on a grey copy of an upright picture, which shows `shown` at any scale."""
    orientation, period = burst.metadata.orientation, period_of(burst.metadata.pattern)
    # Turning a shape twice gives it back.
    counts = orient(picture, orientation).shape[1:]
    y, x = (
        (shown[axis] + (torch.arange(count) + 0.5) * (shown[2 + axis] / count)) / period[axis]
        - facts.box[axis]
        for axis, count in enumerate(counts)
    )
    if overlay.kind is Kind.noise:
        colours = _ramp(facts.noise[y.long()[:, None], x.long()])
    else:
        rows, columns = ((each / (facts.tile // 2)).round().long() for each in (y, x))
        colours = _of_tiles(overlay, key, facts, burst)[:, rows[:, None], columns]
    return torch.lerp(split_luma(picture)[0], orient(colours, orientation), _OPACITY)


def _of_tiles(overlay: Overlay, key: Key, facts: Explanation, burst: Burst) -> Tensor:
    if overlay.kind is Kind.share:
        others = 1 - facts.shares[burst.reference]
        return _ramp((others if overlay.frame is None else facts.shares[overlay.frame]) / key.top)
    motion = _upright(facts.motion, burst)
    if overlay.frame is not None:
        return motion_colours(motion[overlay.frame] / key.top)
    longest = motion.norm(dim=-1, keepdim=True).argmax(0, keepdim=True)
    return motion_colours(motion.take_along_dim(longest, 0)[0] / key.top)


def _upright(motion: Tensor, burst: Burst) -> Tensor:
    """(dy, dx) in pixels of a plane, to those in pixels of the upright picture."""
    corners = torch.tensor([[[0.0, 0], [1, 1]], [[0, 1], [0, 1]]])
    turned = orient(corners, burst.metadata.orientation)
    axes = torch.stack([turned[:, 1, 0], turned[:, 0, 1]], 1) - turned[:, 0, :1]
    return (motion * torch.tensor(period_of(burst.metadata.pattern))) @ axes


def _ramp(values: Tensor) -> Tensor:
    """`(...)` values from 0 to 1, as `(3, ...)` colours from dark violet to yellow."""
    table = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[None], cv2.COLORMAP_VIRIDIS)
    colours = torch.from_numpy(table[0]).flip(1).T / 255
    return colours[:, (values.nan_to_num().clamp(0, 1) * 255).round().long()]
