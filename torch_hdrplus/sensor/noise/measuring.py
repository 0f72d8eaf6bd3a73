"""The level and the noise variance of single tiles, with the scene and clipping taken out.

Shape letters: K tiles of n x n pixels, P regressors.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.precision import LARGEST, finite

# The least share of a tile that has to lie clear of highlights.
_LEAST_CLEAR = 0.3
_MOST_CLIPPED = 0.9


class Samples(NamedTuple):
    """What each plane of each tile says, `(..., K, C)`. The variance is NaN where it says nothing.

    Attributes:
        unrest: Like `variance`, but with noise that is independent of it.
        detail: The variance before the scene was taken out of it.
        clipped: Bool. So much of it is clipped that the other values are rough.
    """

    level: Tensor
    variance: Tensor
    unrest: Tensor
    detail: Tensor
    clipped: Tensor


def clipping_levels(tiles: Tensor, saturation: float | None) -> Tensor:
    """The `(B, C, 2)` floor and ceiling of `(B, K, C, ...)` tiles."""
    pixels = finite(tiles.flatten(3))
    lowest, highest = pixels.amin(3).amin(1), pixels.amax(3).amax(1)
    # Many sensors clip below their nominal white, where pixels then pile up.
    ceiling = highest.clamp(max=0.97 * (saturation or 1))
    if saturation is None:
        # Values beyond white show that nothing was clipped there.
        ceiling = torch.where(highest > 1.01, highest, ceiling)
    floor = lowest.amin(1, keepdim=True).clamp(max=0)
    return torch.stack([floor.expand_as(ceiling), ceiling], 2)


def compare_tiles(pairs: Tensor, limits: Tensor, border: int, developed: bool) -> Samples:
    """Measure `(K, C, 2, n, n)` pairs that are aligned to whole pixels, within `(K, C, 2)` limits.

    What sub-pixel motion, blur and flicker leave in a pair's difference is a linear filter of its
    mean. The noise of the two is independent, so regressing one on the other removes the scene and
    costs the noise only P degrees of freedom. All planes take part, which undoes most aliasing.
    """
    intact = (pairs.sum((1, 2, 3, 4)).abs() <= LARGEST)[:, None]
    pairs = finite(pairs)
    tile = pairs.shape[-1] - 2 * border
    inner = slice(border, border + tile)
    pixels = pairs[..., inner, inner]
    difference = (pixels[:, :, 0] - pixels[:, :, 1]).flatten(2)
    difference = difference - difference.mean(2, keepdim=True)
    mean = (pairs[:, :, 0] + pairs[:, :, 1]) / 2
    residual, freedom, gains, chance_gains = _regress(difference, mean, border)
    power = residual.square() / 2

    clear, at_floor, at_ceiling = _clear_pixels(pixels, limits)
    index = torch.arange(tile, device=pairs.device)
    black = ((index[:, None] + index) % 2).flatten().to(pairs.dtype)
    halves = torch.stack([black, 1 - black], 1)
    # A star is fitted so closely that little of its noise is left, so its level counts less too.
    weights = freedom * clear
    totals = weights @ halves
    variance, unrest = ((power * clear) @ halves / totals).unbind(2)
    level = (mean[..., inner, inner].flatten(2) * weights) @ black / totals[..., 0]
    # The filter carries the mean's noise into the residual. Its gain is taken net of chance.
    both = (2 * power.sum(2) / freedom.sum(2))[..., None]
    carried = (gains - both * chance_gains) @ both[:, : gains.shape[2]]
    variance = variance / (1 + (carried / (4 * both))[..., 0].clamp(min=0))
    blocks = functional.avg_pool2d(residual.unflatten(2, (tile, tile)), 2)
    coarse = (2 * blocks.square().mean((2, 3)) / power.mean(2)).clamp(min=1)
    detail = (difference.square() * clear).sum(2) / (2 * clear.sum(2))
    if developed:
        # Demosaicking and compression gather the noise at low frequencies. The merge works on
        # each frequency, so it needs the variance of white noise that is as strong as those.
        variance = variance * coarse
    else:
        # A sensor's noise is white, so a residual that is not still holds some of the scene.
        detail = detail * coarse
    variance = torch.where(intact & (clear.mean(2) >= _LEAST_CLEAR), variance, math.nan)
    blown = (pixels >= limits[..., 1, None, None, None]).to(pairs.dtype).mean((2, 3, 4))
    return Samples(
        *_unclipped(level, variance, unrest, detail, at_floor, at_ceiling),
        _doubtful(at_floor, blown),
    )


def _regress(difference: Tensor, mean: Tensor, border: int) -> tuple[Tensor, ...]:
    """Fit `(K, C, n n)` differences with filters of the `(K, C, ...)` mean, which has a border.

    Returns:
        The residual; the `(K, 1, n n)` share of each pixel's noise that is left in it; the
        `(K, C, C)` power gain of the filter from each plane; and the `(K, 1, C)` part of that gain
        which noise of variance 1 gives by chance.
    """
    tile = mean.shape[-1] - 2 * border
    inner = slice(border, border + tile)
    planes = mean[:, : tile**2 // 4]
    shifts = planes.unfold(2, tile, 1).unfold(3, tile, 1).flatten(1, 3)
    # Roll and parallax make the motion vary across a tile.
    ramp = torch.linspace(-1, 1, tile, dtype=mean.dtype, device=mean.device)
    slopes = torch.stack(torch.gradient(mean.mean(1), dim=(1, 2)), 1)[..., inner, inner]
    regressors = torch.cat([shifts, slopes * ramp, slopes * ramp[:, None]], 1).flatten(2)
    regressors -= regressors.mean(2, keepdim=True)
    lengths = regressors.norm(dim=2, keepdim=True).clamp(min=1e-12)
    regressors /= lengths
    identity = torch.eye(regressors.shape[1], dtype=mean.dtype, device=mean.device)
    root = torch.linalg.cholesky_ex(regressors @ regressors.mT + 1e-5 * identity).L
    whiten = torch.linalg.solve_triangular(root, identity, upper=False)
    basis = whiten @ regressors
    explained = difference @ basis.mT
    residual = difference - explained @ basis
    freedom = 1 - 1 / tile**2 - basis.square_().sum(1, keepdim=True)
    filters = (whiten.mT / lengths)[:, : shifts.shape[1]]
    gains = (explained @ filters.mT).square(), filters.square().sum(2)[:, None]
    return residual, freedom, *(each.unflatten(2, (planes.shape[1], -1)).sum(3) for each in gains)


def finest_detail(tiles: Tensor, limits: Tensor) -> Samples:
    """Measure `(K, C, n, n)` tiles of one frame, within `(K, C, 2)` limits.

    The finest cosine components of a tile measure its noise, and coarser ones its unrest.
    """
    tile = tiles.shape[-1]
    index = torch.arange(tile, dtype=tiles.dtype, device=tiles.device)
    basis = functional.normalize(torch.cos(math.pi * index[:, None] * (index + 0.5) / tile), dim=1)
    level = tiles.mean((2, 3))
    power = (basis @ (tiles - level[..., None, None]) @ basis.T).square().flatten(2)
    frequency = (index[:, None] + index).flatten()
    finest, middle = frequency > tile, (frequency > tile // 4) & (frequency <= tile)
    bands = torch.stack([finest, middle], 1).to(tiles.dtype)
    variance, unrest = (power @ (bands / bands.sum(0))).unbind(2)
    floor, ceiling = limits[..., None, None].unbind(2)
    at_floor, at_ceiling = (
        each.to(tiles.dtype).mean((2, 3)) for each in (tiles <= floor, tiles >= ceiling)
    )
    values = _unclipped(level, variance, unrest, unrest, at_floor, at_ceiling)
    return Samples(*values, _doubtful(at_floor, at_ceiling))


def _clear_pixels(pairs: Tensor, limits: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """1 for the `(K, C, n n)` pixels beside which nothing is blown, and their shares at the limits.

    A pixel's own value has no say, or those whose noise happened to be positive would be left out.
    """
    floor, ceiling = limits[..., None, None, None].unbind(2)
    low, high = (
        (each[:, :, 0].to(pairs.dtype) + each[:, :, 1])
        for each in (pairs <= floor, pairs >= ceiling)
    )
    index = torch.arange(pairs.shape[-1], device=pairs.device)
    beside = ((index[:, None] - index).abs() <= 1).to(pairs.dtype)
    clear = (beside @ high @ beside == high).to(pairs.dtype).flatten(2)
    count = 2 * clear.sum(2)
    return clear, (low.flatten(2) * clear).sum(2) / count, (high.flatten(2) * clear).sum(2) / count


def _unclipped(
    level: Tensor, variance: Tensor, unrest: Tensor, detail: Tensor, low: Tensor, high: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Give back what clipping took from tiles with these shares of pixels at floor and ceiling."""
    # Mean and variance of max(Z, z) for a standard normal Z that is below z this often.
    share = torch.stack([low, high]).clamp(1e-6, _MOST_CLIPPED)
    z = math.sqrt(2) * torch.erfinv(2 * share - 1)
    density = torch.exp(-z.square() / 2) / math.sqrt(2 * math.pi)
    lift = z * share + density
    left = (z.square() * share + z * density + 1 - share - lift.square()).prod(0)
    left = left.masked_fill(low + high > _MOST_CLIPPED, math.nan)
    level = level - (lift[0] - lift[1]) * (variance / left).sqrt()
    return level, variance / left, unrest / left, detail / left


def _doubtful(at_floor: Tensor, at_ceiling: Tensor) -> Tensor:
    # Pixels at the floor are clipped noise. Those at the ceiling are mostly a highlight, whose
    # edge no filter explains.
    return (at_floor > 0.35) | (at_ceiling > 0.01)
