"""The level at which a sensor clips, for files whose white level is too high."""

import numpy as np

_SAMPLES = 1 << 17
_LOWEST = 0.5
# Clipped values scatter by a few sensor numbers on some cameras.
_PLATEAU = 0.002
# Planes that clip at one sensor number differ by this much after their own black levels.
_BETWEEN_PLANES = 0.02


def clipping_level(planes: np.ndarray, stated: float) -> float:
    """`stated`, unless the brightest values of `(C, H, W)` planes pile up below it."""
    step = max(1, round((planes[0].size / _SAMPLES) ** 0.5))
    sampled = [np.ascontiguousarray(plane[::step, ::step]) for plane in planes]
    tops = [_top(plane) for plane in sampled]
    highest = max(tops)
    if not _LOWEST * stated < highest < (1 - _PLATEAU) * stated:
        return stated
    levels = [
        _plateau(plane, top)
        for plane, top in zip(sampled, tops, strict=True)
        if top > highest - _BETWEEN_PLANES
    ]
    return min(filter(None, levels), default=stated)


def _top(plane: np.ndarray) -> float:
    """The highest value, but for a few hot pixels."""
    rank = max(0, plane.size - 1 - max(3, plane.size // 10_000))
    return float(np.partition(plane.ravel(), rank)[rank])


def _plateau(plane: np.ndarray, top: float) -> float | None:
    on = plane > top - _PLATEAU
    beneath = (plane > top - 5 * _PLATEAU).sum() - on.sum()
    # Four times the width below holds more than the top does, unless something stopped there.
    if on.sum() < max(16, plane.size // 2000, 2 * beneath) or on.mean() > 0.95:
        return None
    # Only beside noise is a flat area a sign of clipping. A drawn chart is flat everywhere.
    elsewhere = ~(on[:, 1:] | on[:, :-1])
    if (np.diff(plane) != 0)[elsewhere].sum() <= 0.3 * elsewhere.sum():
        return None
    return float(np.percentile(plane[on], 10, method="lower"))
