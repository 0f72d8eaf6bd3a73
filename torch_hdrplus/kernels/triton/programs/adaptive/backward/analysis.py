"""The way back through `analysis.py`."""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.arguments import Inputs
from torch_hdrplus.kernels.triton.programs import fourier, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import analysis, bins, colours
from torch_hdrplus.kernels.triton.programs.adaptive.analysis import Analysis
from torch_hdrplus.kernels.triton.programs.adaptive.backward import colours as back
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE
from torch_hdrplus.kernels.triton.programs.fourier import PI, Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place


class Gradients(NamedTuple):
    """Sums over the frames of the gradients by what they share."""

    mean: tl.tensor
    mix: tl.tensor


class Targets(NamedTuple):
    """Where the gradients go, and whether the two costly ones are wanted."""

    by: Inputs
    by_aliasing: tl.tensor
    frames: tl.tensor
    fractions: tl.tensor


@triton.jit
def _add(pointers: tl.tensor, values: tl.tensor, wanted: tl.tensor) -> None:
    """Add to addresses that are this program's alone.

    Unlike a load and a store, an atomic addition is done once, however many threads hold the value.
    """
    tl.atomic_add(pointers, values, wanted, sem="relaxed")


@triton.jit
def no_gradients(shared: Analysis) -> Gradients:
    """The sums before any frame."""
    zero = tl.zeros(shared.colours.mean.shape, shared.mix.dtype)
    return Gradients(zero, tl.zeros((zero.shape[0], zero.shape[0]), zero.dtype))


@triton.jit
def through_frame(
    bursts: Bursts,
    place: Place,
    frame: tl.tensor,
    shared: Analysis,
    planes: Complex,
    by_T: Complex,
    sums: Gradients,
    targets: Targets,
) -> Gradients:
    """Take back the gradient by a frame's components.

    `planes` are its `plane_spectra`. Its pixels and fractions get theirs, and the sums the rest.
    """
    dy, dx = analysis.fractions_of(bursts, place, frame)
    down = analysis.ramp_line(bins.rows(), dy, shared.aliased_rows)
    across = analysis.ramp_line(bins.columns(), dx, shared.aliased_columns)
    by_ramp = fourier.times_conjugate(by_T, colours.to_components(shared.mix, planes))
    by_rows, by_dy = _through_ramp(by_ramp, across, bins.rows(), dy, shared.aliased_rows, 2)
    by_columns, by_dx = _through_ramp(by_ramp, down, bins.columns(), dx, shared.aliased_columns, 1)
    if targets.by_aliasing is not None:
        own = tiles.per_tile(bursts, place) * bursts.planes + place.plane
        _add(targets.by_aliasing + 2 * TILE * own + bins.rows(), by_rows, shared.colours.real)
        by_aliased = targets.by_aliasing + 2 * TILE * own + TILE + bins.columns()
        _add(by_aliased, by_columns, shared.colours.real)

    by_T = fourier.times_conjugate(fourier.times_conjugate(by_T, down), across)
    by_mix = back.by_matrix(by_T, planes)
    W = analysis.frame_transform(bursts, place, frame, shared)
    by_windowed = bins.adjoint(colours.to_planes(shared.mix, by_T), W)
    by_tile = by_windowed * analysis.sine_window(dy, dx)
    if targets.frames:
        tiles.add_to_frame(bursts, place, frame, by_tile, targets.by.frames, shared.colours.real)
    if (targets.fractions != 0) & (frame != bursts.reference):
        by_window = by_windowed * (tiles.limited(bursts, place, frame) - shared.colours.mean)
        y, x = analysis.window_line(bins.rows(), dy), analysis.window_line(bins.columns(), dx)
        fraction = targets.by.fractions + 2 * tiles.per_frame(bursts, place, frame)
        _add(fraction, by_dy - tl.sum(by_window * (y.real * x.imag)) * (PI / TILE), None)
        _add(fraction + 1, by_dx - tl.sum(by_window * (y.imag * x.real)) * (PI / TILE), None)

    return Gradients(sums.mean - bins.total(by_tile), sums.mix + by_mix)


@triton.jit
def _through_ramp(
    by_ramp: Complex,
    other_line: Complex,
    index: tl.tensor,
    fraction: tl.tensor,
    aliased: tl.tensor,
    OTHER_AXIS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The gradients by the aliased shares and by the fraction of one `ramp_line`."""
    by_line = fourier.times_conjugate(by_ramp, other_line)
    by_line = Complex(
        tl.sum(by_line.real, OTHER_AXIS, keep_dims=True),
        tl.sum(by_line.imag, OTHER_AXIS, keep_dims=True),
    )
    own, alias = analysis.frequencies(index, fraction.dtype)
    by_own = fourier.times_conjugate(by_line, fourier.rotation(own * fraction))
    by_alias = fourier.times_conjugate(by_line, fourier.rotation(alias * fraction))
    by_fraction = tl.sum((1 - aliased) * own * by_own.imag + aliased * alias * by_alias.imag)
    return by_alias.real - by_own.real, by_fraction


@triton.jit
def through_beginning(
    bursts: Bursts,
    place: Place,
    mean: tl.tensor,
    sums: Gradients,
    by_variances: tl.tensor,
    targets: Targets,
    PLANES: tl.constexpr,
) -> None:
    """Add to the gradients by the tile's noise, and by the pixels that its mean was taken of.

    `by_variances` points to those by the other frames' variances. The colours are computed anew
    from the mean, so that they take up no registers in the loop over the frames.
    """
    found = colours.tile_colours(bursts, place, mean, PLANES)
    at, by_basis = (
        tiles.per_plane(bursts, place),
        sums.mix[:, :, None, None] / colours.as_row(found.unit),
    )
    by_unit = -tl.sum(by_basis * found.basis, 0) / found.unit
    by_level, by_variance = back.through_colours(
        found, by_basis, by_unit, tl.zeros(by_unit.shape, by_unit.dtype)
    )
    by_shot_term, by_read = by_variance, by_variance
    if bursts.inputs.bracket is not None:
        tl.debug_barrier()  # One thread stored what all now load.
        for other in range(bursts.count - 1):
            frame = other + (other >= bursts.reference)
            by_log = tiles.variance_ratio(bursts, place, frame, found.noise) / PLANES
            by_log *= tl.load(by_variances + other)
            shot, read = tiles.log_ratio_slopes(bursts, place, frame, found.noise)
            by_shot_term, by_read = by_shot_term + by_log * shot, by_read + by_log * read
    _add(targets.by.shot + at, by_shot_term * found.noise.level, found.real)
    _add(targets.by.read + at, by_read, found.real)
    if targets.frames:
        window = analysis.window_at_rest(by_unit.dtype)
        by_mean = sums.mean + back.by_mean(found, by_level, by_shot_term)
        by_own = by_mean * (window * window / (TILE * TILE / 4))
        tiles.add_to_frame(bursts, place, bursts.reference, by_own, targets.by.frames, found.real)
