"""Refines each block's motion against the picture so far, by a step of Lucas and Kanade (1981)."""

from itertools import product

import torch
from torch import Tensor

from torch_hdrplus.resolving.neighbours import neighbour
from torch_hdrplus.resolving.numbers import Numbers
from torch_hdrplus.resolving.observations import Piece, cut_samples, variance_at
from torch_hdrplus.resolving.prior import luma_of
from torch_hdrplus.resolving.sampling import sampler_for, slopes_for

LONGEST_STEP = 0.5  # pixels of a plane


def refine_motion(piece: Piece, picture: Tensor, motion: Tensor, k: Numbers) -> Tensor:
    """The `(B, y, x, N, 2)` motion at which `picture` fits each frame better."""
    samples = cut_samples(piece, motion)
    predicted = sampler_for(samples.fractions, piece.layout).sample(picture)
    # Moiré is false colour, whose slopes would draw the frames to where their aliases match.
    luma = luma_of(picture).expand_as(picture)
    down, across = (a.sample(luma) for a in slopes_for(samples.fractions, piece.layout))
    residual = samples.values - predicted

    # A sample that misfits counts for less (Cauchy's loss).
    weights = samples.usable / (variance_at(piece, predicted) + k.motion_misfit * residual.square())
    products = down * down, down * across, across * across, down * residual, across * residual
    sums = torch.stack([(weights * each).sum((-3, -2, -1)) for each in products])

    yy, xy, xx, y, x = _pooled(sums.movedim(-1, 2), motion.permute(4, 0, 3, 1, 2), k)
    yy, xx = yy + k.motion_damping, xx + k.motion_damping
    # Rounding must not bring the determinant to 0 along a straight edge.
    determinant = yy * xx - 0.999 * xy * xy
    step = torch.stack([xx * y - xy * x, yy * x - xy * y], -1) / determinant[..., None]
    step = (k.motion_step * step.movedim(1, 3)).clamp(-LONGEST_STEP, LONGEST_STEP)
    step = step * (1 - k.motion_doubt * piece.doubt[..., None, None])
    return motion + step * ~piece.is_reference()[:, None]


def _pooled(sums: Tensor, motion: Tensor, k: Numbers) -> Tensor:
    """The `(5, B, N, y, x)` normal equations, with those of neighbours that move alike added."""
    total = sums
    for offset in product((-1, 0, 1), repeat=2):
        if offset == (0, 0):
            continue
        yy, xy, xx, y, x = neighbour(sums, *offset)
        dy, dx = neighbour(motion, *offset) - motion
        alike = k.motion_pooling * torch.exp(-(dy.square() + dx.square()) / k.motion_spread)
        # A neighbour asks for its own step on top of its own motion.
        y, x = y + yy * dy + xy * dx, x + xy * dy + xx * dx
        total = total + alike * torch.stack([yy, xy, xx, y, x])
    return total
