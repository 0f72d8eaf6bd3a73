"""The noise curve, variance = shot * x + read, measured on the frames themselves.

Tiles sampled at every brightness each give a level and a variance; `noise_fitting` does the rest.

Shape letters: K sampled tiles of n x n pixels, P regressors.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.alignment.align import align
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.sensor.noise_fitting import NoiseEstimate, Samples, fit_curve

_TILE = 16
# Tiles times planes that are examined, whatever the size of the burst.
_BUDGET = 8192
_MOST_CLIPPED = 0.35
_MOST_PLANES = 64


@torch.no_grad()
def estimate_noise(
    frames: Tensor, reference: int = 0, *, saturation: float = 1.0, developed: bool = False
) -> NoiseEstimate:
    """Estimate shot and read noise from the differences between aligned frames.

    A single frame is measured on its finest detail instead, which is never called reliable.

    Args:
        frames: `(N, C, H, W)`, all exposed alike.
        reference: The frame that its neighbours in the burst are compared with.
        saturation: The level at which the sensor clips.
        developed: The frames were finished pictures, whose noise is uneven and not white.
    """
    if frames.ndim != 4 or not frames.is_floating_point():
        raise ArgumentError(
            f"frames must be floating point (N, C, H, W), not {tuple(frames.shape)}"
        )
    if not 0 <= reference < len(frames):
        raise ArgumentError(f"reference must be from 0 to {len(frames) - 1}, not {reference}")
    if min(frames.shape[-2:]) < 2 * _TILE:
        return NoiseEstimate(None, False)
    corners = _sample_corners(frames[reference])
    estimate = NoiseEstimate(None, False)
    if len(frames) > 1:
        estimate = fit_curve(
            _between_frames(frames, reference, corners, saturation, developed), developed
        )
    if estimate.noise is None:
        single = fit_curve(_within_frame(frames[reference], corners, saturation), developed)
        estimate = NoiseEstimate(single.noise, False)
    if estimate.noise is None:
        return estimate
    return NoiseEstimate(estimate.noise.to(frames.device, frames.dtype), estimate.reliable)


def _sample_corners(frame: Tensor) -> Tensor:
    """`(K, 2)` corners of tiles that cover both the usual levels of `frame` and the rare ones."""
    half = _TILE // 2
    levels = functional.avg_pool2d(frame[:, half:-half:4, half:-half:4], _TILE // 4).mean(0)
    ranked, order = levels.flatten().float().cpu().sort()
    count = max(_BUDGET // (2 * len(frame)), 128)
    if len(order) > count:
        roots = ranked.nan_to_num(0, 0, 0).clamp(min=0).sqrt()
        by_level = torch.searchsorted(roots, torch.linspace(0, 1, count // 2) * roots.max())
        by_rank = torch.linspace(0, len(order) - 1, count // 2).long()
        order = order[torch.cat([by_level.clamp(max=len(order) - 1), by_rank]).unique()]
    return torch.stack([order // levels.shape[1], order % levels.shape[1]], 1) * _TILE + half


def _cut(frame: Tensor, corners: Tensor, size: int) -> Tensor:
    """`(K, C, size, size)` tiles, on the CPU."""
    windows = frame.unfold(1, size, 1).unfold(2, size, 1).permute(1, 2, 0, 3, 4)
    return windows[corners[:, 0], corners[:, 1]].float().cpu()


def _between_frames(
    frames: Tensor, reference: int, corners: Tensor, saturation: float, developed: bool
) -> Samples:
    planes, height, width = frames.shape[1:]
    count = min(len(frames), 1 + max(2, _BUDGET // (planes * len(corners))), 8)
    first = max(0, min(reference - count // 2, len(frames) - count))
    frames, reference = frames[first : first + count], reference - first
    motion = align(frames, reference).long().cpu()
    # The search picks the offset at which the noise agrees best. The motion of the next tile
    # is as good for the scene, and knows nothing of this tile's noise.
    rows, columns = (corners // (_TILE // 2) + 1).unbind(1)
    columns = torch.where(columns > 3, columns - 2, columns + 2)

    border = 2 if planes == 1 else 1 if planes <= 6 else 0
    size = _TILE + 2 * border
    last = torch.tensor([height, width]) - size
    own, other = [], []
    for index in set(range(count)) - {reference}:
        moved = corners - border + motion[index, rows, columns]
        inside = ((moved >= 0) & (moved <= last)).all(1)
        own.append(_cut(frames[reference], corners[inside] - border, size))
        other.append(_cut(frames[index], moved[inside], size))
    pairs = torch.stack([torch.cat(own), torch.cat(other)], 2)
    if not len(pairs):
        return Samples(*torch.empty(4, 0, planes))
    return _allow_for_clipping(_compare(pairs, border, developed), pairs.flatten(2), saturation)


def _compare(pairs: Tensor, border: int, developed: bool) -> Samples:
    """Measure `(K, C, 2, n, n)` pairs of tiles that are aligned to whole pixels.

    What sub-pixel motion, blur and flicker leave in a pair's difference is a linear filter of its
    mean. The noise of the two is independent, so regressing one on the other removes the scene and
    costs the noise only P degrees of freedom. All planes take part, which undoes most aliasing.
    """
    inner = slice(border, border + _TILE)
    difference = (pairs[:, :, 0] - pairs[:, :, 1])[..., inner, inner].flatten(2)
    difference = difference - difference.mean(2, keepdim=True)
    mean = pairs.mean(2)
    shifts = mean[:, :_MOST_PLANES].unfold(2, _TILE, 1).unfold(3, _TILE, 1).flatten(1, 3)
    # Roll and parallax make the motion vary across a tile.
    ramp = torch.linspace(-1, 1, _TILE)
    slopes = torch.stack(torch.gradient(mean.mean(1), dim=(1, 2)), 1)[..., inner, inner]
    regressors = torch.cat([shifts, slopes * ramp, slopes * ramp[:, None]], 1).flatten(2)
    regressors = regressors - regressors.mean(2, keepdim=True)
    lengths = regressors.norm(dim=2, keepdim=True).clamp(min=1e-12)
    regressors = regressors / lengths
    identity = torch.eye(regressors.shape[1])
    root = torch.linalg.cholesky_ex(regressors @ regressors.mT + 1e-5 * identity).L
    whiten = torch.linalg.solve_triangular(root, identity, upper=False)
    basis = whiten @ regressors
    explained = difference @ basis.mT
    residual = difference - explained @ basis
    power = residual.square()

    # A star is fitted so closely that little of its noise is left, so its level counts less too.
    freedom = 1 - 1 / _TILE**2 - basis.square().sum(1, keepdim=True)
    index = torch.arange(_TILE)
    black = ((index[:, None] + index) % 2).flatten()
    level, variance, unrest = (
        (values * half).sum(2) / (freedom * half).sum(2)
        for values, half in (
            (mean[..., inner, inner].flatten(2) * freedom, black),
            (power / 2, black),
            (power / 2, 1 - black),
        )
    )
    # The filter carries the mean's noise into the residual. Its gain is taken net of chance.
    both = (variance + unrest)[..., None]
    filters = (whiten.mT / lengths)[:, : shifts.shape[1]]
    gains = (explained @ filters.mT).square() - both * filters.square().sum(2)[:, None]
    carried = gains.unflatten(2, (-1, (2 * border + 1) ** 2)).sum(3) @ both[:, :_MOST_PLANES]
    variance = variance / (1 + (carried / (4 * both))[..., 0].clamp(min=0))
    if developed:
        # Demosaicking and compression gather the noise at low frequencies. The merge works on
        # each frequency, so it needs the variance of white noise that is as strong as those.
        blocks = functional.avg_pool2d(residual.unflatten(2, (_TILE, _TILE)), 2)
        coarse = 4 * blocks.square().mean((2, 3)) / power.mean(2)
        variance = variance * coarse.clamp(min=1)
    detail = difference.square().mean(2) / 2
    return Samples(level, variance, unrest, detail)


def _within_frame(frame: Tensor, corners: Tensor, saturation: float) -> Samples:
    """The finest cosine components of each tile measure its noise, and coarser ones its unrest."""
    tiles = _cut(frame, corners, _TILE)
    index = torch.arange(_TILE)
    cosines = torch.cos(math.pi * index[:, None] * (index + 0.5) / _TILE)
    basis = functional.normalize(cosines, dim=1)
    power = (basis @ tiles @ basis.T).square()
    frequency = index[:, None] + index
    finest, middle = frequency > _TILE, (frequency > 4) & (frequency <= _TILE)
    variance, unrest = power[..., finest].mean(2), power[..., middle].mean(2)
    samples = Samples(tiles.mean((2, 3)), variance, unrest, unrest)
    return _allow_for_clipping(samples, tiles.flatten(2), saturation)


def _allow_for_clipping(samples: Samples, pixels: Tensor, saturation: float) -> Samples:
    """Blank out tiles that reach white, and give back what a floor took from the dark ones."""
    # Many sensors clip below their nominal white, where pixels then pile up.
    ceiling = pixels.nan_to_num(0, 0, 0).amax((0, 2), keepdim=True).clamp(max=0.97 * saturation)
    blown = (pixels >= ceiling).float().mean(2) > 0.01
    floor = pixels.nan_to_num(0, 0, 0).amin().clamp(max=0)
    clipped = (pixels <= floor).float().mean(2)
    # Mean and variance of max(Z, z) for a standard normal Z that is below z this often.
    share = clipped.clamp(1e-6, _MOST_CLIPPED)
    z = torch.special.ndtri(share)
    density = torch.exp(-z.square() / 2) / math.sqrt(2 * math.pi)
    lift = z * share + density
    left = z.square() * share + z * density + 1 - share - lift.square()
    left = left.masked_fill(blown | (clipped > _MOST_CLIPPED), math.nan)
    level, variance, unrest, detail = samples
    level = level - lift * (variance / left).sqrt()
    return Samples(level, variance / left, unrest / left, detail / left)
