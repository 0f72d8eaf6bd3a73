"""Lay another program's merge on the pixels of its reference frame.

Google's results can have wider margins than their frames, or be cut from them by digital zoom,
and their Bayer tag can be wrong. So only the pixels are trusted: both are taken as mosaics, and
the offset is the one at which they agree.
"""

from dataclasses import replace
from itertools import product

import cv2
import numpy as np
import torch
from torch.nn.functional import avg_pool2d

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, join_planes, split_planes
from torch_hdrplus.learning.example import Example

# The result's pixel (y + dy, x + dx) is the frame's pixel (y, x).
_Offset = tuple[int, ...]

# How far, in pixels, the two may slide beyond what their difference in size explains.
_SLACK = 16
_PATCH = 128
_PATCH_CENTRES = ((0.5, 0.5), (0.2, 0.25), (0.8, 0.75))
_SMALLEST = 32
_MISFIT_SAMPLES = 200_000
_BLOCK = 8
# Another frame must fit this much better before the stated reference is disbelieved.
_BETTER_FRAME = 0.85


def lay_on_reference(burst: Burst, merged: Burst, reference: int | None) -> Example:
    """Find where the one frame of `merged` lies on a Bayer burst, and make it the target.

    Args:
        burst: The frames.
        merged: The other program's result.
        reference: The frame that the result is said to be based on, or None to find that out.

    Raises:
        ReadError: The two cannot be reconciled. It gives the reason.
    """
    theirs, ours = _mosaic(merged, 0), _mosaic(burst, reference or 0)
    if min(*theirs.shape, *ours.shape) < _SMALLEST:
        raise ReadError(f"the result or the frames are under {_SMALLEST} pixels on a side")
    offsets, fits = _likely_offsets(ours, theirs), []
    for frame in range(len(burst.frames)):
        ours = _mosaic(burst, frame)
        if reference is None and frame:
            offsets = _likely_offsets(ours, theirs)
        fits.append(min((_misfit(ours, theirs, offset), offset) for offset in offsets))
    best = fits.index(min(fits))
    if reference is None:
        reference = best
    # A longer exposure has less noise, so it may fit better without being the reference.
    if burst.bracket is None and fits[best][0] < _BETTER_FRAME * fits[reference][0]:
        rival = _laid_on(replace(burst, reference=best), theirs, fits[best][1])
        if _same_picture(rival):
            raise ReadError(f"the result is based on frame {best}, not {reference} as stated")
    example = _laid_on(replace(burst, reference=reference), theirs, fits[reference][1])
    if not _same_picture(example):
        raise ReadError(
            f"the result ({theirs.shape[1]} x {theirs.shape[0]}) does not show the reference "
            f"frame ({ours.shape[1]} x {ours.shape[0]}) at any offset: its scene, scale or "
            "levels differ"
        )
    return example


def _mosaic(burst: Burst, frame: int) -> np.ndarray:
    if burst.metadata.pattern not in BAYER_PATTERNS:
        raise ReadError("the frames and the result are not both Bayer mosaics")
    return join_planes(burst.frames[frame], burst.metadata.pattern, burst.metadata.size).numpy()


def _overlap(
    ours: np.ndarray, theirs: np.ndarray, offset: _Offset
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The pixels that the two share, as an index into each."""
    spans = [
        (max(0, -shift), min(mine, other - shift), shift)
        for mine, other, shift in zip(ours.shape, theirs.shape, offset, strict=True)
    ]
    return (
        tuple(slice(start, stop) for start, stop, _ in spans),
        tuple(slice(start + shift, stop + shift) for start, stop, shift in spans),
    )


def _misfit(ours: np.ndarray, theirs: np.ndarray, offset: _Offset) -> float:
    """A typical difference, to which ghosts and masked rows add little."""
    mine, other = _overlap(ours, theirs, offset)
    step = ours[mine].size // _MISFIT_SAMPLES | 1  # odd, to meet both kinds of row
    return float(np.sqrt(np.abs(ours[mine][::step] - theirs[other][::step])).mean()) ** 2


def _detail(mosaic: np.ndarray) -> np.ndarray:
    """Each pixel less the mean of its four nearest of one colour: edges and noise, no pattern."""
    taps = np.zeros((5, 5), np.float32)
    taps[2, ::2] = taps[::2, 2] = -0.25
    taps[2, 2] = 1
    return cv2.filter2D(mosaic, -1, taps)


def _likely_offsets(ours: np.ndarray, theirs: np.ndarray) -> set[_Offset]:
    """Offsets that put a margin on one side or both, and those at which patches correlate best."""
    spare = np.subtract(theirs.shape, ours.shape)
    offsets = set(product(*({0, int(extra) // 2, int(extra)} for extra in spare)))
    shared = np.minimum(ours.shape, theirs.shape)
    side = np.minimum(shared // 2, _PATCH)
    reach = np.minimum(shared // 8, _SLACK)
    for centre in _PATCH_CENTRES:
        corner = (np.multiply(centre, shared - side)).astype(int) + np.maximum(spare, 0) // 2
        start = np.maximum(corner - np.maximum(spare, 0) - reach, 0)
        stop = corner + side - np.minimum(spare, 0) + reach
        patch = theirs[corner[0] :, corner[1] :][: side[0], : side[1]]
        area = ours[start[0] : stop[0], start[1] : stop[1]]
        if (area.shape < side).any():
            continue
        likeness = cv2.matchTemplate(_detail(area), _detail(patch), cv2.TM_CCORR_NORMED)
        dy, dx = corner - start - np.unravel_index(likeness.argmax(), likeness.shape)
        offsets.add((int(dy), int(dx)))
    return offsets


def _laid_on(burst: Burst, theirs: np.ndarray, offset: _Offset) -> Example:
    """The example whose target is `theirs`, split into planes by the reference's pattern."""
    assert burst.metadata.pattern is not None
    canvas = _mosaic(burst, burst.reference)
    mine, other = _overlap(canvas, theirs, offset)
    spans = []
    for axis, span in enumerate(mine):
        lead, trail = _masked_lines(canvas[mine], theirs[other], axis)
        spans.append(((span.start + lead + 1) // 2, (span.stop - trail) // 2))
    (top, bottom), (left, right) = spans
    canvas[mine] = theirs[other]
    known = np.s_[:, top:bottom, left:right]
    target = burst.frames[burst.reference].clone()
    target[known] = split_planes(torch.from_numpy(canvas), burst.metadata.pattern)[known]
    valid = (top, left, bottom - top, right - left)
    whole = valid[2:] == target.shape[1:]
    return Example(burst=burst, target=target, valid=None if whole else valid)


def _masked_lines(ours: np.ndarray, theirs: np.ndarray, axis: int) -> tuple[int, int]:
    """How many rows (axis 0) or columns at each end are black in one of the two alone."""
    mine, other = ours.mean(1 - axis), theirs.mean(1 - axis)
    gap = np.abs(mine - other)
    masked = gap > 0.5 * np.maximum(mine, other) + 5 * np.median(gap)
    ends = (end[: len(end) // 4] for end in (masked, masked[::-1]))
    lead, trail = (int(np.cumprod(end).sum()) for end in ends)
    return lead, trail


def _same_picture(example: Example) -> bool:
    """Whether the target keeps the reference's local means in every plane, as any merge does."""
    assert example.target is not None
    ours = example.known(example.burst.frames[example.burst.reference])
    if min(ours.shape[1:]) < _BLOCK:
        return False
    difference = example.known(example.target) - ours
    means = avg_pool2d(ours, _BLOCK).flatten(1)
    error = avg_pool2d(difference, _BLOCK).abs().mean((1, 2))
    from_noise = 2 * difference.abs().mean((1, 2)) / _BLOCK
    from_levels = torch.minimum(0.05 * means.mean(1), 0.3 * means.std(1, correction=0)) + 5e-4
    return bool((error <= from_noise + from_levels).all())
