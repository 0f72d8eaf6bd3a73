"""Frames of mixed exposures: how much light each had, and their scaling to the reference's."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.errors import warn

# All in stops. Tags within this of each other are one exposure, written with other rounding.
_SAME = 0.03
# The pixels overrule tags that differ by this, since "1/60 s" may be 1/64 s.
_IMPRECISE = 0.05
# They alone must show this much to make a bracket, or this much against tags that say "equal".
_UNTAGGED, _CONTRADICTED = 0.15, 0.4

_GRID = 32
_SAMPLED_ROWS = 384
_DARKEST = 1e-3
# Automatic exposure wanders by less than this many stops, and a bracket's steps are larger.
_DRIFT = 0.25
# Frames are weighed in the shadows, where noise shows.
_SHADOW = 0.02


class Exposure(NamedTuple):
    """Seconds, ISO speed and f-number. Each is None if the file does not give it."""

    time: float | None = None
    iso: float | None = None
    aperture: float | None = None


def relative_exposures(
    planes: np.ndarray,
    exposures: Sequence[Exposure],
    paths: Sequence[Path],
    saturation: float,
    developed: bool = False,
) -> np.ndarray:
    """`(N,)` brightness over the darkest frame's, exactly equal for frames exposed alike.

    Args:
        planes: `(N, H, W)`, the same plane of each frame.
        developed: They have a tone curve, so their brightness is not expected to follow the tags.
    """
    if len(planes) == 1:
        return np.ones(1)
    blocks = [_block_means(plane, saturation) for plane in planes]
    order = np.argsort(
        [np.nan_to_num(each, nan=saturation).mean() for each in blocks], kind="stable"
    )
    stops = np.zeros(len(planes))
    # Each exposure is compared with the next darker one, with which it shares the most range.
    groups = [order[0]]
    for index in order[1:]:
        equal = [each for each in groups if _stated(exposures[each], exposures[index]) == 0]
        anchor = (equal or groups)[-1]
        stated = _stated(exposures[anchor], exposures[index])
        measured = _measured(blocks[anchor], blocks[index])
        step = stated or 0.0
        tolerance = _UNTAGGED if stated is None else _IMPRECISE if stated else _CONTRADICTED
        if measured is not None and abs(measured - step) > tolerance:
            allowed = _CONTRADICTED + 0.5 * abs(step) * developed
            if stated is not None and abs(measured - stated) > allowed:
                warn(
                    f"{paths[index]} is {measured:+.1f} stops from {paths[anchor].name}, though "
                    f"their tags say {stated:+.1f}; the pixels are trusted"
                )
            step = measured if abs(measured) > _UNTAGGED else 0.0
        stops[index] = stops[anchor] + step
        if step:
            groups.append(index)
    return 2 ** (stops - stops.min())


def _stated(first: Exposure, second: Exposure) -> float | None:
    """Stops from one to the other by the tags that both have. None if these cannot tell."""
    stops = sum(
        power * math.log2(b / a)
        for a, b, power in zip(first, second, (1, 1, -2), strict=True)
        if a and b
    )
    if abs(stops) > _SAME:
        return stops if abs(stops) < 30 else None
    return 0.0 if first.time and second.time else None


def _block_means(plane: np.ndarray, saturation: float) -> np.ndarray:
    """Means of blocks large enough to hide noise and shake. NaN where a block clips."""
    plane = plane[:: max(1, len(plane) // _SAMPLED_ROWS)]
    down, across = (min(_GRID, max(1, side // 4)) for side in plane.shape)
    height, width = plane.shape[0] // down, plane.shape[1] // across
    blocks = plane[: down * height, : across * width].reshape(down, height, across, width)
    clipped = (blocks > 0.97 * saturation).sum((1, 3)) > 0.002 * height * width
    return np.where(clipped, np.nan, blocks.mean((1, 3), dtype=np.float64)).ravel()


def _measured(first: np.ndarray, second: np.ndarray) -> float | None:
    """Stops from one to the other, if one gain explains their dark and their bright blocks alike.

    Motion, another scene, a flash or a tone curve does not look like that.
    """
    usable = (first > _DARKEST) & (second > _DARKEST)
    if usable.sum() < 12:
        return None
    levels = np.log2([first[usable], second[usable]])
    brightness, ratios = levels.mean(0), levels[1] - levels[0]
    ratios = ratios[np.argsort(brightness)]
    low, high = np.percentile(brightness, [10, 90])
    middle = float(np.median(ratios))
    scatter = np.median(np.abs(ratios - middle))
    dark, bright = (np.median(half) for half in np.array_split(ratios, 2))
    contrast = high - low
    # In a flat scene, a gain cannot be told from another subject.
    if contrast < 0.15 or scatter > min(0.25, contrast / 6):
        return None
    if abs(bright - dark) > min(0.15, contrast / 8, 0.03 + abs(middle) / 12):
        return None
    # The uncertainty of the median must be small beside what is decided on it.
    return middle if 2 * scatter / math.sqrt(len(ratios)) < _IMPRECISE / 2 else None


def shortest_frames(brightness: np.ndarray) -> list[int]:
    """The frames that keep the most highlights, and so may be the reference."""
    return np.flatnonzero(brightness < 2**_DRIFT).tolist()


def effective_frames(count: int, bracket: Bracket | None, noise: Tensor) -> float:
    """How many frames like the reference would merge to the same noise, from its `(C, 2)`."""
    if bracket is None:
        return count
    shot, read = noise.cpu().double().mean(0).tolist()
    white, of_shot, of_read = (part.cpu().double() for part in bracket)
    variances = _SHADOW * shot * of_shot + read * of_read
    frames = float(((_SHADOW * shot + read) / variances)[white > _SHADOW].sum())
    return frames if 1 <= frames < math.inf else count


def shadow_variance(frames: Tensor, bracket: Bracket | None, noise: Tensor) -> float | None:
    """The noise of a bracket's longest frame, in the darkest quarter of the picture."""
    if bracket is None:
        return None
    longest, step = int(bracket.white.argmin()), max(1, min(frames.shape[2:]) // 64)
    level = frames[longest, :, ::step, ::step].quantile(0.25).clamp(min=0)
    shot, read = noise.mean(0)
    return float(shot * bracket.shot[longest] * level + read * bracket.read[longest])


def equalise(
    frames: Tensor,
    brightness: np.ndarray,
    reference: int,
    saturation: float,
    isos: Sequence[float | None],
    profiles: Sequence[Tensor | None],
) -> Bracket | None:
    """Scale `(N, C, H, W)` frames to the reference's exposure, in place.

    Returns:
        What then differs between them, or None if nothing does.
    """
    gains = brightness[reference] / brightness
    noise = np.ones((len(frames), 2))
    own, own_iso = profiles[reference], isos[reference]
    for index, (iso, profile) in enumerate(zip(isos, profiles, strict=True)):
        if gains[index] != 1:
            frames[index] *= gains[index]
        elif iso == own_iso:
            continue
        if iso and own_iso:
            noise[index] = iso / own_iso, (iso / own_iso) ** 2  # The paper's model.
        # Some writers give every frame one profile, whatever its ISO.
        if own is not None and profile is not None and not torch.equal(own, profile):
            ratios = (profile.mean(0) / own.mean(0)).numpy()
            noise[index] = np.where(np.isfinite(ratios) & (ratios > 0), ratios, noise[index])
    if (gains == 1).all() and np.allclose(noise, 1, rtol=0.1):
        return None
    fields = (gains * saturation, gains * noise[:, 0], gains**2 * noise[:, 1])
    return Bracket(*(torch.from_numpy(values.astype(np.float32)) for values in fields))
