"""The way back through `shadows.py`."""

import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import ShadowResults, Shadows
from torch_hdrplus.kernels.triton.programs import program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import shadows as forward
from torch_hdrplus.kernels.triton.programs.adaptive.colours import MIN_VARIANCE


@program
def move_backward(
    shadows: Shadows,
    results: ShadowResults,
    by_moved: tl.tensor,
    by: Shadows,
    by_R_3x3: tl.tensor,
    height: tl.int32,
    width: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
    PIXELS: tl.constexpr,
) -> None:
    """Fill in the gradients by all that decides how far the pixels move."""
    run = forward.locate(height, width, PLANES, DEPTH, PIXELS)
    difference = tl.load(results.mean + run.value) - tl.load(shadows.merged + run.value)
    by_move = forward.sum_of_planes(run, tl.load(by_moved + run.value) * difference)
    R_3x3 = forward.ratio_3x3(results.R, run)
    agrees = forward.agreement(shadows, R_3x3)
    tl.store(by.excess + run.pixel, by_move * agrees, run.inside)
    by_odds = by_move * tl.load(shadows.excess + run.pixel) * agrees * (1 - agrees)
    by_numbers = by.numbers + 2 * tl.program_id(0).to(tl.int64)
    tl.store(by_numbers, tl.sum(by_odds))
    tl.store(by_numbers + 1, -tl.sum(by_odds * forward.log_ratio(R_3x3)))
    free = (R_3x3 >= forward.LOWEST_RATIO) & (R_3x3 <= forward.HIGHEST_RATIO)
    by_ratio = tl.where(free, -by_odds * tl.load(shadows.numbers + 1) / R_3x3, 0)
    tl.store(by_R_3x3 + run.pixel, by_ratio, run.inside)


@program
def measure_backward(
    shadows: Shadows,
    results: ShadowResults,
    by_moved: tl.tensor,
    by: Shadows,
    by_R_3x3: tl.tensor,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    to_frames: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
    PIXELS: tl.constexpr,
) -> None:
    """Fill in the gradients by the merge and its noise, and add to those by the frames."""
    run = forward.locate(height, width, PLANES, DEPTH, PIXELS)
    R, by_R = tl.load(results.R + run.pixel), tl.load(by_R_3x3 + run.pixel)
    for index in tl.static_range(9):
        if index != 4:
            by_R += tl.where(
                R <= forward.MOST_OF_NEIGHBOUR, forward.neighbour(by_R_3x3, run, index), 0
            )
    mean = tl.load(results.mean + run.value)
    variance = forward.noise_variance(shadows, run, mean, PLANES)
    by_power = by_R / 9 / tiles.at_least(variance, MIN_VARIANCE)
    by_variance = tl.where(variance < MIN_VARIANCE, 0, -by_power * R)
    level = forward.sum_of_planes(run, mean) / PLANES
    tl.store(by.shot + run.pixel, by_variance * tiles.at_least(level, 0), run.inside)
    tl.store(by.read + run.pixel, by_variance, run.inside)

    agrees = forward.agreement(shadows, forward.ratio_3x3(results.R, run))
    by_result = tl.load(by_moved + run.value)
    by_difference = by_result * (agrees * tl.load(shadows.excess + run.pixel))
    by_difference += (mean - tl.load(shadows.merged + run.value)) * (2 * by_power / PLANES)
    tl.store(by.merged + run.value, by_result - by_difference, run.real)
    if to_frames:
        by_level = tl.where(level >= 0, by_variance * tl.load(shadows.shot + run.pixel), 0)
        by_mean = by_difference + by_level / PLANES
        for frame in range(count):
            image = run.burst * count + frame
            at = forward.sources(shadows, run, image, rows, columns, PLANES)
            counted = run.real & (tl.abs(tl.load(shadows.frames + at)) <= tiles.LARGEST)
            by_pixels = by_mean * tl.load(shadows.shares + image)
            tl.atomic_add(by.frames + at, by_pixels, counted, sem="relaxed")
