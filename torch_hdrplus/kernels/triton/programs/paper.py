"""The paper's merge of one tile of one plane. Twin: merging/paper.py"""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Bursts
from torch_hdrplus.kernels.triton.programs import fourier, tiles
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Place, Terms

HUGE = tl.constexpr(1e30)
TINY = tl.constexpr(1e-18)


@triton.jit(do_not_specialize=["odd_rows", "odd_columns"])
def merge(
    bursts: Bursts,
    merged: tl.tensor,
    odd_rows: tl.tensor,
    odd_columns: tl.tensor,
    TILE: tl.constexpr,
) -> None:
    """Add the tiles of every second row and column to the result. No two of them overlap."""
    rows, columns = (bursts.rows + 1 - odd_rows) // 2, (bursts.columns + 1 - odd_columns) // 2
    line, column = tl.program_id(0) // columns, tl.program_id(0) % columns
    row, column = 2 * (line % rows) + odd_rows, 2 * column + odd_columns
    place = tiles.locate(bursts, line // rows, row, column, TILE)

    own = tiles.cut(bursts, place, bursts.reference, place.plane)
    W, terms = fourier.roots(TILE, own.dtype), tiles.read_terms(bursts, place, own)
    change, N = temporal_change(bursts, place, own, terms, W)
    T = fourier.combined(1, fourier.dft(own, W), -1, change)
    noise = at_most_huge(spatial_noise(terms, N, TILE) * shaping(bursts, W))
    # Only what the filters take away goes back through the DFT, which so rounds far less.
    taken = fourier.combined(1, change, noise / (fourier.dot(T, T) + noise + TINY), T)
    tile = own - fourier.adjoint_dft(taken, W) / (TILE * TILE)

    pixels, inside = tiles.targets(bursts, place, merged)
    tl.store(pixels, tl.load(pixels, inside) + tile * tiles.raised_cosine(TILE, own.dtype), inside)


@triton.jit
def temporal_change(
    bursts: Bursts, place: Place, own: tl.tensor, terms: Terms, W: Complex
) -> tuple[Complex, tl.tensor]:
    """Algorithm 2: T_0 less the temporal mean, which is the mean of (1 - A_z) D_z. And N."""
    total = Complex(tl.zeros(own.shape, own.dtype), tl.zeros(own.shape, own.dtype))
    N = tl.full((), 1, own.dtype)
    for other in range(bursts.count - 1):
        frame = other + (other >= bursts.reference)
        variance, weight = tiles.frame_weight(bursts, place, frame, terms)
        D_z = fourier.dft(own - aligned(bursts, place, frame, W), W)
        noise = temporal_noise(terms, variance, own.shape[0])
        total = fourier.combined(
            1, total, weight * (noise / (fourier.dot(D_z, D_z) + noise + TINY)), D_z
        )
        N += weight
    return Complex(total.real / N, total.imag / N), N


@triton.jit
def limited(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """Another frame's tile, moved by whole pixels and limited to the reference's white."""
    tile = tiles.cut(bursts, place, frame, place.plane)
    if bursts.bracket is not None:
        tile = tl.minimum(tile, tiles.ceiling(bursts, place, frame))
    return tile


@triton.jit
def aligned(bursts: Bursts, place: Place, frame: tl.tensor, W: Complex) -> tl.tensor:
    """The same, moved by any fraction too."""
    tile = limited(bursts, place, frame)
    if bursts.fractions is not None:
        fraction = bursts.fractions + 2 * tiles.per_frame(bursts, place, frame)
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
def segment(bursts: Bursts, index: tl.tensor, W: Complex) -> tl.tensor:
    """How much of one segment of the noise-shaping function lies below each bin."""
    bins = fourier.signed_bins(W.real.shape[0], W.real.dtype)
    radii = tl.sqrt(bins[:, None] * bins[:, None] + bins[None, :] * bins[None, :])
    length = tl.full((), W.real.shape[0] * 0.5**0.5, bins.dtype) / bursts.segments
    return tl.minimum(tl.maximum(radii - index * length, 0), length)


@triton.jit
def shaping(bursts: Bursts, W: Complex) -> tl.tensor:
    """f(|ω|) of each bin."""
    f = tl.zeros(W.real.shape, W.real.dtype)
    for index in range(bursts.segments):
        f += tl.load(bursts.slopes + index) * segment(bursts, index, W)
    return f
