"""Moves a run of pixels to the plain mean of the frames. Twin: merging/adaptive/shadows.py

A program's arrays are `(DEPTH, PIXELS)`, or `(1, PIXELS)` for what all planes share.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import ShadowResults, Shadows
from torch_hdrplus.kernels.triton.programs import program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE, sigmoid
from torch_hdrplus.kernels.triton.programs.adaptive.colours import MIN_VARIANCE

MOST_OF_NEIGHBOUR = tl.constexpr(3.0)
LOWEST_RATIO, HIGHEST_RATIO = tl.constexpr(1e-3), tl.constexpr(1e3)


class Run(NamedTuple):
    """A program's pixels. Those beyond the picture repeat its last, and are not `inside`.

    Attributes:
        pixel: The index of each in `(B, H, W)` tensors.
        value: Likewise in `(B, C, H, W)` tensors.
        real: Whether a value is inside, and of a plane that exists.
    """

    burst: tl.tensor
    plane: tl.tensor
    y: tl.tensor
    x: tl.tensor
    height: tl.tensor
    width: tl.tensor
    pixel: tl.tensor
    value: tl.tensor
    inside: tl.tensor
    real: tl.tensor


@program
def measure_shadows(
    shadows: Shadows,
    results: ShadowResults,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
    PIXELS: tl.constexpr,
) -> None:
    """Fill in the plain mean and R."""
    run = locate(height, width, PLANES, DEPTH, PIXELS)
    mean = tl.zeros((DEPTH, PIXELS), shadows.frames.dtype.element_ty)
    for frame in range(count):
        image = run.burst * count + frame
        pixels = tl.load(shadows.frames + sources(shadows, run, image, rows, columns, PLANES))
        mean += tl.load(shadows.shares + image) * tiles.finite(pixels)
    difference = mean - tl.load(shadows.merged + run.value)
    variance = tiles.at_least(noise_variance(shadows, run, mean, PLANES), MIN_VARIANCE)
    tl.store(results.mean + run.value, mean, run.real)
    power = sum_of_planes(run, difference * difference) / PLANES
    tl.store(results.R + run.pixel, power / variance, run.inside)


@program
def move_shadows(
    shadows: Shadows,
    results: ShadowResults,
    height: tl.int32,
    width: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
    PIXELS: tl.constexpr,
) -> None:
    """Fill in the moved pixels."""
    run = locate(height, width, PLANES, DEPTH, PIXELS)
    merged = tl.load(shadows.merged + run.value)
    move = agreement(shadows, ratio_3x3(results.R, run)) * tl.load(shadows.excess + run.pixel)
    moved = merged + (tl.load(results.mean + run.value) - merged) * move
    tl.store(results.moved + run.value, moved, run.real)


@triton.jit
def locate(
    height: tl.tensor,
    width: tl.tensor,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
    PIXELS: tl.constexpr,
) -> Run:
    """This program's run."""
    area, layer = height * width, tl.arange(0, DEPTH)[:, None]
    runs = (area + PIXELS - 1) // PIXELS
    burst = (tl.program_id(0) // runs).to(tl.int64)
    wanted = tl.program_id(0) % runs * PIXELS + tl.arange(0, PIXELS)[None, :]
    index, plane, inside = (
        tl.minimum(wanted, area - 1),
        tl.minimum(layer, PLANES - 1),
        wanted < area,
    )
    pixel, value = burst * area + index, (burst * PLANES + plane) * area + index
    y, x, real = index // width, index % width, inside & (layer < PLANES)
    return Run(burst, plane, y, x, height, width, pixel, value, inside, real)


@triton.jit
def sources(
    shadows: Shadows,
    run: Run,
    image: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    PLANES: tl.constexpr,
) -> tl.tensor:
    """Where the run lies in one of the B N frames, each pixel moved as its nearest tile is."""
    row, column = (run.y + TILE // 4) // (TILE // 2), (run.x + TILE // 4) // (TILE // 2)
    shift = shadows.shifts + 2 * ((image * rows + row) * columns + column)
    y = tiles.mirror(run.y + tl.load(shift).to(tl.int32), run.height)
    x = tiles.mirror(run.x + tl.load(shift + 1).to(tl.int32), run.width)
    return (image * PLANES + run.plane) * run.height * run.width + (y * run.width + x)


@triton.jit
def sum_of_planes(run: Run, values: tl.tensor) -> tl.tensor:
    """Over the planes that exist."""
    return tl.sum(tl.where(run.real, values, 0), 0, keep_dims=True)


@triton.jit
def noise_variance(shadows: Shadows, run: Run, mean: tl.tensor, PLANES: tl.constexpr) -> tl.tensor:
    """What is left in the merge, before it is limited."""
    level = tiles.at_least(sum_of_planes(run, mean) / PLANES, 0)
    return tl.load(shadows.shot + run.pixel) * level + tl.load(shadows.read + run.pixel)


@triton.jit
def neighbour(values: tl.tensor, run: Run, INDEX: tl.constexpr) -> tl.tensor:
    """One of the 3x3 values around each pixel, or 0 outside the picture."""
    y, x = run.y + (INDEX // 3 - 1), run.x + (INDEX % 3 - 1)
    inside = (y >= 0) & (y < run.height) & (x >= 0) & (x < run.width)
    return tl.load(values + (run.burst * run.height + y) * run.width + x, inside, 0)


@triton.jit
def ratio_3x3(R: tl.tensor, run: Run) -> tl.tensor:
    """The mean of R, with that of the neighbours limited."""
    total = tl.load(R + run.pixel)
    for index in tl.static_range(9):
        if index != 4:
            total += tl.minimum(neighbour(R, run, index), MOST_OF_NEIGHBOUR)
    return total / 9


@triton.jit
def log_ratio(R_3x3: tl.tensor) -> tl.tensor:
    """Limited, so that it is finite."""
    return tl.log(tiles.clamp(R_3x3, LOWEST_RATIO, HIGHEST_RATIO))


@triton.jit
def agreement(shadows: Shadows, R_3x3: tl.tensor) -> tl.tensor:
    """From 0 to 1: whether the mean differs only by noise."""
    return sigmoid(tl.load(shadows.numbers) - tl.load(shadows.numbers + 1) * log_ratio(R_3x3))
