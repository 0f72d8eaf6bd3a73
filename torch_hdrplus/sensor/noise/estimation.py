"""The noise curve, variance = shot * x + read, measured on the frames themselves.

`sampling.py` picks tiles, `measuring.py` gives each a level and a variance, and
`fitting.py` draws the curve. No shape depends on the data: what does not count is masked.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.blocking import batch_spans, block_elements, joined
from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.checks import check_frames
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.frame_order import FrameOrder, Reference, frame_order
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.sensor.noise.fitting import Curve, fit_curve, usable_samples
from torch_hdrplus.sensor.noise.measuring import (
    Samples,
    clipping_levels,
    compare_tiles,
    finest_detail,
)
from torch_hdrplus.sensor.noise.sampling import (
    SMALLEST_SIDE,
    USUAL_SIDE,
    Sampling,
    aligned_pairs,
    cut_squares,
    nearest_frames,
    plan_sampling,
    sample_corners,
)

# About how many times as large as a pair of tiles its regressors are.
_REGRESSORS_PER_PAIR = 4


class NoiseEstimate(NamedTuple):
    """What `estimate_noise` returns.

    Attributes:
        noise: `(..., C, 2)` (shot, read), finite and above 0, as the model takes them.
        reliable: `(...)` bool. True where the differences between frames agree with the curve at
            enough levels. Otherwise the noise is rough, and more often too high than too low.
    """

    noise: Tensor
    reliable: Tensor


def estimate_noise(
    frames: Tensor, reference: int | Tensor = 0, *, mask: Tensor | None = None
) -> NoiseEstimate:
    """Measure variance = shot * x + read on the differences between a burst's aligned frames.

    Motion, flicker, and clipping at black and white are allowed for, and tiles that hold a NaN or
    an infinity are left out. The curve holds for the levels that the frames show: on a flat crop,
    its split into shot and read is a guess. A single frame is measured on its finest detail, which
    is never called reliable. Frames that show no noise get 1e-14. There is no gradient.

    Args:
        frames: `(..., N, C, H, W)`, linear and exposed alike, with planes of 8 x 8 pixels or more.
        reference: The frame that its neighbours in the burst are compared with, or a `(...)` tensor
            with one for each burst.
        mask: Bool `(..., N)`. False marks padding, whose values have no effect.

    Returns:
        The noise of each burst, and whether it is reliable, on the device of the frames.

    Examples:
        >>> frames = torch.linspace(0.2, 0.8, 128) + 0.05 * torch.randn(2, 8, 3, 128, 128)
        >>> noise, reliable = estimate_noise(frames)
        >>> noise.shape, reliable
        (torch.Size([2, 3, 2]), tensor([True, True]))
        >>> shot, read = noise[0, 0]
        >>> print(f"{(shot * 0.5 + read).sqrt():.2f}")
        0.05
    """
    curve = measure_curve(frames, reference, mask)
    return NoiseEstimate(curve.noise, curve.reliable)


def estimate_file_noise(
    frames: Tensor, reference: int, metadata: Metadata
) -> tuple[Tensor | None, bool]:
    """The `(C, 2)` noise of a file's frames, or None if they show none, and if it is reliable."""
    if min(frames.shape[-2:]) < USUAL_SIDE:
        return None, False
    noise, reliable, measured = measure_curve(
        frames, reference, saturation=metadata.saturation, developed=metadata.developed
    )
    return noise if measured else None, bool(reliable)


def measure_curve(
    frames: Tensor,
    reference: Reference = 0,
    mask: Tensor | None = None,
    *,
    saturation: float | None = None,
    developed: bool = False,
) -> Curve:
    """`estimate_noise`, with what a file says of its frames.

    Args:
        frames, reference, mask: As in `estimate_noise`.
        saturation: The level at which the sensor clips, if it is known.
        developed: The frames were finished pictures, whose noise is uneven and not white.
    """
    check_frames(frames)
    planes, height, width = frames.shape[-3:]
    if min(height, width) < SMALLEST_SIDE:
        raise ArgumentError(
            f"planes of {height} x {width} pixels are too small to show their noise; "
            f"they need {SMALLEST_SIDE} x {SMALLEST_SIDE} or more"
        )
    order, sampling = frame_order(frames, reference, mask), plan_sampling(planes, height, width)
    bursts = frames.detach().reshape(-1, *frames.shape[-4:])
    pixels = 2 * sampling.partners * sampling.tiles * planes * sampling.tile**2
    curves = []
    with without_autocast(bursts):
        for run in batch_spans(len(bursts), 4 * block_elements(bursts) // pixels):
            part = FrameOrder(order.reference, *(x if x is None else x[run] for x in order[1:]))
            curves.append(_measure(bursts[run], part, sampling, saturation, developed))
    noise, reliable, measured = (joined(parts) for parts in zip(*curves, strict=True))
    leading = frames.shape[:-4]
    return Curve(noise.view(*leading, planes, 2), reliable.view(leading), measured.view(leading))


def _measure(
    bursts: Tensor, order: FrameOrder, sampling: Sampling, saturation: float | None, developed: bool
) -> Curve:
    near = nearest_frames(bursts, order, sampling.partners)
    corners = sample_corners(near.frames[:, near.reference], sampling)
    tiles = cut_squares(near.frames, near.reference, corners, sampling.tile)
    limits = clipping_levels(tiles, saturation)
    samples = _in_blocks(finest_detail, tiles, limits)
    compared = torch.zeros_like(corners[:, 0, 0], dtype=torch.bool)
    if bursts.shape[1] > 1:
        pairs, exists = aligned_pairs(near, corners, sampling)
        compare = partial(compare_tiles, border=sampling.border, developed=developed)
        between = _in_blocks(compare, pairs, limits)
        between.variance.masked_fill_(~exists[..., None], 0)
        compared = usable_samples(between).flatten(1).any(1)
        # The reference alone has to do where the other frames are padding, or copies of it.
        # A variance of 0 says nothing.
        rest = (0, 0, 0, pairs.shape[1] - tiles.shape[1])
        samples = Samples(
            *(
                torch.where(compared[:, None, None], two, functional.pad(one, rest))
                for one, two in zip(samples, between, strict=True)
            )
        )
    curve = fit_curve(samples, developed)
    return curve._replace(reliable=curve.reliable & compared)


def _in_blocks(
    measure: Callable[[Tensor, Tensor], Samples], tiles: Tensor, limits: Tensor
) -> Samples:
    """Measure `(B, K, C, ...)` tiles, a few at a time, within their bursts' `(B, C, 2)` limits."""
    batch, count = tiles.shape[:2]
    tiles, limits = tiles.flatten(0, 1), limits[:, None].expand(-1, count, -1, -1).flatten(0, 1)
    longest = block_elements(tiles) // (_REGRESSORS_PER_PAIR * tiles[0].numel())
    blocks = [measure(tiles[run], limits[run]) for run in batch_spans(len(tiles), longest)]
    return Samples(
        *(joined(each).unflatten(0, (batch, count)) for each in zip(*blocks, strict=True))
    )
