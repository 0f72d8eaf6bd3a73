"""Planes of one colour that differ in sensitivity, as the two greens of a Bayer sensor can.

Demosaicking turns the difference into a grid. It comes from light that leaks between pixels, so it
may change smoothly across the frame.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.sensor.repair.proofs import waves_between
from torch_hdrplus.sensor.repair.tools import Frames, robust_deviation

_BLOCKS_A_SIDE, _SMALLEST_BLOCK, _CHECKED_SIDE = 32, 8, 512
# A plane's distance from its colour's mean. Less makes no grid, and more is a wrong layout.
_FAINTEST, _STRONGEST = 0.008, 0.11


def find_plane_gains(
    frames: Frames, mean: Tensor, colours: str, shading: Tensor | None, saturation: float
) -> Tensor | None:
    """`(C, h, w)` gain of each plane over its colour's mean, on a grid over the frame, or None.

    Args:
        colours: One letter for each plane.
        shading: `(C, h, w)` gains that finishing will apply. They may even the planes already.
    """
    side = max(_SMALLEST_BLOCK, min(mean.shape[1:]) // _BLOCKS_A_SIDE)
    if len(set(colours)) == len(colours) or min(mean.shape[1:]) < 6 * side:
        return None
    blocks = block_means(mean, side, side)
    unclipped = (blocks.amax(0) < 0.8 * saturation).flatten()
    if shading is not None:
        blocks = blocks * stretched(shading.to(blocks), blocks.shape[1:])
    y, x = (torch.linspace(-1, 1, count, device=mean.device) for count in blocks.shape[1:])
    y, x = torch.cartesian_prod(y, x).T
    basis = torch.stack([torch.ones_like(x), y, x, y * y, y * x, x * x], 1)
    gains = torch.ones_like(blocks)
    for colour in set(colours):
        planes = [index for index, each in enumerate(colours) if each == colour]
        values = blocks[planes].flatten(1)[:, unclipped]
        if len(planes) > 1 and (fit := _fit(values, basis[unclipped])) is not None:
            excess = (fit @ basis.T).clamp(-_STRONGEST, _STRONGEST)
            fitted = 1 + excess.unflatten(1, blocks.shape[1:])
            if not _is_moire(mean, blocks[planes], planes, fitted):
                gains[planes] = fitted
    return gains if (gains != 1).any() and _is_steady(frames, gains) else None


def _is_moire(mean: Tensor, blocks: Tensor, planes: list[int], gains: Tensor) -> bool:
    """Whether waves that are as strong as the gains are left, in the blocks or in the pixels."""
    top, left = (max(side - _CHECKED_SIDE, 0) // 2 for side in mean.shape[1:])
    middle = mean[planes, top : top + _CHECKED_SIDE, left : left + _CHECKED_SIDE]
    pixels = middle / middle.mean((1, 2), keepdim=True) * middle.mean()
    size = robust_deviation((gains - 1).flatten())
    return bool(waves_between(blocks / gains) > 0.6 * size or waves_between(pixels) > 3 * size)


def _is_steady(frames: Frames, gains: Tensor) -> bool:
    """Whether all frames part the planes alike. Stripes as fine as the pixels change with shake."""
    excess = (gains - 1).mean((1, 2))
    sums = torch.stack([frame[:, :: max(1, frame.shape[1] // 64)].mean((1, 2)) for frame in frames])
    found = sums @ excess.sign() / sums.mean(1) / excess.count_nonzero()
    return not found.std(correction=0) > 0.4 * (gains - 1).abs().mean((1, 2)).amax()


def stretched(grid: Tensor, size: torch.Size) -> Tensor:
    """`(C, h, w)` samples, whose corners are the frame's, at another size."""
    return functional.interpolate(grid[None], size, mode="bilinear", align_corners=True)[0]


def _fit(values: Tensor, basis: Tensor) -> Tensor | None:
    """`(P, 6)` polynomials for the excess of each of P planes, if it is beyond doubt."""
    level = values.mean(0)
    if len(level) < 24 or level.median() <= 0:
        return None
    # Bright blocks are less noisy, but a few lamps must not decide.
    scale = level.abs() + level.median()
    excess, design = (values - level) / scale, basis * (level / scale)[:, None]
    fit = functional.pad((excess / design[:, 0]).nanmedian(1).values[:, None], (0, 5))
    for _ in range(4):
        misses = excess - fit @ design.T
        scatter = robust_deviation(misses)[:, None] + 1e-9
        weighted = design.T / (1 + (misses / (2 * scatter)).square())[:, None]
        ridge = 1e-4 * torch.eye(6, device=values.device)
        fit = torch.linalg.solve(weighted @ design + ridge, weighted @ excess[..., None])[..., 0]
    explained = fit @ design.T
    # A small offset between the planes is a large share of the shadows alone.
    bright = level >= level.quantile(0.75)
    size = (excess * explained.sign() / design[:, 0])[:, bright].median()
    certain = (explained / scatter).square().sum() > 150 * len(values)
    # Texture and a wrong layout part the planes too, but by another amount in every block.
    even = explained.abs().median() > 0.7 * misses.abs().median()
    return fit if certain and even and _FAINTEST < size < _STRONGEST else None
