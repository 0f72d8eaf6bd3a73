"""Algorithm 1 in torch ops: the search from the coarsest level down, and the fractions after it."""

import torch
from torch import Tensor

from torch_hdrplus.alignment.camera_motion import follow_camera
from torch_hdrplus.alignment.pooling import pooled_motion
from torch_hdrplus.alignment.pyramid import grey, grey_pyramid
from torch_hdrplus.alignment.search import candidate_motions, distances_around, search_level
from torch_hdrplus.alignment.subpixel import quadratic_minimum
from torch_hdrplus.core.blocking import batch_spans, block_elements, other_frames
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import Level, zero_search


def search_pyramids(
    references: list[Tensor], others: list[Tensor], levels: list[Level]
) -> list[Tensor]:
    """Algorithm 1, on the pyramids of B references and of M other frames for each.

    Returns:
        Each level's `(M, B, Ty, Tx, 2)` motion from fine to coarse, and then the
        `(M, B, Ty, Tx, 3, 3)` distances around the finest. That level's motion is whole.
    """
    guesses = None
    motions: list[Tensor] = []
    for i in range(len(levels) - 1, 0, -1):
        whole, windows = search_level(references[i], others[i], guesses, levels[i])
        motions.insert(0, whole + quadratic_minimum(windows))
        height, width = references[i - 1].shape[-2:]
        grid = grid_shape(height, width, levels[i - 1].tile)
        guesses = candidate_motions(motions[0], levels[i], levels[i - 1], grid)
    whole, windows = search_level(references[0], others[0], guesses, levels[0])
    return [whole, *motions, windows]


def search_bursts(
    bursts: Tensor,
    reference: int,
    levels: list[Level],
    windows: bool,
    pyramid: list[Tensor] | None = None,
) -> list[Tensor]:
    """Each level's `(B, N, Ty, Tx, 2)` motion, then any `(B, N, Ty, Tx, 3, 3)` finest distances.

    `pyramid` is the `grey_pyramid` of the bursts, if the caller has it.
    """
    batch, count, _, height, width = bursts.shape
    results = zero_search(bursts, levels, windows)

    def pyramid_of(group: slice, frames: int | slice) -> list[Tensor]:
        if pyramid is None:
            return grey_pyramid(bursts[group, frames], levels)
        return [images[group, frames] for images in pyramid]

    # Pyramids are built for a few images at a time, so a long burst needs no more memory.
    images = max(block_elements(bursts) // (height * width), 1)
    for group in batch_spans(batch, images // count):
        references = pyramid_of(group, reference)
        for run in other_frames(count, reference, images):
            others = [each.transpose(0, 1).contiguous() for each in pyramid_of(group, run)]
            found = search_pyramids(references, others, levels)
            for result, part in zip(results, found, strict=False):
                result[group, run] = part.transpose(0, 1)
    return results


def windows_with_gradients(
    windows: Tensor, bursts: Tensor, reference: int, whole: Tensor, level: Level
) -> Tensor:
    """The same `(B, N, Ty, Tx, 3, 3)` distances, computed again as a function of the frames."""
    images = grey(bursts).transpose(0, 1)
    again = distances_around(images[reference], images, whole.transpose(0, 1), level)
    return torch.where(windows[..., 1:2, 1:2] > 0, again.transpose(0, 1), 0)


def refine_motion(
    bursts: Tensor, whole: Tensor, windows: Tensor, reference: int, tile: int, follow: bool
) -> Tensor:
    """The finest motion with fractions of a pixel. With `follow` it leans on the camera's."""
    windows = windows / windows[..., 1:2, 1:2].clamp(min=1e-30)
    motion, around = whole.flatten(0, 1), windows.flatten(0, 1)
    runs = batch_spans(motion.shape[0], block_elements(whole) // around[0].numel())
    pooled = torch.cat([pooled_motion(motion[run], around[run]) for run in runs])
    pooled = pooled.contiguous().view(whole.shape)
    return follow_camera(bursts, reference, pooled, windows, tile) if follow else pooled
