"""A noise curve through the variances of many tiles.

Texture and motion can only add to a variance, so the curve follows the calmest tiles of each level.
As in Ponomarenko et al. (2007), calmness is judged on other numbers than those measured, or the
choice would favour tiles whose noise happened to be weak.

Shape letters: K tiles, B bins of level.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_BINS = 20
_SMALLEST_BIN = 12
_CALM_TILES = 32
_MOST_SUSPICION = 0.13
_USUAL_READ_ELECTRONS = 2.5


class NoiseEstimate(NamedTuple):
    """`noise` is `(C, 2)`, or None if nothing could be measured. A `reliable` one beats a guess."""

    noise: Tensor | None
    reliable: bool


class Samples(NamedTuple):
    """What each plane of each tile says, `(K, C)`; NaN where it says nothing.

    `unrest` is like `variance`, but has noise independent of it. `detail` is the variance before
    the scene was taken out of it.
    """

    level: Tensor
    variance: Tensor
    unrest: Tensor
    detail: Tensor


def fit_curve(samples: Samples, developed: bool) -> NoiseEstimate:
    """One curve through the calm tiles of every level, with a factor for each plane."""
    level, variance, unrest, detail = samples
    usable = (variance > 1e-14) & (level + unrest).isfinite()
    if usable.sum() < 2:
        return NoiseEstimate(None, False)
    level = level.clamp(min=0)
    bins = _bins_of_level(level.flatten(), usable.flatten().nonzero()[:, 0])
    # Compression wipes the noise from some tiles, so there the calmest are not the truest.
    counts = [
        len(each) * 3 // 4 if developed else min(len(each) // 4, _CALM_TILES) for each in bins
    ]
    counts = [max(count, 1) for count in counts]
    chance = (0.3 if developed else 0.03) + 0.15 * torch.tensor(counts).rsqrt()
    factors = torch.ones(level.shape[1])
    expected = level + level[usable].mean() + 1e-6
    for _ in range(3):
        # Motion and texture show in all planes at once.
        restless = torch.where(usable, unrest / expected, math.nan).nanmean(1, keepdim=True)
        restless = restless.expand_as(level).flatten()
        ranked = [each[restless[each].argsort()] for each in bins]
        calm = [each[:count] for each, count in zip(ranked, counts, strict=True)]
        runners_up = [each[n : 3 * n] for each, n in zip(ranked, counts, strict=True)]
        x, v = _means(level, calm), _means(variance / factors, calm)
        # Two signs that the scene is in a bin's variance: it made up most of the frames'
        # difference, or the next calmest tiles have more variance still.
        ratio = variance / expected
        busy = (_means(detail / factors, calm) / v).log().clamp(min=0)
        rising = (_means(ratio, runners_up) / _means(ratio, calm)).log().clamp(min=0)
        suspicion = 0.1 * busy + 0.5 * rising
        shot, read = _lower_line(x, v, chance, 0 * suspicion if developed else suspicion)
        expected = shot * level + read
        clean = suspicion < _MOST_SUSPICION
        if clean.float().mean() > 0.7:
            chosen = torch.cat([each for each, good in zip(calm, clean, strict=True) if good])
            factors = _plane_factors(variance / expected, chosen)
        expected = expected * factors
    agreeing = (v / (shot * x + read)).log().abs() < 0.15
    reliable = bool((agreeing & clean).sum() >= max(0.25 * len(bins), 4))
    return NoiseEstimate(factors[:, None] * torch.stack([shot, read]), reliable)


def _means(values: Tensor, groups: list[Tensor]) -> Tensor:
    return torch.stack([values.flatten()[group].mean() for group in groups])


def _bins_of_level(level: Tensor, members: Tensor) -> tuple[Tensor, ...]:
    """Indices, split into runs of similar level that are narrow in the rare shadows and lights."""
    levels, order = level[members].sort()
    roots = levels.sqrt() - levels[0].sqrt()
    position = (torch.linspace(0, 1, len(levels)) + roots / roots[-1].clamp(min=1e-6)) / 2
    cuts = [0]
    for cut in torch.searchsorted(position, torch.arange(1, _BINS) / _BINS).tolist():
        if cuts[-1] + _SMALLEST_BIN <= cut <= len(levels) - _SMALLEST_BIN:
            cuts.append(cut)
    return members[order].tensor_split(cuts[1:])


def _plane_factors(ratio: Tensor, chosen: Tensor) -> Tensor:
    """How much noisier than the common curve each plane is, where the difference is clear."""
    planes = ratio.shape[1]
    ratios = [ratio.flatten()[chosen[chosen % planes == plane]] for plane in range(planes)]
    if min(map(len, ratios)) < _SMALLEST_BIN:
        return torch.ones(planes)
    factors = torch.stack([each.median() for each in ratios])
    return factors / factors.median() if factors.max() > 1.15 * factors.min() else factors**0


def _lower_line(x: Tensor, v: Tensor, chance: Tensor, suspicion: Tensor) -> tuple[Tensor, Tensor]:
    """Shot and read of a line through `(B,)` points.

    A point may miss the line by a ratio of about `chance`, and lie above it by `suspicion` more.
    """
    # The knee is the level at which read noise equals shot noise.
    knees = torch.logspace(-6, 2, 321)
    log_shots = (v / (x + knees[:, None])).log()
    log_shot = log_shots.quantile(torch.linspace(0, 1, 64), dim=1).T
    error = log_shots[:, None] - log_shot[..., None]
    error = error / torch.where(error < 0, chance, chance + 2 * suspicion)
    cost = (torch.where(error < 0, 3, 1.5) * (error.square() / 2).log1p()).sum(2)
    # Where the levels leave the knee open, the read noise is likely to be a few electrons.
    log_electrons = (knees.log()[:, None] - log_shot) / 2
    cost = cost + 2 * (log_electrons - math.log(_USUAL_READ_ELECTRONS)).square().log1p()
    knee, row = divmod(int(cost.argmin()), cost.shape[1])
    shot = log_shot[knee, row].exp()
    return shot, shot * knees[knee]
