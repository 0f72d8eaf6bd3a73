"""Coarse-to-fine alignment of a burst (section 3, algorithm 1)."""

import torch
from torch import Tensor

from torch_hdrplus.alignment.camera_motion import follow_camera
from torch_hdrplus.alignment.pooling import pooled_motion
from torch_hdrplus.alignment.pyramid import grey, grey_pyramid
from torch_hdrplus.alignment.search import candidate_motions, distances_around, search_level
from torch_hdrplus.alignment.settings import (
    PAPER_SETTINGS,
    AlignSettings,
    fitting_levels,
    with_fractions,
)
from torch_hdrplus.alignment.subpixel import quadratic_minimum
from torch_hdrplus.core.blocking import batch_spans, block_elements, joined, other_frames
from torch_hdrplus.core.checks import check_frames
from torch_hdrplus.core.custom_ops import hidden_from_compiler
from torch_hdrplus.core.frame_order import frame_order
from torch_hdrplus.core.precision import without_autocast, working_precision
from torch_hdrplus.core.system.torch_private import under_torch_func
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import Level, blank_search, levels_of, numbers_of
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import alignment as native
from torch_hdrplus.kernels.triton import alignment as triton


def align(
    frames: Tensor,
    reference: int | Tensor = 0,
    *,
    settings: AlignSettings | None = None,
    backend: str = "auto",
    differentiable: bool = False,
) -> Tensor:
    """Find where each tile of the reference frame lies in every other frame.

    Args:
        frames: `(..., N, C, H, W)`, linear. The search compares the mean of the C planes.
        reference: Index of the reference frame, or a `(...)` tensor with one for each burst.
        settings: Levels, tiles, radii and norms. None is the paper's. A small input uses only the
            levels that hold a whole tile.
        backend: "auto", "torch", "native" or "triton".
        differentiable: Give fractions of a pixel that pass gradients to the frames. The whole
            pixels come from an argmin, and never do. Settings without `subpixel` then search their
            finest level by the L2 distance, over a radius of at least 2.

    Returns:
        `(..., N, Ty, Tx, 2)` floating-point (dy, dx), in pixels of a plane: the reference tile at p
        matches frame k at p + motion. They are whole unless `settings.subpixel` or
        `differentiable` is set.

    Examples:
        >>> scene = torch.rand(1, 80, 80)
        >>> frames = torch.stack([scene, scene.roll((2, -4), (1, 2))])
        >>> align(frames)[1, 5, 5]
        tensor([ 2., -4.])
    """
    return align_levels(frames, reference, settings, backend, differentiable)[0]


def align_levels(
    frames: Tensor,
    reference: int | Tensor,
    settings: AlignSettings | None,
    backend: str = "auto",
    differentiable: bool = False,
) -> list[Tensor]:
    """The motion on each level, from fine to coarse, in pixels of that level."""
    check_frames(frames)
    order, settings = frame_order(frames, reference), settings or PAPER_SETTINGS
    if differentiable:
        settings = with_fractions(settings)
    levels = fitting_levels(settings, frames.shape[-2], frames.shape[-1])
    bursts = working_precision(frames if differentiable else frames.detach())
    bursts = order.arrange(bursts.reshape(-1, *frames.shape[-4:]))
    with without_autocast(bursts):
        trial = search_trial if triton.applies(levels) else None
        searches = {"torch": _search, "native": native.align, "triton": triton.align}
        chosen = choose_backend(backend, bursts, triton=trial)
        motions = searches[chosen](bursts.detach(), order.reference, levels, settings.subpixel)
        if settings.subpixel:
            *motions, windows = motions
            windows = windows.permute(2, 3, 4, 5, 0, 1)
            if differentiable:
                windows = _with_gradients(windows, bursts, order.reference, motions[0], levels[0])
            refine = _refined if differentiable else _refined_in_one_op
            fused = chosen == "native" and not under_torch_func()
            numbers = order.reference, levels[0].tile, settings.follow_camera, fused
            motions[0] = refine(bursts, motions[0], windows, *numbers)
    return [order.restore(motion).view(*frames.shape[:-3], *motion.shape[2:]) for motion in motions]


def search_trial(frames: Tensor, backend: str) -> list[Tensor]:
    """Searches that between them take every path of a kernel."""
    return [
        motion
        for settings in (PAPER_SETTINGS, with_fractions(PAPER_SETTINGS))
        for motion in align_levels(frames, 0, settings, backend)
    ]


def _search(bursts: Tensor, reference: int, levels: list[Level], windows: bool) -> list[Tensor]:
    """Each level's `(B, N, Ty, Tx, 2)` motion, then any `(3, 3, B, N, Ty, Tx)` finest distances."""
    return _search_in_one_op(bursts, reference, numbers_of(levels), windows)


def _search_batch(
    bursts: Tensor, reference: int, numbers: list[int], windows: bool
) -> list[Tensor]:
    levels = levels_of(numbers)
    batch, count, _, height, width = bursts.shape
    # Pyramids are built for a few images at a time, so a long burst needs no more memory.
    images = max(block_elements(bursts) // (height * width), 1)
    groups = [
        _search_group(bursts[group], reference, levels, windows, images)
        for group in batch_spans(batch, images // count)
    ]
    results = [joined(parts) for parts in zip(*groups, strict=True)]
    return [*results[:-1], results[-1].permute(4, 5, 0, 1, 2, 3)] if windows else results


# Inductor's code for the search is several times as slow as its correlations.
_search_in_one_op = hidden_from_compiler(
    "search(Tensor frames, int reference, int[] levels, bool windows) -> Tensor[]",
    _search_batch,
    blank_search,
)


def _search_group(
    bursts: Tensor, reference: int, levels: list[Level], windows: bool, images: int
) -> list[Tensor]:
    references = grey_pyramid(bursts[:, reference], levels)
    motions = [
        bursts.new_zeros(
            (*bursts.shape[:2], *grid_shape(image.size(1), image.size(2), level.tile), 2)
        )
        for image, level in zip(references, levels, strict=True)
    ]
    distances = [bursts.new_zeros((*motions[0].shape[:-1], 3, 3))] if windows else []
    for run in other_frames(bursts.shape[1], reference, images):
        alternates = grey_pyramid(bursts[:, run].transpose(0, 1), levels)
        guesses = None
        for i in range(len(levels) - 1, -1, -1):
            found, around = search_level(
                references[i], alternates[i], guesses, levels[i], i > 0 or windows
            )
            if around is not None and i > 0:
                found = found + quadratic_minimum(around)
                grid = motions[i - 1].shape[2], motions[i - 1].shape[3]
                guesses = candidate_motions(found, levels[i], levels[i - 1], grid)
            elif around is not None:
                distances[0][:, run] = around.transpose(0, 1)
            motions[i][:, run] = found.transpose(0, 1)
    return motions + distances


def _with_gradients(
    windows: Tensor, bursts: Tensor, reference: int, whole: Tensor, level: Level
) -> Tensor:
    """The same `(B, N, Ty, Tx, 3, 3)` distances, computed again as a function of the frames."""
    images = grey(bursts).transpose(0, 1)
    again = distances_around(images[reference], images, whole.transpose(0, 1), level)
    return torch.where(windows[..., 1:2, 1:2] > 0, again.transpose(0, 1), 0)


def _refined(
    bursts: Tensor,
    whole: Tensor,
    windows: Tensor,
    reference: int,
    tile: int,
    follow: bool,
    fused: bool,
) -> Tensor:
    motion, around = whole.flatten(0, 1), windows.flatten(0, 1)
    runs = batch_spans(motion.shape[0], block_elements(whole) // around[0].numel())
    pooled = joined([pooled_motion(motion[run], around[run]) for run in runs])
    pooled = pooled.contiguous().view(whole.shape)
    return follow_camera(bursts, reference, pooled, windows, tile, fused) if follow else pooled


# These are hundreds of ops on small tensors: long to compile, and quick to run.
_refined_in_one_op = hidden_from_compiler(
    "refine_motion(Tensor bursts, Tensor whole, Tensor windows, int reference, int tile, "
    "bool follow, bool fused) -> Tensor",
    _refined,
    lambda bursts, whole, *others: whole.new_empty(whole.shape),
)
