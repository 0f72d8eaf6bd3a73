"""Chroma denoising: two passes of a sparse 3x3 bilateral kernel, on cells of 4x4 sensor pixels."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.finishing.stencils import (
    Steps,
    resample,
    shifted,
    squared_norm,
    sum_3x3,
    weighted_sum,
)

CELL = 4
_STEPS = (1, 3)
CHROMA_REACH = CELL * (sum(_STEPS) + 1)
# In deviations of one pixel's noise: the difference at which a cell loses all its weight in each
# pass, and the one beyond which a pixel keeps its own colour.
_CELL_TOLERANCES, _PIXEL_TOLERANCE = (2.0, 1.0), 4.0
# How much a squared difference in brightness counts beside one in colour.
_LUMA_SHARE = 0.25
# The colour noise that is left after both passes, in the same deviations.
_BLOTCH = 0.12
_TAPS = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]


def denoise_chroma(
    image: Tensor, luma_weights: Sequence[float], shot: Tensor, read: Tensor, scale: int = 1
) -> Tensor:
    """Smooth colour by as much as noise explains, and keep luma.

    Args:
        image: `(..., K, rows, columns)`, white-balanced and linear; whole cells.
        luma_weights: The share of each colour in the luma. They sum to 1.
        shot: Noise variance per unit of signal: one per cell, or one for all.
        read: Noise variance at black, likewise.
        scale: Pixels to one of the sensor. The reach is `scale * CHROMA_REACH`.
    """
    cell = scale * CELL
    # Rows first: that sum is vectorised, and leaves the slow pooling a quarter of the work.
    cells = image.unflatten(-2, (-1, cell)).sum(-2) / cell
    cells = functional.avg_pool1d(cells.flatten(0, -2), cell).view(*cells.shape[:-1], -1)
    luma = weighted_sum(cells, luma_weights)
    variance = luma.relu() * shot + (read + 1e-12)
    features = torch.cat([cells - luma, luma * _LUMA_SHARE**0.5], -3)
    for step, tolerance in zip(_STEPS, _CELL_TOLERANCES, strict=True):
        variance = shifted(variance, step)
        features = _bilateral(features, step, -1 / (tolerance**2 * variance))

    image = shifted(image, scale * (CHROMA_REACH - 1))
    # The cells that are left reach one cell beyond the result.
    rows, columns = (Steps(cell - scale, 1, side).in_cells(cell) for side in image.shape[-2:])
    chroma, luma = features.split([image.shape[-3], 1], -3)
    # The passes leave blotches wider than they reach. Colour as faint as those fades to grey.
    energy = squared_norm(chroma)
    chroma = chroma * (energy / (energy + _BLOTCH**2 * variance))
    # Colour scales with brightness, so the cells hand on their hue, and texture keeps its depth.
    # Near black, where that ratio is only noise, a pedestal turns it into a plain difference.
    pedestal = variance.sqrt()
    hue = chroma / (luma.relu() / _LUMA_SHARE**0.5 + pedestal)
    fine = resample(torch.cat([hue, pedestal], -3), rows, columns)
    hue, sigma = fine.split([image.shape[-3], 1], -3)
    luma = weighted_sum(image, luma_weights)
    residue = (image - luma).addcmul_(hue, luma + sigma, value=-1)
    # Small residues are noise and go. Large ones are the edges that the cells blurred, and stay.
    # Judged by its own residue alone, each outlier of the noise would become a coloured speck.
    excess = sum_3x3(squared_norm(residue), scale)
    image, residue, sigma = (shifted(each, scale) for each in (image, residue, sigma))
    excess = excess / (sigma * (3 * _PIXEL_TOLERANCE)).square()
    return torch.addcdiv(image, residue, excess.square().add_(1), value=-1)


def _bilateral(features: Tensor, step: int, falloff: Tensor) -> Tensor:
    here = shifted(features, step)
    change, total = torch.zeros_like(here), torch.ones_like(falloff)
    for dy, dx in _TAPS:
        difference = shifted(features, step, dy * step, dx * step) - here
        weight = (squared_norm(difference) * falloff).add_(1).relu_()
        change.addcmul_(difference, weight)
        total.add_(weight)
    return torch.addcdiv(here, change, total)
