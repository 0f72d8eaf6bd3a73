"""Dark frames: what the sensor records with no light, to be taken from every frame."""

from collections.abc import Iterable
from typing import NamedTuple

from torch import Tensor

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.sensor.repair.filling import fill
from torch_hdrplus.sensor.repair.tools import Frames, correct, robust_deviation, sample, smooth_part

# An offset of this many deviations is a hot pixel, and no part of the noise.
_OUTLIER = 4.0
# A pixel that fills this share of its range in the dark is too noisy, and clips too soon, to use.
_UNUSABLE = 0.25


class Dark(NamedTuple):
    """The `(C, H, W)` offsets that some dark frames show, and the variance of their error."""

    offsets: Tensor
    error: float


def combine_darks(darks: Iterable[Tensor], read: float | None) -> Dark:
    """The best guess of the offsets. The frames come one by one, so that many need no more memory.

    Their mean is noisy, too. So its finest part counts only as far as it exceeds that noise, and a
    few darks from a clean sensor do no harm.

    Args:
        read: The variance at black, if it is known. Only a single frame needs it.
    """
    frames = iter(darks)
    mean, count = next(frames).clone(), 1
    for count, frame in enumerate(frames, 2):
        if count == 2:
            read = _variance(frame - mean) / 2
        mean.lerp_(frame, 1 / count)
    # A hot pixel would leave a bump in the smooth part, and a line in its row's and column's means.
    smooth = smooth_part(mean)
    hot = mean - smooth > _OUTLIER * _variance(mean - smooth) ** 0.5
    fine = smooth.where(hot, mean)
    fine -= smooth_part(fine)
    for dim in (1, 2):
        fine -= fine.mean(dim, keepdim=True)
    total = _variance(fine)
    noise = total / 2 if read is None else read / count
    kept = max(0.0, 1 - noise / total) if total else 1.0
    fine.masked_fill_(hot, 0).masked_fill_(fine.abs() > _OUTLIER * total**0.5, 0)
    return Dark(mean.sub_(fine, alpha=1 - kept), kept * noise if total else 0.0)


def _variance(image: Tensor) -> float:
    """Without the hot pixels. A median would not do, since the values are few whole numbers."""
    values = sample(image).flatten()
    values = values - values.median()
    limit = 5 * robust_deviation(values).maximum(values.abs().mean())
    return float(values[values.abs() <= limit].var(correction=0))


def shows_light(dark: Tensor, frame: Tensor, metadata: Metadata) -> bool:
    """Whether a `(C, H, W)` dark was exposed to light, given a frame of the burst."""
    levels, lit = (sample(each).flatten(1).mean(1) for each in (dark, frame))
    level, colours = float(levels.mean()), colours_of_planes(metadata)
    # Dark current does not pass through the colour filter, shows no scene, and is in the burst too.
    coloured = len(set(colours)) > 1 and levels.amax() - levels.amin() > 0.25 * level + 0.003
    blocks = block_means(dark[0], *(max(1, side // 8) for side in dark.shape[1:]))
    varied = blocks.quantile(0.75) - blocks.quantile(0.25) > 0.02
    return bool(coloured or varied or level > min(0.25, 1.2 * float(lit.mean()) + 0.005))


def subtract_dark(frames: Frames, dark: Dark, metadata: Metadata) -> None:
    """From `(C, H, W)` frames, in place."""
    for frame in frames:
        correct(frame, metadata.saturation, offset=dark.offsets)
    unusable = (dark.offsets > _UNUSABLE * metadata.saturation).nonzero().T
    if unusable.numel():
        fill(frames, unusable, metadata.pattern)
