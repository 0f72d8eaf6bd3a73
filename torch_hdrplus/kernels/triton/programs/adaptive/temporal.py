"""The average of the frames in one tile. Twin: merging/adaptive/equations.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Averages, Inputs, Tables
from torch_hdrplus.kernels.triton.programs import fourier, program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place

LOWEST_ODDS = tl.constexpr(-40)


class Mismatch(NamedTuple):
    """M of `trust`, its two means, and the log odds that follow from them."""

    M: tl.tensor
    tile: tl.tensor
    near: tl.tensor
    odds: tl.tensor


@program
def temporal_filter(
    inputs: Inputs,
    tables: Tables,
    averages: Averages,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """Fill in the averages of one tile."""
    bursts = Bursts(inputs, reference, count, PLANES, height, width, rows, columns)
    burst, row, column = tiles.in_order(rows, columns)
    place = tiles.locate(bursts, burst, colours.plane_indices(PLANES, DEPTH), row, column, TILE)
    shared = analysis.begin(bursts, place, tables.offsets, tables.aliasing, PLANES)
    T_0 = analysis.components(bursts, place, reference, shared)
    at, real = tiles.per_tile(bursts, place), shared.colours.real

    zeros = tl.zeros(T_0.real.shape, T_0.real.dtype)
    change, total = Complex(zeros, zeros), tl.full((1, TILE, TILE), 1, zeros.dtype)
    noise = total
    for other in tl.range(count - 1, num_stages=1):
        frame = other + (other >= reference)
        variance, of_frame = analysis.frame_weight(bursts, place, frame, shared.colours)
        tl.store(averages.variance + at * (count - 1) + other, variance)
        tl.store(averages.weight + at * (count - 1) + other, of_frame)
        D = fourier.combined(1, analysis.components(bursts, place, frame, shared), -1, T_0)
        weight = trust(mismatch(bursts, place, tables, other, D, variance)) * of_frame
        change = fourier.combined(1, change, weight, D)
        total += weight
        noise += weight * weight * variance

    T = fourier.combined(1, T_0, 1 / total, change)
    tl.store(averages.mean + at * PLANES + place.plane, shared.colours.mean, real)
    bins.store_complex(averages.T, at * PLANES + place.plane, T, real)
    bins.store(averages.V, at, noise / (total * total), True)
    bins.store(averages.total, at, total, True)


@triton.jit
def tolerated(bursts: Bursts, place: Place, tables: Tables, values: tl.tensor) -> tl.tensor:
    """Values of the components' bins, over the tolerance of finished pictures."""
    if tables.tolerance is not None:
        values /= bins.load(tables.tolerance, place.burst * bursts.planes + place.plane, 1)
    return values


@triton.jit
def mismatch(
    bursts: Bursts, place: Place, tables: Tables, other: tl.tensor, D: Complex, variance: tl.tensor
) -> Mismatch:
    """That of one of the other frames, which differs from the reference by D."""
    power = tl.sum(tolerated(bursts, place, tables, fourier.dot(D, D)), 0, keep_dims=True)
    M = 1 + power / (bursts.planes * (1 + variance))
    tile, near, weights = bins.mean_of_tile(M), bins.mean_3x3(M), tables.trust_weights
    odds = tl.load(tables.trust_bias + tiles.per_tile(bursts, place))
    odds -= tl.load(weights + 2 * place.burst) * tl.log(tile)
    odds -= tl.load(weights + 2 * place.burst + 1) * tl.log(near)
    odds -= bins.load(tables.blur, place.burst * (bursts.count - 1) + other, 0)
    return Mismatch(M, tile, near, odds)


@triton.jit
def trust(found: Mismatch) -> tl.tensor:
    """How far each bin is trusted."""
    return bins.sigmoid(tiles.at_least(found.odds, LOWEST_ODDS))
