"""The gradients of `paper.merge`. A program computes its tile again, and so nothing is saved."""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Factors, Inputs
from torch_hdrplus.kernels.triton.programs import fourier, paper, program, tiles
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place


@program
def merge_backward(
    inputs: Inputs,
    factors: Factors,
    by_merged: tl.tensor,
    by: Inputs,
    by_factors: Factors,
    reference: tl.int32,
    count: tl.int32,
    planes: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    segments: tl.int32,
    to_frames: tl.int32,
    to_fractions: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """Fill in the gradients of one tile, and add to those of the pixels that it was cut from.

    Those of the slopes are `(B, C, Ty, Tx, K)`, and those of the fractions `(B, N, Ty, Tx, C, 2)`.
    """
    bursts = Bursts(inputs, reference, count, planes, height, width, rows, columns)
    image, row, column = tiles.in_order(rows, columns)
    place = tiles.locate(bursts, image // planes, image % planes, row, column, TILE)
    own, at = tiles.cut(bursts, place, reference, place.plane), tiles.per_plane(bursts, place)
    W, terms = fourier.roots(TILE, own.dtype), paper.read_terms(bursts, place, factors, own)
    change, N = paper.temporal_change(bursts, place, own, terms, W)

    pixels, inside = tiles.targets(bursts, place, by_merged)
    by_tile = tl.load(pixels, inside, other=0) * tiles.raised_cosine(TILE, own.dtype)
    T = fourier.combined(1, fourier.dft(own, W), -1, change)
    spatial, f = paper.spatial_noise(terms, N, TILE), paper.shaping(factors.slopes, segments, W)
    by_T, by_noise = _through_shrinkage(
        T, paper.at_most_huge(spatial * f), fourier.dft(by_tile / (TILE * TILE), W), True
    )
    for index in range(segments):
        by_slope = spatial * tl.sum(by_noise * paper.segment(index, segments, W))
        tl.store(by_factors.slopes + at * segments + index, by_slope)
    by_spatial, variance = tl.sum(by_noise * f), paper.tile_variance(terms)
    by_s = by_spatial * (TILE * TILE / 16) * variance / N
    by_N = (tl.sum(fourier.dot(by_T, change)) - by_spatial * spatial) / N

    by_own = fourier.adjoint_dft(by_T, W)
    by_total = Complex(-by_T.real / N, -by_T.imag / N)
    by_tau = tl.full((), 0, own.dtype)
    # Of shot * level and of read, through the other frames' share of the noise.
    by_shot_term, by_read = by_tau, by_tau
    for other in range(bursts.count - 1):
        frame = other + (other >= bursts.reference)
        ratio, weight = paper.frame_weight(bursts, place, frame, terms)
        D_z = fourier.dft(own - paper.aligned(bursts, place, frame, W), W)
        noise = paper.temporal_noise(terms, ratio, TILE)
        by_D, by_noise = _through_shrinkage(D_z, noise, by_total, False)
        by_temporal = weight * tl.sum(by_noise)
        by_tau += by_temporal * (TILE * TILE / 16) * variance * (1 + ratio)
        if inputs.bracket is not None:
            trust = noise / (fourier.dot(D_z, D_z) + noise + paper.TINY)
            by_weight = by_N + tl.sum(trust * fourier.dot(by_total, D_z))
            by_log_ratio = by_temporal * noise * ratio / (1 + ratio) - by_weight * weight
            shot_slope, read_slope = tiles.log_ratio_slopes(bursts, place, frame, terms)
            by_shot_term += by_log_ratio * shot_slope
            by_read += by_log_ratio * read_slope
        if to_frames + to_fractions:
            by_difference = weight * fourier.adjoint_dft(by_D, W)
            by_own += by_difference
            by_other = -by_difference
            if inputs.fractions is not None:
                by_other = _through_shift(bursts, place, frame, by_other, by, to_fractions, W)
            if to_frames:
                tiles.add_to_frame(bursts, place, frame, by_other, by.frames, True)

    # Both filters see σ² only as a factor of τ and of s.
    by_variance = (by_tau * terms.tau + by_s * terms.s) / variance
    by_variance = tl.where(variance > tiles.MIN_VARIANCE, by_variance, 0)
    by_shot_term, by_read = by_shot_term + by_variance, by_read + by_variance
    tl.store(by.shot + at, by_shot_term * terms.level)
    tl.store(by.read + at, by_read)
    tl.store(by_factors.tau + at, by_tau)
    tl.store(by_factors.s + at, by_s)
    if to_frames:
        by_own += own / terms.level * (by_shot_term * terms.shot / (TILE * TILE))
        tiles.add_to_frame(bursts, place, reference, by_own, by.frames, True)


@triton.jit
def _through_shrinkage(
    X: Complex, noise: tl.tensor, by_result: Complex, KEPT: tl.constexpr
) -> tuple[Complex, tl.tensor]:
    """The gradients by X and the noise, of the part of X that a Wiener filter keeps or drops."""
    power = fourier.dot(X, X) + paper.TINY
    kept, dropped = power / (power + noise), noise / (power + noise)
    by_dropped = fourier.dot(by_result, X) / (power + noise) * (-1 if KEPT else 1)
    by_X = fourier.combined(kept if KEPT else dropped, by_result, -2 * by_dropped * dropped, X)
    return by_X, tl.where(noise < paper.HUGE, by_dropped * kept, 0)


@triton.jit
def _through_shift(
    bursts: Bursts,
    place: Place,
    frame: tl.tensor,
    by_tile: tl.tensor,
    by: Inputs,
    to_fractions: tl.tensor,
    W: Complex,
) -> tl.tensor:
    """Take a gradient back through the shift of `paper.aligned`, and store the fractions'."""
    at, fractions = tiles.per_frame(bursts, place, frame), bursts.inputs.fractions
    dy, dx = tl.load(fractions + 2 * at), tl.load(fractions + 2 * at + 1)
    down, across = fourier.shift_matrix(dy, W, False), fourier.shift_matrix(dx, W, False)
    by_moved_down = fourier.product(by_tile, across)
    if to_fractions:
        tile = tiles.limited(bursts, place, frame)
        by_down = fourier.product(by_moved_down, tile.T)
        by_across = fourier.product(by_tile.T, fourier.product(down, tile))
        target = by.fractions + 2 * (at * bursts.planes + place.plane)
        tl.store(target, tl.sum(by_down * fourier.shift_matrix(dy, W, True)))
        tl.store(target + 1, tl.sum(by_across * fourier.shift_matrix(dx, W, True)))
    return fourier.product(down.T, by_moved_down)
