"""The spatial filter of one tile, and its way back to pixels.

Twin: merging/adaptive/equations.py merging/adaptive/merge.py
"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Averages, Inputs, Sums, Tables
from torch_hdrplus.kernels.triton.programs import fourier, program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE, Transform
from torch_hdrplus.kernels.triton.programs.adaptive.colours import Colours
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place

POINT_WIDTH = tl.constexpr(0.7)
WINDOW_FLOOR = tl.constexpr(0.05)
LEAST_NOISE = tl.constexpr(1e-4)


class Keep(NamedTuple):
    """The steps of `keep`. `doubt` is 1 less the sigmoid, and `dropped` is 1 less the result."""

    detail: Complex
    noise: tl.tensor
    P: tl.tensor
    near: tl.tensor
    tile: tl.tensor
    doubt: tl.tensor
    dropped: tl.tensor


class Points(NamedTuple):
    """The steps of `points`, and the pixels that the filter took from luma.

    Attributes:
        seen: The root of the peaks, with its sign.
        log_doubt: The log of the weight of the noise in the threshold, before it is limited.
        of_noise: With `of_texture`, the two parts of the threshold.
    """

    taken: tl.tensor
    seen: tl.tensor
    log_doubt: tl.tensor
    of_noise: tl.tensor
    of_texture: tl.tensor
    z: tl.tensor


class Blend(NamedTuple):
    """What a tile's weight is made of, and its log before that is limited."""

    variance: tl.tensor
    tile_noise: tl.tensor
    log_weight: tl.tensor
    weight: tl.tensor


@program
def spatial_filter(
    inputs: Inputs,
    tables: Tables,
    averages: Averages,
    sums: Sums,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    odd_rows: tl.int32,
    odd_columns: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """Add the tiles of every second row and column to the sums. No two of them overlap."""
    bursts = Bursts(inputs, reference, count, PLANES, height, width, rows, columns)
    burst, row, column = tiles.in_pass(bursts, odd_rows, odd_columns)
    place = tiles.locate(bursts, burst, colours.plane_indices(PLANES, DEPTH), row, column, TILE)
    found, T, V = read_averages(bursts, place, averages, PLANES)

    kept = keep(bursts, place, tables, T, V)
    T = fourier.combined(1, T, -kept.dropped, kept.detail)
    if tables.points is not None:
        W = plain_transform(V.dtype)
        T = with_points(T, find_points(bursts, place, tables, kept, V, W), W)
    planes = colours.to_planes(found.basis * colours.as_row(found.unit), T)
    window, blended = analysis.window_at_rest(V.dtype), blend(bursts, tables, found, kept)
    tile = bins.inverse(planes, analysis.plane_transform(bursts, place, tables.offsets))
    tile = (tile + found.mean * window) * (window * blended.weight)

    pixels, inside = tiles.targets(bursts, place, sums.planes)
    tl.store(pixels, tl.load(pixels, inside & found.real) + tile, inside & found.real)
    tl.store(sums.weights + tiles.per_tile(bursts, place), blended.weight)
    tl.store(sums.tile_noise + tiles.per_tile(bursts, place), blended.tile_noise)


@triton.jit
def read_averages(
    bursts: Bursts, place: Place, averages: Averages, PLANES: tl.constexpr
) -> tuple[Colours, Complex, tl.tensor]:
    """The tile's colours, T and V."""
    at = tiles.per_tile(bursts, place)
    mean = tl.load(averages.mean + at * PLANES + place.plane)
    found = colours.tile_colours(bursts, place, mean, PLANES)
    T = bins.load_complex(averages.T, at * PLANES + place.plane, found.real)
    return found, T, bins.load(averages.V, at, 1)


@triton.jit
def plain_transform(dtype: tl.constexpr) -> Transform:
    """`rfft2` of one component."""
    return bins.transform(tl.zeros((1, 1, 1), dtype), tl.zeros((1, 1, 1), dtype))


@triton.jit
def flat_spectrum(dtype: tl.constexpr) -> Complex:
    """That of a flat tile under the window, scaled to 1 at DC."""
    window = analysis.window_at_rest(dtype)
    return bins.forward(window / tl.sum(window), plain_transform(dtype))


@triton.jit
def at_dc(values: tl.tensor) -> tl.tensor:
    """With 0 in every bin but the first."""
    return tl.where(bins.rows() + bins.columns() == 0, values, 0)


@triton.jit
def in_luma(values: tl.tensor, DEPTH: tl.constexpr) -> tl.tensor:
    """With 0 in every component but the first."""
    return tl.where(tl.arange(0, DEPTH)[:, None, None] == 0, values, 0)


@triton.jit
def luma(T: Complex) -> Complex:
    """The first component."""
    real, imag = in_luma(T.real, T.real.shape[0]), in_luma(T.imag, T.real.shape[0])
    return Complex(tl.sum(real, 0, keep_dims=True), tl.sum(imag, 0, keep_dims=True))


@triton.jit
def added_to_luma(T: Complex, X: Complex) -> Complex:
    """T, with X added to its first component."""
    DEPTH: tl.constexpr = T.real.shape[0]
    return Complex(T.real + in_luma(X.real, DEPTH), T.imag + in_luma(X.imag, DEPTH))


@triton.jit
def keep(bursts: Bursts, place: Place, tables: Tables, T: Complex, V: tl.tensor) -> Keep:
    """How much of each bin the filter drops."""
    component = place.burst * bursts.planes + place.plane
    detail = fourier.combined(1, T, -bins.total(at_dc(T.real)), flat_spectrum(V.dtype))
    noise = V
    if tables.spectrum is not None:
        noise = V * bins.load(tables.spectrum, component, 1)
    P = 1 + fourier.dot(detail, detail) / noise
    near, tile, weights = (
        bins.mean_3x3(P),
        bins.mean_of_tile(P),
        tables.keep_weights + 3 * component,
    )
    odds = tl.load(weights) * tl.log(P) + tl.load(weights + 1) * tl.log(near)
    odds += tl.load(weights + 2) * tl.log(tile) + bins.load(tables.keep_bias, component, 0)
    doubt = bins.sigmoid(-odds - tl.load(tables.keep_offset + tiles.per_tile(bursts, place)))
    return Keep(detail, noise, P, near, tile, doubt, tl.load(tables.droppable + component) * doubt)


@triton.jit
def point_spectrum(dtype: tl.constexpr) -> tl.tensor:
    """That of a point of light."""
    down, across = bins.frequency(bins.rows(), dtype), bins.frequency(bins.columns(), dtype)
    return tl.exp((down * down + across * across) * (-0.5 * POINT_WIDTH * POINT_WIDTH))


@triton.jit
def faded(dtype: tl.constexpr) -> tl.tensor:
    """How the window lowers the threshold for a point at each pixel."""
    window = analysis.window_at_rest(dtype)
    return window * window + WINDOW_FLOOR


@triton.jit
def find_points(
    bursts: Bursts, place: Place, tables: Tables, kept: Keep, V: tl.tensor, W: Transform
) -> Points:
    """Where luma has lone peaks."""
    taken = bins.inverse(luma(fourier.scaled(kept.dropped, kept.detail)), W)
    seen = bins.inverse(fourier.scaled(point_spectrum(V.dtype), luma(kept.detail)), W)
    numbers = tables.points + 2 * place.burst
    log_doubt = tl.load(numbers) - tl.load(tables.keep_offset + tiles.per_tile(bursts, place))
    of_noise = tl.sum(bins.mean_of_tile(V)) * tl.exp(tiles.clamp(log_doubt, -18, 18))
    of_texture = tl.sum(seen * seen) * tl.exp(tl.load(numbers + 1))
    of_noise, of_texture = of_noise / (TILE * TILE), of_texture / (TILE * TILE)
    z = seen * seen / ((of_noise + of_texture) * faded(V.dtype))
    return Points(taken, seen, log_doubt, of_noise, of_texture, z)


@triton.jit
def with_points(T: Complex, points: Points, W: Transform) -> Complex:
    """Under peaks, luma gets back what the filter took."""
    restored = points.taken * (1 - 1 / (1 + points.z * points.z))
    return added_to_luma(T, bins.forward(restored, W))


@triton.jit
def blend(bursts: Bursts, tables: Tables, found: Colours, kept: Keep) -> Blend:
    """What the tile counts for where tiles overlap."""
    left = bins.mean_of_tile((1 - kept.dropped) * (1 - kept.dropped) * kept.noise)
    tile_noise = tl.sum(tl.where(found.real, left, 0)) / bursts.planes + LEAST_NOISE
    variance = tl.sum(tl.where(found.real, found.variance, 0)) / bursts.planes
    variance = variance * (TILE * TILE / 4) / bursts.planes
    log_weight = -tl.load(tables.blend) * tl.log(variance)
    log_weight -= tl.load(tables.blend + 1) * tl.log(tile_noise)
    return Blend(variance, tile_noise, log_weight, tl.exp(tiles.clamp(log_weight, -40, 40)))
