"""Guesses of the black level and the white level, for files that state neither."""

import numpy as np

# Floats up to this have been scaled to a white of 1. Noise may pass that white.
HIGHEST_SCALED = 2.0

_DEPTHS = (10, 12, 14, 16, 20, 24, 32)
_USUAL_BLACKS = (0, 16, 32, 64, 128, 240, 256, 512, 1024, 2048, 4096)
# These are taken only where the picture's black areas show them.
_RARER_BLACKS = (60, 168, 200, 600, 800, 960, 3200, 3840)
_BLOCK, _BLOCKS_A_SIDE, _BINS = 16, 48, 12


def guess_white(highest: float) -> float:
    """The top of the smallest usual bit depth that holds this value."""
    return next((2.0**bits - 1 for bits in _DEPTHS if highest < 2**bits), 2 * highest)


def guess_black(frames: np.ndarray) -> float:
    """Of `(N, C, H, W)` sensor numbers. In doubt it errs low, since too high a level loses shadows.

    Black is no higher than the darkest area, and is that area if it has no colour. And since the
    variance of noise grows in a line with the light, black is no lower than that line's zero.
    """
    levels, variances = _levels_and_variances(frames[:: -(-len(frames) // 3)])
    if len(levels) < 4 * _BINS:
        return 0.0
    dark = levels.mean(1).argsort()[: max(len(levels) // 100, 4)]
    planes, deviation = np.median(levels[dark], 0), float(np.median(variances[dark])) ** 0.5
    darkest = float(planes.min()) + deviation / 8 + 0.5
    lowest = _level_of_no_noise(levels.ravel(), variances.ravel())
    if np.ptp(planes) < deviation / 2 + 1:
        nearest = max((x for x in _USUAL_BLACKS + _RARER_BLACKS if x <= darkest), default=0)
        if darkest - nearest < deviation + 1:
            return float(nearest)
    lowest = min(max(lowest, 0), darkest)
    between = (x for x in _USUAL_BLACKS if lowest - deviation / 2 <= x <= darkest)
    return float(min(between, default=int(lowest)))


def _level_of_no_noise(levels: np.ndarray, variances: np.ndarray) -> float:
    """By the line of Theil and Sen. Texture adds to the variance, and adds most in the light."""
    bins = np.array_split(levels.argsort()[: 2 * len(levels) // 3], _BINS)
    x = np.array([np.median(levels[each]) for each in bins])
    y = np.array([np.quantile(variances[each], 0.25) for each in bins])
    first, second = np.triu_indices(_BINS, 1)
    slope = float(np.median((y[second] - y[first]) / (x[second] - x[first] + 1e-9)))
    return float(np.median(x - y / slope)) if slope > 0 else 0.0


def _levels_and_variances(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(blocks, C)` means, and variances of the finest detail, of the blocks that hold noise."""
    side = min(_BLOCK, *frames.shape[2:])
    if side < 4:
        return np.empty(0), np.empty(0)
    down, across = (max(side // 2, length // _BLOCKS_A_SIDE) for length in frames.shape[2:])
    windows = np.lib.stride_tricks.sliding_window_view(frames, (side, side), (2, 3))
    blocks = np.moveaxis(windows[:, :, ::down, ::across], 1, 3).astype(np.float64)
    blocks = blocks.reshape(-1, *blocks.shape[3:])
    variances = np.square(np.diff(np.diff(blocks, 2, 2), 2, 3) / 6).mean((2, 3))
    noisy = (variances > 0).all(1)
    return blocks.mean((2, 3))[noisy], variances[noisy]
