"""The gradients of `paper.merge`. A program computes its tile again, and so nothing is saved.

`by_x` is the gradient of the loss by x.
"""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Bursts, Gradients
from torch_hdrplus.kernels.triton.programs import fourier, paper, tiles
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Place, Terms


@triton.jit
def merge_backward(bursts: Bursts, by_merged: tl.tensor, by: Gradients, TILE: tl.constexpr) -> None:
    """Fill in the gradients of one tile, and add to those of the pixels that it was cut from."""
    line, column = tl.program_id(0) // bursts.columns, tl.program_id(0) % bursts.columns
    place = tiles.locate(bursts, line // bursts.rows, line % bursts.rows, column, TILE)
    own = tiles.cut(bursts, place, bursts.reference, place.plane)
    W, terms = fourier.roots(TILE, own.dtype), tiles.read_terms(bursts, place, own)
    change, N = paper.temporal_change(bursts, place, own, terms, W)

    pixels, inside = tiles.targets(bursts, place, by_merged)
    by_tile = tl.load(pixels, inside, other=0) * tiles.raised_cosine(TILE, own.dtype)
    T = fourier.combined(1, fourier.dft(own, W), -1, change)
    spatial, f = paper.spatial_noise(terms, N, TILE), paper.shaping(bursts, W)
    by_T, by_noise = _through_shrinkage(
        T, paper.at_most_huge(spatial * f), fourier.dft(by_tile / (TILE * TILE), W), True
    )
    for index in range(bursts.segments):
        by_slope = spatial * tl.sum(by_noise * paper.segment(bursts, index, W))
        tl.store(by.slopes + tiles.per_plane(bursts, place) * bursts.segments + index, by_slope)
    by_spatial, variance = tl.sum(by_noise * f), paper.tile_variance(terms)
    by_s = by_spatial * (TILE * TILE / 16) * variance / N
    by_N = (tl.sum(fourier.dot(by_T, change)) - by_spatial * spatial) / N

    by_own = fourier.adjoint_dft(by_T, W) if by.frames is not None else own
    by_total = Complex(-by_T.real / N, -by_T.imag / N)
    by_tau = tl.full((), 0, own.dtype)
    # Of shot * level and of read, through the other frames' share of the noise.
    by_shot_term, by_read = by_tau, by_tau
    for other in range(bursts.count - 1):
        frame = other + (other >= bursts.reference)
        ratio, weight = tiles.frame_weight(bursts, place, frame, terms)
        D_z = fourier.dft(own - paper.aligned(bursts, place, frame, W), W)
        noise = paper.temporal_noise(terms, ratio, TILE)
        by_D, by_noise = _through_shrinkage(D_z, noise, by_total, False)
        by_temporal = weight * tl.sum(by_noise)
        by_tau += by_temporal * (TILE * TILE / 16) * variance * (1 + ratio)
        if bursts.bracket is not None:
            trust = noise / (fourier.dot(D_z, D_z) + noise + paper.TINY)
            by_weight = by_N + tl.sum(trust * fourier.dot(by_total, D_z))
            by_log_ratio = by_temporal * noise * ratio / (1 + ratio) - by_weight * weight
            shot_slope, read_slope = _log_ratio_slopes(bursts, place, frame, terms)
            by_shot_term += by_log_ratio * shot_slope
            by_read += by_log_ratio * read_slope
        if by.frames is not None or by.fractions is not None:
            by_difference = weight * fourier.adjoint_dft(by_D, W)
            by_own += by_difference
            _through_alignment(bursts, place, frame, -by_difference, by, W)

    # Both filters see σ² only as a factor of τ and of s.
    by_variance = (by_tau * terms.tau + by_s * terms.s) / variance
    by_variance = tl.where(variance > tiles.MIN_VARIANCE, by_variance, 0)
    by_shot_term, by_read = by_shot_term + by_variance, by_read + by_variance
    row = by.terms + 4 * tiles.per_plane(bursts, place)
    tl.store(row, by_shot_term * terms.level)
    tl.store(row + 1, by_read)
    tl.store(row + 2, by_tau)
    tl.store(row + 3, by_s)
    if by.frames is not None:
        by_own += own / terms.level * (by_shot_term * terms.shot / (TILE * TILE))
        _add_to_frame(bursts, place, bursts.reference, by_own, by)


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
def _log_ratio_slopes(
    bursts: Bursts, place: Place, frame: tl.tensor, terms: Terms
) -> tuple[tl.tensor, tl.tensor]:
    """Of the log of a frame's variance over the reference's, by shot * level and by read."""
    shot, read = _log_slopes(bursts, place, frame, terms)
    own_shot, own_read = _log_slopes(bursts, place, bursts.reference, terms)
    return shot - own_shot, read - own_read


@triton.jit
def _log_slopes(
    bursts: Bursts, place: Place, frame: tl.tensor, terms: Terms
) -> tuple[tl.tensor, tl.tensor]:
    _, shot, read = tiles.exposure(bursts, place, frame)
    variance = tiles.exposure_variance(bursts, place, frame, terms)
    slope = tl.where(variance > tiles.MIN_VARIANCE, 1 / variance, 0)
    return shot * slope, read * slope


@triton.jit
def _through_alignment(
    bursts: Bursts, place: Place, frame: tl.tensor, by_tile: tl.tensor, by: Gradients, W: Complex
) -> None:
    """Take a gradient back through `paper.aligned`, to the fractions and the frame."""
    if bursts.fractions is not None:
        at = tiles.per_frame(bursts, place, frame)
        dy, dx = tl.load(bursts.fractions + 2 * at), tl.load(bursts.fractions + 2 * at + 1)
        down, across = fourier.shift_matrix(dy, W, False), fourier.shift_matrix(dx, W, False)
        by_moved_down = fourier.product(by_tile, across)
        if by.fractions is not None:
            tile = paper.limited(bursts, place, frame)
            by_down = fourier.product(by_moved_down, tile.T)
            by_across = fourier.product(by_tile.T, fourier.product(down, tile))
            target = by.fractions + 2 * (at * bursts.planes + place.plane)
            tl.store(target, tl.sum(by_down * fourier.shift_matrix(dy, W, True)))
            tl.store(target + 1, tl.sum(by_across * fourier.shift_matrix(dx, W, True)))
        by_tile = fourier.product(down.T, by_moved_down)
    if by.frames is not None:
        _add_to_frame(bursts, place, frame, by_tile, by)


@triton.jit
def _add_to_frame(
    bursts: Bursts, place: Place, frame: tl.tensor, by_tile: tl.tensor, by: Gradients
) -> None:
    """Moved tiles can overlap in any way, so only atomic additions are safe."""
    start, offsets = tiles.sources(bursts, place, frame, place.plane)
    pixels = tl.load(bursts.frames + start + offsets)
    if bursts.bracket is not None:
        ceiling = tiles.ceiling(bursts, place, frame)
        by_tile *= tl.where(pixels == ceiling, 0.5, (pixels < ceiling).to(by_tile.dtype))
    finite = tl.abs(pixels) <= tiles.LARGEST
    tl.atomic_add(by.frames + start + offsets, by_tile, finite, sem="relaxed")
