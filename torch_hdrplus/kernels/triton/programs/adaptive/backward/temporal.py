"""The way back through `temporal.py`."""

import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Averages, Inputs, Tables
from torch_hdrplus.kernels.triton.programs import fourier, program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours, temporal
from torch_hdrplus.kernels.triton.programs.adaptive.backward import analysis as back
from torch_hdrplus.kernels.triton.programs.adaptive.bins import BINS, TILE
from torch_hdrplus.kernels.triton.programs.tiles import Bursts


@program
def temporal_backward(
    inputs: Inputs,
    tables: Tables,
    averages: Averages,
    by: Inputs,
    by_tables: Tables,
    by_averages: Averages,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    to_frames: tl.int32,
    to_fractions: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """From one tile's gradients by its averages, to the inputs and this filter's coefficients."""
    bursts = Bursts(inputs, reference, count, PLANES, height, width, rows, columns)
    burst, row, column = tiles.in_order(rows, columns)
    place = tiles.locate(bursts, burst, colours.plane_indices(PLANES, DEPTH), row, column, TILE)
    shared = analysis.begin(bursts, place, tables.offsets, tables.aliasing, PLANES)
    T_0 = analysis.components(bursts, place, reference, shared)
    at, real = tiles.per_tile(bursts, place), shared.colours.real
    own, first = at * PLANES + place.plane, at * (count - 1)

    # T = T_0 + change / total, and V = noise / total².
    by_T_0, by_V = bins.load_complex(by_averages.T, own, real), bins.load(by_averages.V, at, 0)
    total = bins.load(averages.total, at, 1)
    by_change, by_noise = fourier.scaled(1 / total, by_T_0), by_V / (total * total)
    moved = fourier.combined(1, bins.load_complex(averages.T, own, real), -1, T_0)
    by_total = -tl.sum(fourier.dot(by_change, moved), 0, keep_dims=True)
    by_total -= 2 * by_V * bins.load(averages.V, at, 1) / total

    sums, targets = (
        back.no_gradients(shared),
        back.Targets(by, by_tables.aliasing, to_frames, to_fractions),
    )
    by_bias = tl.full((), 0, total.dtype)
    by_tile_weight, by_near_weight = by_bias, by_bias
    # The reference comes last, when the gradient by T_0 is complete.
    for other in tl.range(count, num_stages=1):
        frame = tl.where(other == count - 1, reference, other + (other >= reference))
        planes = analysis.plane_spectra(bursts, place, frame, shared)
        by_T = by_T_0
        if frame != reference:
            variance = tl.load(averages.variance + first + other)
            D = fourier.combined(1, analysis.aligned(bursts, place, frame, shared, planes), -1, T_0)
            found = temporal.mismatch(bursts, place, tables, other, D, variance)
            trust = temporal.trust(found)
            weight = trust * tl.load(averages.weight + first + other)
            by_weight = tl.sum(fourier.dot(by_change, D), 0, keep_dims=True) + by_total
            by_weight += 2 * by_noise * weight * variance
            by_odds = by_weight * weight * (1 - trust)
            by_odds = tl.where(found.odds < temporal.LOWEST_ODDS, 0, by_odds)

            by_all, weights = bins.total(by_odds), tables.trust_weights + 2 * burst
            by_bias += tl.sum(by_all)
            by_tile_weight -= tl.sum(by_all * tl.log(found.tile))
            by_near_weight -= tl.sum(by_odds * tl.log(found.near))
            by_M = tl.load(weights + 1) * bins.mean_3x3(by_odds / found.near)
            by_M = -bins.in_bins(by_M + tl.load(weights) * by_all / (found.tile * BINS))
            if inputs.bracket is not None:
                by_variance = tl.sum(
                    (by_noise * weight - by_weight / variance) * weight
                    - by_M * (found.M - 1) / (1 + variance)
                )
                tl.store(by_averages.variance + first + other, by_variance)
            by_power = temporal.tolerated(bursts, place, tables, by_M / ((1 + variance) * PLANES))
            by_T = fourier.combined(weight, by_change, 2 * by_power, D)
            by_T_0 = fourier.combined(1, by_T_0, -1, by_T)
        sums = back.through_frame(bursts, place, frame, shared, planes, by_T, sums, targets)

    tl.store(by_tables.trust_bias + at, by_bias)
    tl.store(by_tables.trust_weights + 2 * at, by_tile_weight)
    tl.store(by_tables.trust_weights + 2 * at + 1, by_near_weight)
    sums = back.Gradients(sums.mean + tl.load(by_averages.mean + own), sums.mix)
    mean, by_variances = tl.load(averages.mean + own), by_averages.variance + first
    back.through_beginning(bursts, place, mean, sums, by_variances, targets, PLANES)
