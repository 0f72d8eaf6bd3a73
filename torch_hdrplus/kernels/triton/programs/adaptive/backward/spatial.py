"""The way back through `spatial.py`."""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Averages, Inputs, Sums, Tables
from torch_hdrplus.kernels.triton.programs import fourier, program, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours, spatial
from torch_hdrplus.kernels.triton.programs.adaptive.backward import colours as back
from torch_hdrplus.kernels.triton.programs.adaptive.bins import BINS, TILE, Transform
from torch_hdrplus.kernels.triton.programs.adaptive.spatial import Keep, Points
from torch_hdrplus.kernels.triton.programs.fourier import Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place


@program
def spatial_backward(
    inputs: Inputs,
    tables: Tables,
    averages: Averages,
    by_sums: Sums,
    by: Inputs,
    by_tables: Tables,
    by_averages: Averages,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    PLANES: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """Fill in one tile's gradients by its averages, its noise and this filter's coefficients."""
    bursts = Bursts(inputs, reference, count, PLANES, height, width, rows, columns)
    burst, row, column = tiles.in_order(rows, columns)
    place = tiles.locate(bursts, burst, colours.plane_indices(PLANES, DEPTH), row, column, TILE)
    found, T, V = spatial.read_averages(bursts, place, averages, PLANES)
    at, real = tiles.per_tile(bursts, place), found.real

    kept = spatial.keep(bursts, place, tables, T, V)
    window, blended = analysis.window_at_rest(V.dtype), spatial.blend(bursts, tables, found, kept)
    pixels, inside = tiles.targets(bursts, place, by_sums.planes)
    by_tile = tl.load(pixels, inside & real, 0) * (window * blended.weight)
    by_planes = bins.through_inverse(
        by_tile, analysis.plane_transform(bursts, place, tables.offsets)
    )
    unmix = found.basis * colours.as_row(found.unit)
    by_mean, by_T = bins.total(by_tile * window), colours.to_components(unmix, by_planes)

    # The result is T - dropped * detail, but for the points.
    T = fourier.combined(1, T, -kept.dropped, kept.detail)
    by_lost, by_offset, by_V = fourier.scaled(-1, by_T), tl.full((), 0, V.dtype), 0.0
    if tables.points is not None:
        W = spatial.plain_transform(V.dtype)
        points = spatial.find_points(bursts, place, tables, kept, V, W)
        by_taken, by_luma, by_log_doubt, by_V = _through_points(
            bursts, place, tables, by_tables, points, spatial.luma(by_T), W
        )
        T = spatial.with_points(T, points, W)
        by_lost, by_offset = spatial.added_to_luma(by_lost, by_taken), -by_log_doubt

    by_unmix = back.by_matrix(T, by_planes)[:, :, None, None]
    by_log = tl.sum(unmix * by_unmix) + tl.sum(found.mean * by_mean)
    by_log += tl.load(by_sums.weights + at) * blended.weight
    by_log = tl.where(tl.abs(blended.log_weight) <= 40, by_log, 0)
    tl.store(by_tables.blend + 2 * at, -by_log * tl.log(blended.variance))
    tl.store(by_tables.blend + 2 * at + 1, -by_log * tl.log(blended.tile_noise))
    by_tile_noise = tl.load(by_sums.tile_noise + at)
    by_tile_noise -= by_log * tl.load(tables.blend + 1) / blended.tile_noise
    by_variance = -by_log * tl.load(tables.blend) / tl.sum(tl.where(real, found.variance, 0))

    by_level, by_variance = back.through_colours(
        found, by_unmix * colours.as_row(found.unit), tl.sum(by_unmix * found.basis, 0), by_variance
    )
    by_mean += back.by_mean(found, by_level, by_variance)
    tl.store(by_averages.mean + at * PLANES + place.plane, by_mean, real)
    tl.store(by.shot + tiles.per_plane(bursts, place), by_variance * found.noise.level, real)
    tl.store(by.read + tiles.per_plane(bursts, place), by_variance, real)

    by_left = bins.in_bins(tl.where(real, by_tile_noise / (BINS * PLANES), 0))
    by_dropped = fourier.dot(by_lost, kept.detail) - 2 * by_left * (1 - kept.dropped) * kept.noise
    by_P, by_odds = _through_odds(bursts, place, tables, by_tables, kept, by_dropped, real)
    tl.store(by_tables.keep_offset + at, by_offset + by_odds)

    by_detail = fourier.combined(kept.dropped, by_lost, 2 * by_P / kept.noise, kept.detail)
    if tables.points is not None:
        by_detail = spatial.added_to_luma(by_detail, by_luma)
    by_dc = -bins.total(fourier.dot(by_detail, spatial.flat_spectrum(V.dtype)))
    by_T = Complex(by_T.real + by_detail.real + spatial.at_dc(by_dc), by_T.imag + by_detail.imag)
    bins.store_complex(by_averages.T, at * PLANES + place.plane, by_T, real)
    by_log_noise = by_left * (1 - kept.dropped) * (1 - kept.dropped) * kept.noise
    by_log_noise -= by_P * (kept.P - 1)
    bins.store(by_averages.V, at, by_V + tl.sum(by_log_noise, 0, keep_dims=True) / V, True)


@triton.jit
def _through_points(
    bursts: Bursts,
    place: Place,
    tables: Tables,
    by_tables: Tables,
    points: Points,
    by_luma: Complex,
    W: Transform,
) -> tuple[Complex, Complex, tl.tensor, tl.tensor]:
    """The gradients by what luma lost, by its detail, by `log_doubt`, and by each bin of V."""
    by_restored, rest = bins.adjoint(by_luma, W), 1 / (1 + points.z * points.z)
    by_z = by_restored * points.taken * (2 * points.z * rest * rest)
    threshold = points.of_noise + points.of_texture
    by_threshold = -tl.sum(by_z * points.z) / threshold
    by_peaks = by_z / (threshold * spatial.faded(rest.dtype))
    by_peaks += by_threshold * tl.exp(tl.load(tables.points + 2 * place.burst + 1)) / (TILE * TILE)
    by_seen = bins.through_inverse(2 * points.seen * by_peaks, W)

    by_log_doubt = tl.where(tl.abs(points.log_doubt) <= 18, by_threshold * points.of_noise, 0)
    tl.store(by_tables.points + 2 * tiles.per_tile(bursts, place), by_log_doubt)
    tl.store(
        by_tables.points + 2 * tiles.per_tile(bursts, place) + 1, by_threshold * points.of_texture
    )
    return (
        bins.through_inverse(by_restored * (1 - rest), W),
        fourier.scaled(spatial.point_spectrum(rest.dtype), by_seen),
        by_log_doubt,
        by_threshold * tl.exp(tiles.clamp(points.log_doubt, -18, 18)) / (BINS * TILE * TILE),
    )


@triton.jit
def _through_odds(
    bursts: Bursts,
    place: Place,
    tables: Tables,
    by_tables: Tables,
    kept: Keep,
    by_dropped: tl.tensor,
    real: tl.tensor,
) -> tuple[tl.tensor, tl.tensor]:
    """The gradients by P, and by a number that is added to the log odds of all bins."""
    own = tiles.per_tile(bursts, place) * bursts.planes + place.plane
    by_odds = -by_dropped * kept.dropped * (1 - kept.doubt)
    by_all = bins.total(by_odds)
    tl.store(by_tables.droppable + own, bins.total(by_dropped * kept.doubt), real)
    bins.store(by_tables.keep_bias, own, by_odds, real)
    tl.store(by_tables.keep_weights + 3 * own, bins.total(by_odds * tl.log(kept.P)), real)
    tl.store(by_tables.keep_weights + 3 * own + 1, bins.total(by_odds * tl.log(kept.near)), real)
    tl.store(by_tables.keep_weights + 3 * own + 2, by_all * tl.log(kept.tile), real)

    weights = tables.keep_weights + 3 * (place.burst * bursts.planes + place.plane)
    by_P = tl.load(weights) * by_odds / kept.P + tl.load(weights + 2) * by_all / (kept.tile * BINS)
    by_P += tl.load(weights + 1) * bins.mean_3x3(by_odds / kept.near)
    return bins.in_bins(by_P), tl.sum(by_all)
