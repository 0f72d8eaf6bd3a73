"""The pyramid and the search in Triton. Twin: alignment/coarse_to_fine.py"""

import torch
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.kernels.arguments import TIE_ULPS, Level, allocate_search, levels_of, numbers_of
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.triton.arguments import Coarser, Pyramid
from torch_hdrplus.kernels.triton.launching import interpreting, launch, power_of_two

# Values in a program's largest array: 16 for each of its threads.
_BLOCK, _WARPS = 2048, 4
_INTERPRETED_BLOCKS = 16
_LONGEST_RADIUS = 15


def applies(levels: list[Level]) -> bool:
    """Whether a program can hold all the places that each level tries."""
    return all(level.radius <= _LONGEST_RADIUS for level in levels)


def align(frames: Tensor, reference: int, levels: list[Level], windows: bool) -> list[Tensor]:
    """Each level's `(B, N, Ty, Tx, 2)` motion, then any `(B, N, Ty, Tx, 3, 3)` finest distances."""
    return torch.ops.torch_hdrplus.triton_align(frames, reference, numbers_of(levels), windows)


def _run(frames: Tensor, reference: int, numbers: list[int], windows: bool) -> list[Tensor]:
    from torch_hdrplus.kernels.triton.programs.search import search

    levels, results = levels_of(numbers), allocate_search(frames, reference, numbers, windows)
    pyramid = [finite(frames.mean(2)).contiguous()]
    for level in levels[1:]:
        pyramid.append(_downsample(pyramid[-1], level.factor))
    coarser = None
    for i, level in reversed(list(enumerate(levels))):
        batch, count, rows, columns, _ = results[i].shape
        height, width = pyramid[i].shape[-2:]
        places = power_of_two((2 * level.radius + 1) ** 2)
        launch(
            search,
            batch * (count - 1) * rows * columns,
            frames.device,
            level=Pyramid(pyramid[i], count, reference, height, width, rows, columns),
            coarser=coarser,
            motion=results[i],
            windows=results[-1] if windows and i == 0 else None,
            TILE=level.tile,
            RADIUS=level.radius,
            NORM=level.norm,
            FIT=i > 0,
            TIE=TIE_ULPS * torch.finfo(frames.dtype).eps,
            PLACES=places,
            PIXELS=min(_block() // places, power_of_two(level.tile**2)),
            num_warps=_WARPS,
        )
        coarser = Coarser(results[i], rows, columns, level.factor, level.factor * level.tile)
    return results


def _block() -> int:
    # The interpreter pays for each operation, and hardly for its size.
    return _BLOCK * (_INTERPRETED_BLOCKS if interpreting() else 1)


def _downsample(images: Tensor, factor: int) -> Tensor:
    from torch_hdrplus.kernels.triton.programs.pyramid import downsample

    if factor == 1:
        return images
    batch, count, height, width = images.shape
    shrunk = images.new_empty(batch, count, height // factor, width // factor)
    taps = power_of_two(3 * factor)
    pixels = _block() // taps
    launch(
        downsample,
        batch * count * -(-shrunk[0, 0].numel() // pixels),
        images.device,
        images=images,
        shrunk=shrunk,
        height=height,
        width=width,
        FACTOR=factor,
        TAPS=taps,
        PIXELS=pixels,
        num_warps=_WARPS,
    )
    return shrunk


define_op(
    "triton_align(Tensor frames, int reference, int[] levels, bool windows) -> Tensor[]",
    _run,
    allocate_search,
)
