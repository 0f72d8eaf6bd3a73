"""A noise curve through the variances of many tiles.

Texture and motion can only add to a variance, so the curve follows the calmest tiles of each level.
As in Ponomarenko et al. (2007), calmness is judged on other numbers than those measured, or the
choice would favour tiles whose noise happened to be weak.

Shape letters: B bursts, K tiles, S = K C samples, L bins of level. Bins may be empty.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.sensor.noise.measuring import Samples

_BINS = 20
_SMALLEST_BIN = 12
_CALM_TILES = 32
# Below the first a bin is clean. Above the second it says nothing of how the planes compare.
_MOST_SUSPICION, _GRAVE_SUSPICION = 0.13, 0.3
# Ratios between the planes' noise that count as a difference: on clean tiles, and on any.
_SLIGHT_SPREAD, _WIDE_SPREAD = 1.15, 1.5
_USUAL_READ_ELECTRONS = 2.5
_LEAST_VARIANCE = 1e-14


class Curve(NamedTuple):
    """`(B, C, 2)` noise, and `(B,)` whether it is reliable and whether anything was measured."""

    noise: Tensor
    reliable: Tensor
    measured: Tensor


class _Points(NamedTuple):
    """The `(..., L)` points that a line is drawn through.

    Attributes:
        filled: Bool. The others do not count.
        chance: The log ratio by which it may miss the line.
        suspicion: How much further it may lie above the line, because of the scene.
    """

    level: Tensor
    variance: Tensor
    filled: Tensor
    chance: Tensor
    suspicion: Tensor


def usable_samples(samples: Samples) -> Tensor:
    """Which of `(B, K, C)` samples count. Clipped ones do only if their plane has few others."""
    level, variance, unrest, detail, clipped = samples
    valid = (variance > _LEAST_VARIANCE) & (level + variance + unrest + detail).isfinite()
    good = valid & ~clipped
    return torch.where(good.sum(1, keepdim=True) >= 4 * _SMALLEST_BIN, good, valid)


def fit_curve(samples: Samples, developed: bool) -> Curve:
    """One curve through the calm tiles of every level, or one for each plane if they differ."""
    usable = usable_samples(samples)
    level, variance, unrest, detail = (torch.where(usable, each, 0) for each in samples[:4])
    level = level.clamp(min=0)
    bins = _bins_of_level(level.flatten(1), usable.flatten(1))
    members = (bins[:, None] == torch.arange(_BINS, device=bins.device)[:, None]).to(level.dtype)
    sizes = members.sum(2)
    filled = sizes > 0
    # Compression wipes the noise from some tiles, so there the calmest are not the truest.
    counts = (sizes * 3 // 4 if developed else (sizes // 4).clamp(max=_CALM_TILES)).clamp(min=1)
    quota = _of_bins(counts, bins)

    factors = torch.ones_like(level[:, :1])
    total = usable.sum((1, 2), keepdim=True)
    expected = level + level.sum((1, 2), keepdim=True) / total.clamp(min=1) + 1e-6
    for _ in range(3):
        # Motion and texture show in all planes at once.
        restless = (unrest / expected).sum(2, keepdim=True) / usable.sum(2, keepdim=True).clamp(1)
        ranks = _ranks_in_bins(restless.expand_as(level).flatten(1), bins, sizes)
        calm, ratio = ranks < quota, variance / expected
        x, v, busy, own = _means(members, calm, level, variance / factors, detail / factors, ratio)
        (runners_up,) = _means(members, ~calm & (ranks < 3 * quota), ratio)
        # Two signs that the scene is in a bin's variance: it made up most of the frames'
        # difference, or the next calmest tiles have more variance still.
        rising = (runners_up / own).log().clamp(min=0) * (sizes > 1)
        suspicion = 0.1 * (busy / v).log().clamp(min=0) + 0.5 * rising
        points = _Points(x, v, filled, _chance(counts, developed), suspicion * (not developed))
        line = _lower_line(points)
        shot, read = line[:, None].unbind(2)
        expected = shot[..., None] * level + read[..., None]
        clean = filled & (suspicion < _MOST_SUSPICION)
        ratio = variance / expected
        sure, counted = _plane_medians(ratio, calm & _of_bins(clean, bins))
        fair = filled & (suspicion < _GRAVE_SUSPICION)
        fair = fair & (2 * fair.sum(1, keepdim=True) >= filled.sum(1, keepdim=True))
        rough, seen = _plane_medians(ratio, calm & _of_bins(fair, bins))
        mostly_clean = (clean.sum(1) > 0.7 * filled.sum(1))[:, None, None]
        factors = torch.where((seen >= 3) & (_spread(rough) > _WIDE_SPREAD), rough, 1)
        slight = torch.where(_spread(sure) > _SLIGHT_SPREAD, sure, 1)
        factors = torch.where(mostly_clean & (counted >= _SMALLEST_BIN), slight, factors)
        expected = expected * factors

    # A white balance scales shot noise by its gain and read noise by the square: no factor fits.
    own_lines = _plane_lines(members, calm, level, variance, points.suspicion, developed)
    noise = torch.where(_spread(factors) > _WIDE_SPREAD, own_lines, factors.mT * line[:, None])
    measured = filled.any(1) & noise.isfinite().flatten(1).all(1)
    agreeing = clean & ((v / (shot * x + read)).log().abs() < 0.15)
    reliable = agreeing.sum(1) >= (0.25 * filled.sum(1)).clamp(min=4)
    reliable = reliable & measured & ~(usable & samples.clipped).flatten(1).any(1)
    return Curve(torch.where(measured[:, None, None], noise, _LEAST_VARIANCE), reliable, measured)


def _chance(counts: Tensor, developed: bool) -> Tensor:
    return (0.3 if developed else 0.03) + 0.15 * counts.clamp(min=1).rsqrt()


def _means(members: Tensor, chosen: Tensor, *values: Tensor) -> tuple[Tensor, ...]:
    """`(B, L)` means of `(B, K, C)` values over the `(B, S)` chosen, or 1 in a bin with none."""
    columns = torch.stack([torch.ones_like(values[0]), *values], 3).flatten(1, 2)
    sums = members @ (columns * chosen[..., None])
    return torch.where(sums[..., :1] > 0, sums[..., 1:] / sums[..., :1], 1).unbind(2)


def _plane_lines(
    members: Tensor,
    calm: Tensor,
    level: Tensor,
    variance: Tensor,
    suspicion: Tensor,
    developed: bool,
) -> Tensor:
    """`(B, C, 2)` lines, each through the calm samples of one plane."""
    batch, _, planes = level.shape
    members = members.unflatten(2, (-1, planes)).movedim(3, 1).flatten(0, 1)
    calm, level, variance = (
        each.mT.flatten(0, 1) for each in (calm.view_as(level), level, variance)
    )
    x, v = _means(members, calm, level[..., None], variance[..., None])
    counts = (members * calm[:, None]).sum(2)
    suspicion = suspicion[:, None].expand(-1, planes, -1).flatten(0, 1)
    points = _Points(x, v, counts > 0, _chance(counts, developed), suspicion)
    return _lower_line(points).view(batch, planes, 2)


def _bins_of_level(level: Tensor, usable: Tensor) -> Tensor:
    """The bin of `(B, S)` samples, or L if unusable. Bins are narrow in rare shadows and lights."""
    levels, order = torch.where(usable, level, math.inf).sort(stable=True)
    count, places = usable.sum(1, keepdim=True), torch.arange(level.shape[1], device=level.device)
    last = (count - 1).clamp(min=0)
    roots = levels.sqrt() - levels[:, :1].sqrt()
    position = (places / last.clamp(min=1) + roots / roots.gather(1, last).clamp(min=1e-6)) / 2
    shares = torch.arange(1, _BINS, device=level.device) / _BINS
    cuts = [torch.zeros_like(count)]
    for cut in (position[:, None] < shares[:, None]).sum(2).split(1, 1):
        roomy = (cut >= cuts[-1] + _SMALLEST_BIN) & (cut <= count - _SMALLEST_BIN)
        cuts.append(torch.where(roomy, cut, cuts[-1]))
    bins = (places >= torch.stack([*cuts[1:], count], 1)).sum(1)
    return torch.empty_like(bins).scatter(1, order, bins)


def _of_bins(values: Tensor, bins: Tensor) -> Tensor:
    """`(B, L)` values for each of `(B, S)` samples, and 0 for the unusable."""
    return torch.cat([values, torch.zeros_like(values[:, :1])], 1).gather(1, bins)


def _ranks_in_bins(values: Tensor, bins: Tensor, sizes: Tensor) -> Tensor:
    """For each of `(B, S)` values, how many in its bin are lower."""
    order = values.argsort(stable=True)
    order = order.gather(1, bins.gather(1, order).argsort(stable=True))
    places = torch.arange(order.shape[1], device=order.device).expand_as(order)
    starts = sizes.long().cumsum(1) - sizes.long()
    return torch.empty_like(order).scatter(1, order, places) - _of_bins(starts, bins)


def _plane_medians(ratio: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
    """`(B, 1, C)` median ratios over the middle plane's, and the fewest chosen that a plane has."""
    chosen = chosen.view_as(ratio)
    counts = chosen.sum(1, keepdim=True)
    ranked = torch.where(chosen, ratio, math.inf).sort(1).values
    medians = ranked.gather(1, (counts - 1).clamp(min=0) // 2)
    middle = medians.sort(2).values[..., (ratio.shape[2] - 1) // 2, None]
    return medians / middle, counts.amin(2, keepdim=True)


def _spread(factors: Tensor) -> Tensor:
    return factors.amax(2, keepdim=True) / factors.amin(2, keepdim=True)


def _lower_line(points: _Points) -> Tensor:
    """`(B, 2)` shot and read of a line that passes under `(B, L)` points rather than over them."""
    x, v, filled, chance, suspicion = points
    # The knee is the level at which read noise equals shot noise.
    knees = 10 ** torch.linspace(-6, 2, 97, dtype=x.dtype, device=x.device)  # MPS has no logspace.
    log_shots = (v[:, None] / (x[:, None] + knees[:, None])).log()
    below, above, counted = (a[:, None, None] for a in (chance, chance + 2 * suspicion, filled))

    def misfit(log_shot: Tensor) -> tuple[Tensor, Tensor]:
        """The cost of `(B, knees, G)` guesses, and better ones by reweighted least squares."""
        error = log_shots[:, :, None] - log_shot[..., None]
        weight = torch.where(error < 0, 3, 1.5) * counted
        spread = 2 * torch.where(error < 0, below, above).square()
        pull = weight / (spread + error.square())
        step = (pull * error).sum(3) / pull.sum(3).clamp(min=1e-12)
        return (weight * (error.square() / spread).log1p()).sum(3), log_shot + step

    # For each knee, start from the best of the lines through one of the points.
    cost, log_shot = misfit(log_shots)
    log_shot = log_shot.gather(2, cost.masked_fill(~filled[:, None], math.inf).argmin(2, True))
    for _ in range(4):
        cost, log_shot = misfit(log_shot)
    cost, log_shot = cost[..., 0], log_shot[..., 0]
    # Where the levels leave the knee open, the read noise is likely to be a few electrons.
    log_electrons = (knees.log() - log_shot) / 2
    cost = cost + 3 * (log_electrons - math.log(_USUAL_READ_ELECTRONS)).square().log1p()
    # The mean of all lines that fit, since the best one alone is rash beyond the levels seen.
    shots = (-cost).softmax(1) * log_shot.exp()
    return torch.stack([shots.sum(1), (shots * knees).sum(1)], 1)
