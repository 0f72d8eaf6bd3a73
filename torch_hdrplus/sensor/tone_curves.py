"""Brackets of finished pictures. Their tone curve keeps them from differing by a mere gain."""

import numpy as np
import torch
from torch import Tensor

_QUANTILES, _SAMPLED_SIDE, _BLOCK = 64, 256, 4
# A picture's values are matched from this level, below which rounding rules, up to the next.
_BLACK, _CLIPPED = 5e-4, 0.9
_KNOTS = 1024


def match_tones(frames: Tensor, brightness: np.ndarray, reference: int) -> float:
    """Bend `(N, C, H, W)` frames in place, until each is the reference times its brightness.

    A tone curve keeps the order of the levels. So the levels at which two exposures have the same
    share of their pixels below them show the same light, however the camera moved.

    Returns:
        The gain that makes the reference as bright as the bracket's middle exposure.
    """
    if brightness.max() < 1.4 * brightness.min():
        return 1.0
    levels = [_quantiles(frame) for frame in frames]
    own = levels[reference]
    for frame, theirs, gain in zip(frames, levels, brightness / brightness[reference], strict=True):
        shared = (np.minimum(own, theirs) > _BLACK) & (np.maximum(own, theirs) < _CLIPPED)
        if gain != 1 and shared.sum() >= _QUANTILES // 8:
            _bend(frame, theirs[shared], gain * own[shared])
    # Of an even number of exposures, the middle lies between two.
    exposures = [int(np.argmax(brightness == each)) for each in np.unique(brightness)]
    middle = exposures[(len(exposures) - 1) // 2], exposures[len(exposures) // 2]
    tones = np.mean([np.log(levels[at] + _BLACK) for at in middle], 0) - np.log(own + _BLACK)
    return max(float(np.exp(np.median(tones))), 1.0)


def _quantiles(frame: Tensor) -> np.ndarray:
    """Of small blocks' means, since noise would widen the spread of a short exposure's pixels."""
    step = max(min(frame.shape[1:]) // _SAMPLED_SIDE, 1)
    block = min(_BLOCK, *frame.shape[1:])
    means = torch.nn.functional.avg_pool2d(frame, block, max(block, step))
    return np.quantile(means.numpy(), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)


def _bend(frame: Tensor, levels: np.ndarray, wanted: np.ndarray) -> None:
    """Take `levels` to `wanted`. Black stays, and so does white, by which clipping is known."""
    usable = wanted < _CLIPPED
    if not usable.any():
        return
    knots = np.linspace(0, 1, _KNOTS + 1) ** 2
    curve = np.interp(knots, [0, *levels[usable], 1], [0, *wanted[usable], 1])
    table = torch.from_numpy(curve).to(frame)
    for plane in frame:
        place = plane.clamp(0, 1).sqrt() * _KNOTS
        index = place.long().clamp(max=_KNOTS - 1)
        bent = table[index].lerp(table[index + 1], place - index)
        plane.copy_(torch.where((plane > 0) & (plane < 1), bent, plane))
