"""The pyramid, the search and its fractions in Triton. Twin: alignment/coarse_to_fine.py"""

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import TIE_ULPS, Level, allocate_search, levels_of, numbers_of
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.triton.launching import block, dense, launch, power_of_two

# Values in a program's largest array: 16 for each of its threads.
_BLOCK, _WARPS = 2048, 4
_LONGEST_RADIUS = 15


def applies(levels: list[Level]) -> bool:
    """Whether a program can hold all the places that each level tries."""
    return all(level.radius <= _LONGEST_RADIUS for level in levels)


def align(frames: Tensor, reference: int, levels: list[Level], windows: bool) -> list[Tensor]:
    """Each level's `(B, N, Ty, Tx, 2)` motion, then any `(B, N, Ty, Tx, 3, 3)` finest distances."""
    return torch.ops.torch_hdrplus.triton_align(frames, reference, numbers_of(levels), windows)


def _run(frames: Tensor, reference: int, numbers: list[int], windows: bool) -> list[Tensor]:
    levels, pyramid = levels_of(numbers), [_grey(dense(frames))]
    for level in levels[1:]:
        pyramid.append(_downsample(pyramid[-1], level.factor))
    return search_pyramids(frames, pyramid, reference, levels, windows)


def search_pyramids(
    frames: Tensor, pyramid: list[Tensor], reference: int, levels: list[Level], windows: bool
) -> list[Tensor]:
    """`align`, from each level's dense `(B, N, h, w)` images."""
    from torch_hdrplus.kernels.triton.programs.alignment.search import search

    results = allocate_search(frames, reference, numbers_of(levels), windows)
    for i, level in reversed(list(enumerate(levels))):
        above = min(i + 1, len(levels) - 1)
        batch, count, rows, columns, _ = results[i].shape
        height, width = pyramid[i].shape[-2:]
        places = power_of_two((2 * level.radius + 1) ** 2)
        launch(
            search,
            batch * (count - 1) * rows * columns,
            frames.device,
            images=pyramid[i],
            motion=results[i],
            windows=results[-1] if windows and i == 0 else None,
            reference=reference,
            count=count,
            height=height,
            width=width,
            rows=rows,
            columns=columns,
            coarser_motion=results[above],
            coarser_rows=results[above].shape[2] * (above != i),
            coarser_columns=results[above].shape[3],
            coarser_factor=levels[above].factor,
            coarser_tile=levels[above].tile,
            TILE=level.tile,
            RADIUS=level.radius,
            NORM=level.norm,
            FIT=i > 0,
            TIE=TIE_ULPS * torch.finfo(frames.dtype).eps,
            PLACES=places,
            PIXELS=min(block(_BLOCK) // places, power_of_two(level.tile**2)),
            num_warps=_WARPS,
        )
    return results


def _grey(frames: Tensor) -> Tensor:
    from torch_hdrplus.kernels.triton.programs.alignment.pyramid import grey

    batch, count, planes, height, width = frames.shape
    images, area, pixels = (
        frames.new_empty(batch, count, height, width),
        height * width,
        block(_BLOCK),
    )
    sizes = {"planes": planes, "area": area, "PIXELS": pixels}
    launch(
        grey,
        batch * count * -(-area // pixels),
        frames.device,
        frames=frames,
        images=images,
        **sizes,
    )
    return images


def _downsample(images: Tensor, factor: int) -> Tensor:
    from torch_hdrplus.kernels.triton.programs.alignment.pyramid import downsample

    if factor == 1:
        return images
    batch, count, height, width = images.shape
    shrunk = images.new_empty(batch, count, height // factor, width // factor)
    taps = power_of_two(3 * factor)
    pixels = block(_BLOCK) // taps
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


def refine(
    bursts: Tensor, whole: Tensor, windows: Tensor, reference: int, tile: int, follow: bool
) -> Tensor:
    """As `refine_motion`, with no gradient."""
    from torch_hdrplus.kernels.triton.programs.alignment import camera_fit, camera_motion, pooling

    batch, count, rows, columns, _ = whole.shape
    side, windows = power_of_two(tile // 2), dense(windows)
    run = {"rows": rows, "columns": columns, "TILES": max(block(_BLOCK) // 2 // side, 1)}

    def on_runs(kernel: object, **arguments: object) -> None:
        programs = batch * count * -(-rows * columns // run["TILES"])
        launch(kernel, programs, whole.device, **arguments, **run)

    motion, distances, settled = (whole.new_empty(whole.shape) for _ in range(3))
    on_runs(pooling.pool, whole=dense(whole), windows=windows, pooled=motion)
    if not follow:
        return motion
    sizes = dict(zip(("count", "planes", "height", "width"), bursts.shape[1:], strict=True))
    frames = {"bursts": dense(bursts), "reference": reference, **sizes, "SIDE": side}
    shared = {"motion": motion, "cameras": whole.new_zeros(batch, count, 8), "tile": tile}
    launch(
        camera_fit.fit_camera,
        batch * count,
        whole.device,
        windows=windows,
        **shared,
        **frames,
        **run,
    )
    on_runs(camera_motion.measure_centres, distances=distances, **shared, **frames)
    on_runs(camera_motion.settle, windows=windows, distances=distances, settled=settled, **shared)
    return settled


define_op(
    "triton_align(Tensor frames, int reference, int[] levels, bool windows) -> Tensor[]",
    _run,
    allocate_search,
)
