"""What the repairs share."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.blocking import block_elements, spans

Frames = Sequence[Tensor]

# A Gaussian's deviation over the median of its absolute values.
_DEVIATION_PER_MEDIAN = 1.4826
# Pixels above this share of the saturation count as clipped.
CLIPPED = 0.99


def row_bands(image: Tensor) -> list[slice]:
    """Runs of rows of an `(..., H, W)` image. Shorter ones would leave the threads waiting."""
    rows = image.shape[-2]
    return spans(rows, block_elements(image) * rows // image.numel())


def mean_frame(frames: Frames) -> Tensor:
    """The mean without alignment, in which the scene may blur but the sensor's faults do not."""
    mean = torch.empty_like(frames[0])
    for rows in row_bands(mean):
        total = mean[:, rows].copy_(frames[0][:, rows])
        for frame in frames[1:]:
            total += frame[:, rows]
        total /= len(frames)
    return mean


def sample(image: Tensor, side: int = 256) -> Tensor:
    """Evenly spread pixels of an `(..., H, W)` image, at least `side` along each of its sides."""
    step = max(1, min(image.shape[-2:]) // side)
    return image[..., ::step, ::step]


def smooth_part(planes: Tensor) -> Tensor:
    """`(C, H, W)` planes without what is finer than some 16 pixels."""
    side = min(16, *planes.shape[1:])
    return functional.interpolate(
        block_means(planes, side, side)[None], planes.shape[1:], mode="bilinear"
    )[0]


def robust_deviation(values: Tensor, dim: int = -1) -> Tensor:
    """The standard deviation about 0, whatever a minority of the values may be."""
    return _DEVIATION_PER_MEDIAN * values.abs().median(dim).values


def correct(
    frame: Tensor, saturation: float, *, offset: Tensor | None = None, gain: Tensor | None = None
) -> None:
    """Take an offset or a gain out of a frame. What clipped stays, or it would finish coloured."""
    for rows in row_bands(frame):
        part = fixed = frame[:, rows]
        if offset is not None:
            fixed = fixed - offset.expand_as(frame)[:, rows]
        if gain is not None:
            fixed = fixed / gain.expand_as(frame)[:, rows]
        torch.where(part < CLIPPED * saturation, fixed.clamp(max=saturation), part, out=part)
