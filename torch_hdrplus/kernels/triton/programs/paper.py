"""The paper's merge of one tile of one plane. Twin: merging/paper.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Factors, Inputs
from torch_hdrplus.kernels.triton.programs import fourier, program, tiles
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place

HUGE = tl.constexpr(1e30)
TINY = tl.constexpr(1e-18)
MIN_SQUARE = tl.constexpr(1e-24)


class Terms(NamedTuple):
    """A tile's own numbers. They serve as its `Noise`, whose level is the reference's RMS."""

    shot: tl.tensor
    read: tl.tensor
    level: tl.tensor
    tau: tl.tensor
    s: tl.tensor


@program
def merge(
    inputs: Inputs,
    factors: Factors,
    merged: tl.tensor,
    reference: tl.int32,
    count: tl.int32,
    planes: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    segments: tl.int32,
    odd_rows: tl.int32,
    odd_columns: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """Add the tiles of every second row and column to the result. No two of them overlap."""
    bursts = Bursts(inputs, reference, count, planes, height, width, rows, columns)
    image, row, column = tiles.in_pass(bursts, odd_rows, odd_columns)
    place = tiles.locate(bursts, image // planes, image % planes, row, column, TILE)

    own = tiles.cut(bursts, place, reference, place.plane)
    W, terms = fourier.roots(TILE, own.dtype), read_terms(bursts, place, factors, own)
    change, N = temporal_change(bursts, place, own, terms, W)
    T = fourier.combined(1, fourier.dft(own, W), -1, change)
    noise = at_most_huge(spatial_noise(terms, N, TILE) * shaping(factors.slopes, segments, W))
    # Only what the filters take away goes back through the DFT, which so rounds far less.
    taken = fourier.combined(1, change, noise / (fourier.dot(T, T) + noise + TINY), T)
    tile = own - fourier.adjoint_dft(taken, W) / (TILE * TILE)

    pixels, inside = tiles.targets(bursts, place, merged)
    tl.store(pixels, tl.load(pixels, inside) + tile * tiles.raised_cosine(TILE, own.dtype), inside)


@triton.jit
def read_terms(bursts: Bursts, place: Place, factors: Factors, own: tl.tensor) -> Terms:
    """The terms of the place whose tile in the reference is `own`."""
    level = tl.sqrt(tiles.at_least(tl.sum(own * own) / (own.shape[0] * own.shape[1]), MIN_SQUARE))
    at = tiles.per_plane(bursts, place)
    noise = tiles.read_noise(bursts, place, level)
    return Terms(noise.shot, noise.read, level, tl.load(factors.tau + at), tl.load(factors.s + at))


@triton.jit
def frame_weight(
    bursts: Bursts, place: Place, frame: tl.tensor, terms: Terms
) -> tuple[tl.tensor, tl.tensor]:
    """A frame's variance over the reference's, and its weight."""
    variance = tl.full((), 1, terms.tau.dtype)
    if bursts.inputs.bracket is not None:
        variance = tiles.variance_ratio(bursts, place, frame, terms)
    return variance, tiles.usable(bursts, place, frame) / variance


@triton.jit
def temporal_change(
    bursts: Bursts, place: Place, own: tl.tensor, terms: Terms, W: Complex
) -> tuple[Complex, tl.tensor]:
    """Algorithm 2: T_0 less the temporal mean, which is the mean of (1 - A_z) D_z. And N."""
    total = Complex(tl.zeros(own.shape, own.dtype), tl.zeros(own.shape, own.dtype))
    N = tl.full((), 1, own.dtype)
    for other in range(bursts.count - 1):
        frame = other + (other >= bursts.reference)
        variance, weight = frame_weight(bursts, place, frame, terms)
        D_z = fourier.dft(own - aligned(bursts, place, frame, W), W)
        noise = temporal_noise(terms, variance, own.shape[0])
        total = fourier.combined(
            1, total, weight * (noise / (fourier.dot(D_z, D_z) + noise + TINY)), D_z
        )
        N += weight
    return Complex(total.real / N, total.imag / N), N


@triton.jit
def aligned(bursts: Bursts, place: Place, frame: tl.tensor, W: Complex) -> tl.tensor:
    """Another frame's tile, moved by whole pixels and by any fraction."""
    tile = tiles.limited(bursts, place, frame)
    if bursts.inputs.fractions is not None:
        fraction = bursts.inputs.fractions + 2 * tiles.per_frame(bursts, place, frame)
        tile = fourier.product(fourier.shift_matrix(tl.load(fraction), W, False), tile)
        tile = fourier.product(tile, fourier.shift_matrix(tl.load(fraction + 1), W, False).T)
    return tile


@triton.jit
def at_most_huge(noise: tl.tensor) -> tl.tensor:
    """Keeps an infinite factor from making 0 * inf."""
    return tl.where(noise > HUGE, HUGE, noise)


@triton.jit
def tile_variance(terms: Terms) -> tl.tensor:
    """σ² of the reference."""
    return tiles.at_least(terms.shot * terms.level + terms.read, tiles.MIN_VARIANCE)


@triton.jit
def temporal_noise(terms: Terms, variance: tl.tensor, TILE: tl.constexpr) -> tl.tensor:
    """c σ², for a frame with `variance` times the noise of the reference."""
    return at_most_huge(terms.tau * (TILE * TILE / 16) * tile_variance(terms) * (1 + variance))


@triton.jit
def spatial_noise(terms: Terms, N: tl.tensor, TILE: tl.constexpr) -> tl.tensor:
    """γ σ² / N."""
    return at_most_huge(terms.s * (TILE * TILE / 16) * tile_variance(terms) / N)


@triton.jit
def segment(index: tl.tensor, segments: tl.tensor, W: Complex) -> tl.tensor:
    """How much of one segment of the noise-shaping function lies below each bin."""
    bins = fourier.signed_bins(W.real.shape[0], W.real.dtype)
    radii = tl.sqrt(bins[:, None] * bins[:, None] + bins[None, :] * bins[None, :])
    length = tl.full((), W.real.shape[0] * 0.5**0.5, bins.dtype) / segments
    return tl.minimum(tl.maximum(radii - index * length, 0), length)


@triton.jit
def shaping(slopes: tl.tensor, segments: tl.tensor, W: Complex) -> tl.tensor:
    """f(|ω|) of each bin."""
    f = tl.zeros(W.real.shape, W.real.dtype)
    for index in range(segments):
        f += tl.load(slopes + index) * segment(index, segments, W)
    return f
