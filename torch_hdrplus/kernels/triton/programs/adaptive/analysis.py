"""A frame's tile as aligned spectra of colour components. Twin: merging/adaptive/equations.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import fourier, tiles
from torch_hdrplus.kernels.triton.programs.adaptive import bins, colours
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE, Transform
from torch_hdrplus.kernels.triton.programs.adaptive.colours import Colours
from torch_hdrplus.kernels.triton.programs.fourier import PI, Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Place


class Analysis(NamedTuple):
    """What all frames of a tile share.

    Attributes:
        mix: From planes to components in units of the noise.
        aliased_rows: The `(DEPTH, n, 1)` share of each row of bins that is an alias.
    """

    colours: Colours
    mix: tl.tensor
    W: Transform
    aliased_rows: tl.tensor
    aliased_columns: tl.tensor


@triton.jit
def window_line(index: tl.tensor, fraction: tl.tensor) -> Complex:
    """The window along one axis is the imaginary part of this."""
    return fourier.rotation((index.to(fraction.dtype) + 0.5 - fraction) * (PI / TILE))


@triton.jit
def sine_window(dy: tl.tensor, dx: tl.tensor) -> tl.tensor:
    """The `(1, n, n)` window, moved by fractions of a pixel."""
    return window_line(bins.rows(), dy).imag * window_line(bins.columns(), dx).imag


@triton.jit
def window_at_rest(dtype: tl.constexpr) -> tl.tensor:
    """The reference's window."""
    return sine_window(tl.full((), 0, dtype), tl.full((), 0, dtype))


@triton.jit
def plane_transform(bursts: Bursts, place: Place, offsets: tl.tensor) -> Transform:
    """The DFT that also moves the planes on to one grid."""
    offset = offsets + 2 * (place.burst * bursts.planes + place.plane)
    return bins.transform(tl.load(offset), tl.load(offset + 1))


@triton.jit
def begin(
    bursts: Bursts, place: Place, offsets: tl.tensor, aliasing: tl.tensor, PLANES: tl.constexpr
) -> Analysis:
    """Measure the reference's tile. Without `aliasing`, no bin holds an alias."""
    own = tiles.cut(bursts, place, bursts.reference, place.plane)
    window = window_at_rest(own.dtype)
    mean = bins.total(own * (window * window)) / (TILE * TILE / 4)
    found = colours.tile_colours(bursts, place, mean, PLANES)
    rows, columns = tl.zeros(mean.shape, own.dtype), tl.zeros(mean.shape, own.dtype)
    if aliasing is not None:
        shares = aliasing + (place.burst * PLANES + place.plane) * (2 * TILE)
        rows, columns = tl.load(shares + bins.rows()), tl.load(shares + TILE + bins.columns())
    mix = found.basis / colours.as_row(found.unit)
    return Analysis(found, mix, plane_transform(bursts, place, offsets), rows, columns)


@triton.jit
def fractions_of(bursts: Bursts, place: Place, frame: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The motion that is left once a frame's tile is cut. The reference has none."""
    fraction = bursts.inputs.fractions + 2 * tiles.per_frame(bursts, place, frame)
    moves = frame != bursts.reference
    return tl.load(fraction, moves, 0), tl.load(fraction + 1, moves, 0)


@triton.jit
def frequencies(index: tl.tensor, dtype: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """Of each row or column of bins, and of the alias that it may hold."""
    own = bins.frequency(index, dtype)
    sign = (own > 0).to(dtype) - (own < 0).to(dtype)
    return own, own - sign * (2 * PI)


@triton.jit
def ramp_line(index: tl.tensor, fraction: tl.tensor, aliased: tl.tensor) -> Complex:
    """`phase_ramp` along one axis."""
    own, alias = frequencies(index, fraction.dtype)
    turned = fourier.rotation(own * fraction)
    return fourier.combined(1 - aliased, turned, aliased, fourier.rotation(alias * fraction))


@triton.jit
def frame_transform(
    bursts: Bursts, place: Place, frame: tl.tensor, analysis: Analysis
) -> Transform:
    """The DFT, or 0 for padding.

    Padding has no weight anyway. But of a matrix that is the same for all frames, each thread would
    keep whole rows in its registers, and they would spill.
    """
    present = tl.load(bursts.inputs.present + place.burst * bursts.count + frame)
    return Transform(present * analysis.W.cas, analysis.W.ramp)


@triton.jit
def plane_spectra(bursts: Bursts, place: Place, frame: tl.tensor, analysis: Analysis) -> Complex:
    """The spectra of a frame's windowed planes."""
    dy, dx = fractions_of(bursts, place, frame)
    centred = tiles.limited(bursts, place, frame) - analysis.colours.mean
    return bins.forward(
        centred * sine_window(dy, dx), frame_transform(bursts, place, frame, analysis)
    )


@triton.jit
def components(bursts: Bursts, place: Place, frame: tl.tensor, analysis: Analysis) -> Complex:
    """T_z, or T_0 for the reference."""
    return aligned(bursts, place, frame, analysis, plane_spectra(bursts, place, frame, analysis))


@triton.jit
def aligned(
    bursts: Bursts, place: Place, frame: tl.tensor, analysis: Analysis, planes: Complex
) -> Complex:
    """The same, from the frame's `plane_spectra`."""
    dy, dx = fractions_of(bursts, place, frame)
    T = colours.to_components(analysis.mix, planes)
    T = fourier.times(T, ramp_line(bins.rows(), dy, analysis.aliased_rows))
    return fourier.times(T, ramp_line(bins.columns(), dx, analysis.aliased_columns))


@triton.jit
def frame_weight(
    bursts: Bursts, place: Place, frame: tl.tensor, found: Colours
) -> tuple[tl.tensor, tl.tensor]:
    """A frame's variance over the reference's, and its weight."""
    variance = tl.full((), 1, found.mean.dtype)
    if bursts.inputs.bracket is not None:
        ratios = tiles.variance_ratio(bursts, place, frame, found.noise)
        variance = tl.sum(tl.where(found.real, ratios, 0)) / bursts.planes
    return variance, tiles.usable(bursts, place, frame) / variance
