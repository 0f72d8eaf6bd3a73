"""Coarse-to-fine alignment of a burst (section 3, algorithm 1)."""

import torch
from torch import Tensor

from torch_hdrplus.alignment.pooling import pooled_motion
from torch_hdrplus.alignment.pyramid import grey_pyramid
from torch_hdrplus.alignment.search import candidate_motions, search_level
from torch_hdrplus.alignment.settings import PAPER_SETTINGS, AlignSettings, fitting_levels
from torch_hdrplus.alignment.subpixel import quadratic_minimum
from torch_hdrplus.core.blocking import block_elements, other_frames, spans
from torch_hdrplus.core.checks import check_frames, reference_index
from torch_hdrplus.core.precision import without_autocast, working_precision
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import Level
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import alignment as native


def align(
    frames: Tensor,
    reference: int = 0,
    *,
    settings: AlignSettings | None = None,
    backend: str = "auto",
) -> Tensor:
    """Find where each tile of the reference frame lies in every other frame.

    The motion comes from an argmin, which is piecewise constant, so it carries no gradient.

    Args:
        frames: `(..., N, C, H, W)`, linear.
        reference: Index of the reference frame.
        settings: Levels, tiles, radii and norms. None is the paper's. A small input uses only the
            levels that hold a whole tile.
        backend: "auto", "torch" or "native".

    Returns:
        `(..., N, Ty, Tx, 2)` floating-point (dy, dx), in pixels of a plane: the reference tile at p
        matches frame k at p + motion. They are whole unless `settings.subpixel` is set.

    Example:
        >>> scene = torch.rand(1, 80, 80)
        >>> frames = torch.stack([scene, scene.roll((2, -4), (1, 2))])
        >>> align(frames)[1, 5, 5]
        tensor([ 2., -4.])
    """
    return align_levels(frames, reference, settings, backend)[0]


def align_levels(
    frames: Tensor, reference: int, settings: AlignSettings | None, backend: str = "auto"
) -> list[Tensor]:
    """The motion on each level, from fine to coarse, in pixels of that level."""
    check_frames(frames)
    *leading, count, _, height, width = frames.shape
    reference = reference_index(reference, count)
    settings = settings or PAPER_SETTINGS
    levels = fitting_levels(settings, height, width)
    bursts = working_precision(frames.detach()).reshape(-1, *frames.shape[-4:])
    # Pyramids are built for a few images at a time, so a long burst needs no more memory.
    images = max(block_elements(bursts) // (height * width), 1)
    with without_autocast(bursts):
        if choose_backend(backend, bursts) == "native":
            motions = _align_fused(bursts, reference, levels, settings.subpixel)
        else:
            groups = [
                _align_bursts(bursts[group], reference, levels, settings.subpixel, images)
                for group in spans(bursts.shape[0], images // count)
            ]
            motions = [torch.cat(parts) for parts in zip(*groups, strict=True)]
    return [motion.view(*leading, *motion.shape[1:]) for motion in motions]


def _align_fused(
    bursts: Tensor, reference: int, levels: list[Level], subpixel: bool
) -> list[Tensor]:
    motions = native.align(bursts, reference, levels, subpixel)
    if subpixel:
        whole = motions[0].flatten(0, 1)
        windows = motions.pop().flatten(2, 3).permute(2, 3, 4, 0, 1)
        runs = spans(whole.shape[0], block_elements(bursts) // windows[0].numel())
        pooled = torch.cat([pooled_motion(whole[run], windows[run]) for run in runs])
        motions[0] = pooled.contiguous().view(motions[0].shape)
    return motions


def _align_bursts(
    bursts: Tensor, reference: int, levels: list[Level], subpixel: bool, images: int
) -> list[Tensor]:
    batch, count = bursts.shape[:2]
    references = grey_pyramid(bursts[:, reference], levels)
    motions = [
        bursts.new_zeros((batch, count, *grid_shape(image.shape[1], image.shape[2], level.tile), 2))
        for image, level in zip(references, levels, strict=True)
    ]
    for run in other_frames(count, reference, images):
        alternates = grey_pyramid(bursts[:, run].flatten(0, 1), levels)
        guesses = None
        for i in range(len(levels) - 1, -1, -1):
            found, windows = search_level(
                references[i], alternates[i], guesses, levels[i], i > 0 or subpixel
            )
            if windows is not None:
                found = found + quadratic_minimum(windows) if i else pooled_motion(found, windows)
            motions[i][:, run] = found.unflatten(0, (batch, -1))
            if i > 0:
                grid = motions[i - 1].shape[2], motions[i - 1].shape[3]
                guesses = candidate_motions(found, levels[i], levels[i - 1], grid)
    return motions
