"""The Bayer layout that the pixels show, for files whose tag is wrong."""

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, QUAD_BAYER_PATTERNS, Pattern, plane_sites

# Pixels of a row that are averaged, so that noise and fine detail do not hide a colour.
_RUN = 32
_PARTS = 4


def likelier_pattern(planes: np.ndarray, metadata: Metadata) -> str | None:
    """The name of another Bayer or quad Bayer pattern, if the planes clearly show that one."""
    pattern, gains = metadata.pattern, metadata.white_balance
    if pattern is None or pattern not in BAYER_PATTERNS or gains is None:
        return None
    gain = dict(zip(metadata.colours, gains, strict=True))
    return _quad_pattern(planes, pattern, gain) or _shifted_pattern(planes, pattern, gain)


def _quad_pattern(planes: np.ndarray, pattern: Pattern, gain: dict[str, float]) -> str | None:
    """If sites that should share a colour differ, and blocks of 2 x 2 are alike instead."""
    run = min(_RUN // 4, planes.shape[1] // 2)
    if not run or planes.shape[2] < _RUN:
        return None
    height, width = planes.shape[1] // (2 * run), planes.shape[2] // _RUN
    cells = planes[:, : height * 2 * run, : width * _RUN].reshape(4, height, run, 2, width, -1, 2)
    # For each plane, the means of its even and odd rows and columns in blocks across the frame.
    means = cells[:, :: max(1, height // 16)].mean(2).mean(4).transpose(0, 2, 4, 1, 3)
    sites = np.empty((4, 4, means[0, 0, 0].size), np.float32)
    for (y, x), plane in zip(plane_sites(pattern), means, strict=True):
        sites[y::2, x::2] = plane.reshape(2, 2, -1)
    # In low light, only the means of large parts of the frame rise above the noise.
    parts = np.array_split(sites, min(_PARTS, sites.shape[2]), axis=2)
    pooled = np.stack([part.mean(2) for part in parts], 2)
    return _best_quad(sites, pattern, gain) or _best_quad(pooled, pattern, gain)


def _best_quad(sites: np.ndarray, pattern: Pattern, gain: dict[str, float]) -> str | None:
    """From the `(4, 4, blocks)` means of each site, if one fits them far better than Bayer."""

    def spread(candidate: Pattern) -> float:
        letters = np.array([list(row) for row in candidate])
        groups = [sites[letters == colour] for colour in "RGB"]
        return float(np.concatenate([np.abs(each - each.mean(0)) for each in groups]).mean())

    # Red and blue can change places, so the best fit comes twice.
    best = sorted(QUAD_BAYER_PATTERNS, key=spread)[:2]
    repeats = sites.reshape(2, 2, 2, 2, -1)
    as_bayer = np.abs(repeats - repeats.mean((0, 2), keepdims=True)).mean()
    if as_bayer < max(2.5 * spread(best[0]), 0.02 * sites.mean(), 2e-4):
        return None
    doubled = tuple("".join(letter * 2 for letter in row) for row in pattern for _ in range(2))
    if doubled in best:
        return "".join(doubled)
    letters = np.array([list(row) for row in best[0]])
    red_is_weaker = sites[letters == "R"].mean() < sites[letters == "B"].mean()
    return "".join(best[0] if red_is_weaker == (gain["R"] > gain["B"]) else best[1])


def _shifted_pattern(planes: np.ndarray, pattern: Pattern, gain: dict[str, float]) -> str | None:
    """If the planes named red and blue are the two greens."""
    rows = planes[:, :: max(1, planes.shape[1] // 64)]
    width = rows.shape[2] // _RUN * _RUN
    if not width:
        return None
    red, green_r, green_b, blue = rows[..., :width].reshape(4, -1, _RUN).mean(2)
    apart = np.abs(green_r - green_b).mean()
    if apart < max(4 * np.abs(red - blue).mean(), 0.05 * green_r.mean(), 1e-3):
        return None
    # The pattern is a column or a row off. Red is the plane that the gains then balance better.
    column_off = (green_r.mean() < green_b.mean()) == (gain["R"] > gain["B"])
    return "".join([row[::-1] for row in pattern] if column_off else pattern[::-1])
