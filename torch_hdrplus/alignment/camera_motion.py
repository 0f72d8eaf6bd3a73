"""The camera's own motion, for the tiles that show too little to tell theirs.

Where a tile holds little but noise, the search finds the place whose noise is most like the
reference's, and averaging then removes less of it. Faint detail is misplaced, and fades.

Shape letters: M frames of B bursts, K tiles.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.alignment.centres import motion_distances
from torch_hdrplus.alignment.subpixel import fit_quadratic, solve_quadratic
from torch_hdrplus.core.blocking import block_elements, other_frames
from torch_hdrplus.core.precision import finite

# What noise alone does to a tile of 16 px, as a share of its least distance: the curvature that
# it feigns, and how much worse it makes the true motion look.
_FEIGNED_CURVATURE, _CHANCE_RISE = 0.15, 0.27
# A fraction has the variance _JITTER / curvature, in square pixels. Detail that enters a tile on
# one side and leaves on the other adds a bias, whatever the noise.
_JITTER, _BIAS = 0.007, 0.05
# A camera that moves less than this many pixels stands still, and sees no parallax. So
# larger differences between the tiles are put down to their bias.
_STILL = 0.12
# In pixels. Nearer than the first, a tile never counts as moving by itself. Up to the second,
# its window of distances can tell. Beyond the third, a coarser level had a part in the motion.
_NEAR, _IN_WINDOW, _FAR = 0.2, 1.5, 3.0
# How far a tile may lie from the last fit, in pixels, and still count for the next.
_REACHES = (32, 8, 3, 1.5, 0.7, 0.3)
_FITTED_SIDE = 72  # tiles
# Tiles lean on the camera's motion less than their variance says, as neighbours err together.
_CONFIDENCE = 30
# The curvature that a tile's neighbours lend it, about.
_POOLED = 0.3
# Tiles that truly scatter this many pixels about the camera's motion take it half as readily.
_RIGID = 0.15


class _Curvature(NamedTuple):
    """The matrix A of `fit_quadratic`, over the least distance."""

    yy: Tensor
    xx: Tensor
    xy: Tensor


def follow_camera(
    bursts: Tensor, reference: int, motion: Tensor, windows: Tensor, tile: int
) -> Tensor:
    """Replace as much of `(B, N, Ty, Tx, 2)` motion by the camera's as the frames allow.

    Args:
        bursts: `(B, N, C, H, W)`.
        windows: `(B, N, Ty, Tx, 3, 3)` distances around the motion, over the one at their centre.
    """
    batch, count, _, height, width = bursts.shape
    # Only ratios of distances count, so the sum of the planes serves as a grey image.
    own, result = finite(bursts[:, reference, None].detach().sum(2)), motion.clone()
    images = max(block_elements(bursts) // (batch * height * width), 1)
    for run in other_frames(count, reference, count if torch.compiler.is_compiling() else images):
        others = finite(bursts[:, run].detach().sum(2))
        result[:, run] = _settled(own, others, motion[:, run], windows[:, run], tile)
    return result


def _settled(own: Tensor, others: Tensor, motion: Tensor, windows: Tensor, tile: int) -> Tensor:
    a = _Curvature(*fit_quadratic(windows)[:3])
    feigned, stride = _FEIGNED_CURVATURE * 16 / tile, -(-max(motion.shape[2:4]) // _FITTED_SIDE)
    camera, spread = _fit_camera(motion, a, feigned, stride)
    sound = ~_is_lost(own, others, camera.detach(), tile, stride)
    camera, spread = camera * sound[..., None], spread * sound
    chance = _CHANCE_RISE * 16 / tile / (1 + spread / _RIGID**2)
    dy, dx = (motion - camera).unbind(-1)
    apart = dy * dy + dx * dx
    in_window = apart < _IN_WINDOW**2

    motions = torch.stack([motion, camera]).detach()
    found, expected = motion_distances(own, others, motions, tile, 1)
    rise = (a.yy * dy * dy + 2 * a.xy * dy * dx + a.xx * dx * dx) / 2
    moves_itself = (in_window & (rise > chance) & (apart > _NEAR**2)) | (found == 0)
    moves_itself = moves_itself | ((expected > (1 + chance) * found) & (apart > 0.25))

    # The mean of both motions, each weighted by the inverse of its variance.
    trace = a.yy + a.xx
    real = in_window * (trace - 2 * feigned).clamp(min=0) / trace.clamp(min=feigned)
    k = _CONFIDENCE * (tile / 16) ** 2 * spread
    start, k = 1 + k * _POOLED * in_window, k * real
    back = solve_quadratic(start + k * a.yy, start + k * a.xx, k * a.xy, dy, dx).movedim(0, -1)
    return torch.where(moves_itself[..., None], motion, motion + back)


def _is_lost(own: Tensor, others: Tensor, camera: Tensor, tile: int, stride: int) -> Tensor:
    """`(B, M, 1, 1)`: whether a large motion matches the frame worse than none at all.

    Fine detail alone, such as stars, leaves the coarsest level nothing but noise to go by.
    """
    camera = camera[:, :, ::stride, ::stride]
    motions = torch.stack([camera, torch.zeros_like(camera)])
    distances = motion_distances(own, others, motions, tile, stride)
    moved, unmoved = distances.sum((3, 4), keepdim=True)
    return (unmoved < moved) & (camera.norm(dim=-1).mean((2, 3), keepdim=True) > _FAR)


def _fit_camera(
    motion: Tensor, curvature: _Curvature, feigned: float, stride: int
) -> tuple[Tensor, Tensor]:
    """The affine motion that most tiles share, and their `(B, M, 1, 1)` true variance about it."""
    rows, columns = motion.shape[2:4]
    down, across = (
        torch.linspace(-1, 1, side, dtype=motion.dtype, device=motion.device)
        for side in (rows, columns)
    )
    places = torch.stack(torch.meshgrid(down.new_ones(1), down, across, indexing="ij"), -1)[0]
    x, found = (each[..., ::stride, ::stride, :].flatten(-3, -2) for each in (places, motion))
    yy, xx, xy = (part[..., ::stride, ::stride].flatten(2)[..., None] for part in curvature)
    weakest = (yy + xx) / 2 - ((yy - xx).square() / 4 + xy.square() + 1e-12).sqrt()
    sure = (weakest - feigned).clamp(min=0)
    say, jitter = (sure + 0.02) / (sure + 1), _JITTER / (sure + 0.015)

    ridge = 1e-3 * torch.eye(3, dtype=motion.dtype, device=motion.device)
    misses = found.square().sum(-1, keepdim=True)
    for reach in _REACHES:
        weighted = (x * (say / (1 + misses / (reach**2 + 25 * jitter)).square())).mT
        affine = _solve(weighted @ x + ridge, weighted @ found)
        misses = (found - x @ affine).square().sum(-1, keepdim=True)

    still = _STILL**2 / (_STILL**2 + affine.square().sum((2, 3), keepdim=True))
    excess = misses - jitter - (_BIAS**2 + _STILL**2 * still)
    weights = (say / (1 + 4 * misses)).square()
    spread = (weights * excess).sum(2, keepdim=True) / (weights.sum(2, keepdim=True) + 1e-9)
    return (places.flatten(0, 1) @ affine).view_as(motion), spread.clamp(min=0)


def _solve(matrix: Tensor, targets: Tensor) -> Tensor:
    """`torch.linalg.solve` for a positive definite matrix, which ONNX has no op for."""
    size, system = matrix.shape[-1], torch.cat([matrix, targets], -1)
    rows = torch.arange(size, device=matrix.device)[:, None]
    for i in range(size):  # Gauss-Jordan elimination
        pivot = system[..., i, None, :] / system[..., i, i, None, None]
        system = torch.where(rows == i, pivot, system - system[..., i, None] * pivot)
    return system[..., size:]
