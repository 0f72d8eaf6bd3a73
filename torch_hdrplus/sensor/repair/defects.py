"""Hot, dead and stuck pixels.

A faulty pixel jumps out of its own colour by far more than the texture around it does. It does so
in every frame, unlike a glint that moves. And it does so alone, unlike a star, whose light the lens
spreads over the neighbours of every colour: their glow.
"""

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import spans
from torch_hdrplus.core.mosaic import Pattern
from torch_hdrplus.sensor.repair.neighbours import around, cross, square
from torch_hdrplus.sensor.repair.proofs import glow_together, points_of_the_scene
from torch_hdrplus.sensor.repair.suspects import SUSPECT, find_suspects, jump_of
from torch_hdrplus.sensor.repair.tools import CLIPPED, Frames

# In deviations of the surroundings, noise and texture together: the jump of a likely, a clear and a
# certain fault. No light, and no noise, each raise the score.
_LIKELY, _CLEAR, _CERTAIN = 7.0, 14.0, 40.0
_BLIND, _STUCK = 1.6, 3.0
# Gaussian noise's deviation over the mean of its jumps.
_PER_MEAN = 1.5
# The sharpest lens lifts the neighbours of a point by more than this share of its jump, in sum.
_GLOW = 0.2
# A light of one colour shows in few neighbours, but a fault lifts none by as much as this.
_LEAST_GLOW = 0.03
# No sensor has this share of faults in a region of this side, so such points are texture.
_CROWDED, _REGION = 0.03, 32
# With more than this share of faults in all, three or four of them meet by chance.
_CLUSTERING = 2e-3
_WINDOW, _BATCH = 5, 1 << 13


def find_defects(
    frames: Frames, mean: Tensor, pattern: Pattern | None, saturation: float
) -> Tensor:
    """`(3, K)` plane, row and column of each faulty pixel."""
    jumps, suspects = find_suspects(mean, 1 if pattern else 2)
    rivals = _rivals(mean, jumps, suspects, pattern)
    for partners in (1, 3):
        places = suspects[:, rivals <= partners]
        places = places[:, _persists(frames, places, pattern)]
        places = places[:, _can_be_judged(mean, places, pattern, saturation, len(frames))]
        places = _faulty(mean, jumps, places, pattern, partners, _is_stuck(frames, places))
        if places.shape[1] < _CLUSTERING * mean.numel():
            break
    if not places.numel():
        return places
    return places[:, _is_stuck(frames, places) | ~points_of_the_scene(jumps, places, pattern)]


def _rivals(mean: Tensor, jumps: Tensor, places: Tensor, pattern: Pattern | None) -> Tensor:
    """How many of the eight nearest pixels of the plane come within half the jump."""
    nine = around(places, square(1, mean) * (1 if pattern else 2), mean.shape)
    values = mean.take(nine)
    return ((values[:, :1] - values[:, 1:]) / jumps.take(nine[:, :1]) < 0.5).sum(1)


def _can_be_judged(
    mean: Tensor, places: Tensor, pattern: Pattern | None, saturation: float, count: int
) -> Tensor:
    """Beside clipped pixels no glow can show, so only one that stays black stands out there."""
    window = mean.take(around(places, square(2, mean), mean.shape, pattern)) / saturation
    clipped = window[:, 1:] > CLIPPED
    if count == 1:
        return clipped.sum(1) < 2
    black = clipped.all(1) & (window[:, 0] < 0.01)
    return (clipped[:, :8].sum(1) < 2) | black


def _persists(frames: Frames, places: Tensor, pattern: Pattern | None) -> Tensor:
    """Whether three frames in four show a good part of the mean jump."""
    nearest = around(places, cross(pattern, places), frames[0].shape).T.contiguous()
    jumps = torch.stack([jump_of(*frame.take(nearest)) for frame in frames])
    mean = jumps.mean(0)
    return (jumps * mean > 0.3 * mean.square()).float().mean(0) >= 0.75


def _is_stuck(frames: Frames, places: Tensor) -> Tensor:
    """Whether a pixel has one dark value in three or more frames, while all around it vary."""
    nine = around(places, square(1, places), frames[0].shape)
    values = torch.stack([frame.take(nine) for frame in frames])
    spreads = values.amax(0) - values.amin(0)
    level = values[0].median(1).values
    return (
        (spreads[:, 0] == 0)
        & (spreads[:, 1:] > 0).all(1)
        & (len(frames) > 2)
        & (values[0, :, 0] < 0.25 * level)
        # In deep shadow, rounding alone can hold a pixel at one value.
        & (level - values[0, :, 0] > 1.5 * spreads.median(1).values)
    )


def _faulty(
    mean: Tensor,
    jumps: Tensor,
    places: Tensor,
    pattern: Pattern | None,
    partners: int,
    stuck: Tensor,
) -> Tensor:
    """Those of the places that are faults, with at most `partners` other faults beside them."""
    if not places.numel():
        return places
    runs = spans(places.shape[1], _BATCH)
    evidence = [_evidence(mean, jumps, places[:, run], pattern, partners) for run in runs]
    score, glow, doubt, own_glow = torch.cat(evidence, 1)
    jump = jumps[tuple(places)].float()
    score = score * (stuck | ~_is_light(jump, score, glow, own_glow, doubt))
    score, glow = torch.where(stuck, _STUCK * score, score), glow * ~stuck
    regions = places[1] // _REGION * mean.shape[2] + places[2] // _REGION
    crowd = regions.bincount((score > _LIKELY).float())[regions] / (len(mean) * _REGION**2)
    score = score * (crowd < _CROWDED)
    # On the border, half of a star may lie outside.
    _, y, x = places
    inside = (y > 0) & (x > 0) & (y < mean.shape[1] - 1) & (x < mean.shape[2] - 1)
    faults = _verdict(jump, score, glow, doubt, inside)
    bright = faults & (jump > 0)
    if bright.any() and glow_together(glow[bright], doubt[bright]):
        faults &= ~bright | (glow.abs() + doubt < _LEAST_GLOW)
    return places[:, faults]


def _is_light(jump: Tensor, score: Tensor, glow: Tensor, own_glow: Tensor, doubt: Tensor) -> Tensor:
    """Which points have a glow, however weak, that noise does not explain."""
    points, glow = (jump > 0) & (score > _LIKELY), glow + own_glow
    # A fault that lies on a faint star has a glow too, but not in its own colour.
    lights = points & (own_glow > _LEAST_GLOW / 2) & (glow > _LEAST_GLOW + 4 * doubt)
    # Where many points are plainly lights, a fault has to show that it lacks their glow.
    if lights.sum() > max(0.15 * float(points.sum()), 2):
        return lights | (points & (glow + 2 * doubt > 0.7 * glow[lights].quantile(0.1)))
    return lights


def _verdict(jump: Tensor, score: Tensor, glow: Tensor, doubt: Tensor, inside: Tensor) -> Tensor:
    """Which points are faults. The doubtful ones are judged by what all of them show together."""
    likely = (score > _LIKELY) & (glow.abs() < _GLOW + 3 * doubt)
    # Noise can hide the glow of one faint star, but not that of all the faint points.
    faint = likely & (glow + 3 * doubt > _GLOW) & (jump > 0)
    if glow[faint].sum() + doubt[faint].norm() > _GLOW * faint.sum():
        likely &= ~faint | (glow < _GLOW + doubt * torch.where(score > 0.8 * _CLEAR, 0.7, -1))

    # Texture and stars yield a few such points, too. A faulty sensor has clear ones among them.
    clear = likely & inside & (score > _CLEAR) & (glow.abs() < _GLOW / 2)
    if clear.sum() <= 0.15 * likely.sum():
        return clear & (score > _CERTAIN)

    # The clear faults show how large the others are, and how rough a usual place is. In a rougher
    # one, a point of their size is one of them, and a smaller point is texture.
    size = jump.abs()
    rough = size * doubt > 3 * (size * doubt)[clear].median()
    large = size > size[clear].quantile(0.25)
    alike = rough & large & (score > SUSPECT) & (glow.abs() < _GLOW + doubt / 2)
    return alike | (likely & (~rough | large | (score > _CLEAR)))


def _evidence(
    mean: Tensor, jumps: Tensor, places: Tensor, pattern: Pattern | None, partners: int
) -> Tensor:
    """`(4, K)`: each place's score, its neighbours' glow over its jump, and the noise of that.

    The last row is the glow of the four nearest pixels of its own plane.
    """
    window = jumps.take(around(places, square(_WINDOW, mean), mean.shape, pattern)).float()
    jump, here = window[:, 0], mean[tuple(places)]
    ring, others = (window[:, 1:] / jump[:, None]).tensor_split([8], 1)
    deviation = _PER_MEAN * others.abs().clamp(max=0.4).mean(1)
    # Without noise the least bump would stand out.
    least = (0.005 * (here - jump).abs() + 1e-5) / jump.abs()
    score = torch.where(here.abs() < 0.25 * (here - jump), _BLIND, 1) / deviation.maximum(least)
    near, far = (
        mean.take(around(places, k * cross(pattern, places)[1:], mean.shape)) for k in (1, 2)
    )
    own = near - far.amax(1, keepdim=True)  # Texture would lift some of the far pixels too.
    # A lens spreads light along both axes. Another fault or a star would lie along one.
    own_glow = 2 * (own / jump[:, None]).unflatten(1, (2, 2)).sum(2).amin(1)
    # A light between two pixels of its colour lifts both, and one beside a pixel lifts a second
    # colour too. Only a point that shows neither can have other faults as its partners.
    rivals = (own / jump[:, None] > 0.25).sum(1)
    own_glow = torch.where(rivals > 0, own_glow.clamp(min=_LEAST_GLOW), own_glow)
    spare = (partners - rivals) * (own_glow < _LEAST_GLOW + 2 * deviation)
    strongest = ring.topk(partners).values
    excused = torch.arange(partners, device=mean.device) < spare[:, None]
    glow = ring.sum(1) - (strongest * excused * (strongest > 5 * deviation[:, None])).sum(1)
    return torch.stack([score, glow, 2.2 * deviation, own_glow])
