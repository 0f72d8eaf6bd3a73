"""The components of a few tiles, for the calibration. Twin: merging/adaptive/samples.py"""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Inputs, SampleGrid, Samples
from torch_hdrplus.kernels.triton.programs import program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place


@program
def analyse_samples(
    inputs: Inputs,
    places: SampleGrid,
    samples: Samples,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    grid_rows: tl.int32,
    grid_columns: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """Fill in the samples of one tile."""
    bursts = Bursts(inputs, reference, count, PLANES, height, width, rows, columns)
    place = locate(bursts, places, grid_rows, grid_columns, colours.plane_indices(PLANES, DEPTH))
    shared = analysis.begin(bursts, place, places.offsets, None, PLANES)
    at, real = tl.program_id(0).to(tl.int64), shared.colours.real
    tl.store(samples.mean + at * PLANES + place.plane, shared.colours.mean, real)
    for frame in tl.range(count, num_stages=1):
        T = analysis.components(bursts, place, frame, shared)
        if frame == reference:
            bins.store_complex(samples.own, at * PLANES + place.plane, T, real)
        else:
            other = at * (count - 1) + frame - (frame > reference)
            bins.store_complex(samples.others, other * PLANES + place.plane, T, real)
            variance, weight = analysis.frame_weight(bursts, place, frame, shared.colours)
            tl.store(samples.variance + other, variance)
            tl.store(samples.usable + other, (weight > 0).to(weight.dtype))


@triton.jit
def locate(
    bursts: Bursts, grid: SampleGrid, rows: tl.tensor, columns: tl.tensor, plane: tl.tensor
) -> Place:
    """The place of this program's tile."""
    burst, row, column = tiles.in_order(rows, columns)
    row = tl.load(grid.rows + burst * rows + row).to(tl.int32)
    column = tl.load(grid.columns + burst * columns + column).to(tl.int32)
    return tiles.locate(bursts, burst, plane, row, column, TILE)
