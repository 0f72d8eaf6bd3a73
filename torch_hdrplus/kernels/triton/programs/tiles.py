"""What a merge reads for one tile of one plane. Twin: core/tiles.py merging/exposures.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.core import precision
from torch_hdrplus.kernels.triton.arguments import Bursts
from torch_hdrplus.kernels.triton.programs.fourier import PI

CLIP_MARGIN = tl.constexpr(0.96)
MIN_VARIANCE = tl.constexpr(1e-16)
MIN_SQUARE = tl.constexpr(1e-24)
INFINITY = tl.constexpr(float("inf"))
LARGEST = tl.constexpr(precision.LARGEST)


class Place(NamedTuple):
    """Where a program works.

    Attributes:
        image: Its plane among the B C of the result.
        tile: Its index in the flattened grid.
        ys: With `xs`, its `(n,)` rows and columns, which may lie outside the picture.
    """

    burst: tl.tensor
    plane: tl.tensor
    image: tl.tensor
    tile: tl.tensor
    ys: tl.tensor
    xs: tl.tensor


class Terms(NamedTuple):
    """A tile's own numbers. σ² = shot * level + read, where the level is the reference's RMS."""

    shot: tl.tensor
    read: tl.tensor
    tau: tl.tensor
    s: tl.tensor
    level: tl.tensor


@triton.jit
def locate(
    bursts: Bursts, image: tl.tensor, row: tl.tensor, column: tl.tensor, TILE: tl.constexpr
) -> Place:
    """The place of a tile in one of the B C planes."""
    image, pixels = image.to(tl.int64), tl.arange(0, TILE) - TILE // 2
    ys, xs = row * (TILE // 2) + pixels, column * (TILE // 2) + pixels
    tile = row * bursts.columns + column
    return Place(image // bursts.planes, image % bursts.planes, image, tile, ys, xs)


@triton.jit
def per_plane(bursts: Bursts, place: Place) -> tl.tensor:
    """The place's index in a `(B, C, Ty, Tx)` tensor."""
    return place.image * bursts.rows * bursts.columns + place.tile


@triton.jit
def per_frame(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """The place's index in a `(B, N, Ty, Tx)` tensor."""
    return (place.burst * bursts.count + frame) * bursts.rows * bursts.columns + place.tile


@triton.jit
def _mirror(positions: tl.tensor, length: tl.tensor) -> tl.tensor:
    period = tl.maximum(2 * length - 2, 1)
    folded = tl.abs(positions) % period
    return tl.minimum(folded, period - folded)


@triton.jit
def sources(
    bursts: Bursts, place: Place, frame: tl.tensor, plane: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Where a plane begins in the frames, and the `(n, n)` offsets of the aligned tile in it."""
    shift = bursts.shifts + 2 * per_frame(bursts, place, frame)
    ys = _mirror(_mirror(place.ys, bursts.height) + tl.load(shift).to(tl.int32), bursts.height)
    xs = _mirror(_mirror(place.xs, bursts.width) + tl.load(shift + 1).to(tl.int32), bursts.width)
    image = (place.burst * bursts.count + frame) * bursts.planes + plane
    return image * bursts.height * bursts.width, ys[:, None] * bursts.width + xs[None, :]


@triton.jit
def cut(bursts: Bursts, place: Place, frame: tl.tensor, plane: tl.tensor) -> tl.tensor:
    """An aligned tile, with 0 where `precision.finite` puts it."""
    start, offsets = sources(bursts, place, frame, plane)
    tile = tl.load(bursts.frames + start + offsets)
    return tl.where(tl.abs(tile) <= LARGEST, tile, 0)


@triton.jit
def targets(bursts: Bursts, place: Place, planes: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The tile's addresses in `(B, C, H, W)` planes, and which of them lie in the picture."""
    ys, xs = place.ys[:, None], place.xs[None, :]
    inside = (ys >= 0) & (ys < bursts.height) & (xs >= 0) & (xs < bursts.width)
    return planes + place.image * bursts.height * bursts.width + (ys * bursts.width + xs), inside


@triton.jit
def raised_cosine(TILE: tl.constexpr, dtype: tl.constexpr) -> tl.tensor:
    """The blending window."""
    line = 0.5 - 0.5 * tl.cos((tl.arange(0, TILE).to(dtype) + 0.5) * (2 * PI / TILE))
    return line[:, None] * line[None, :]


@triton.jit
def read_terms(bursts: Bursts, place: Place, own: tl.tensor) -> Terms:
    """The terms of the place whose tile in the reference is `own`."""
    row = bursts.terms + 4 * per_plane(bursts, place)
    level = tl.sqrt(at_least(tl.sum(own * own) / (own.shape[0] * own.shape[1]), MIN_SQUARE))
    return Terms(tl.load(row), tl.load(row + 1), tl.load(row + 2), tl.load(row + 3), level)


@triton.jit
def at_least(values: tl.tensor, LOWEST: tl.constexpr) -> tl.tensor:
    """`clamp(min=)`, which unlike `tl.maximum` keeps a NaN."""
    return tl.where(values < LOWEST, LOWEST, values)


@triton.jit
def exposure(bursts: Bursts, place: Place, frame: tl.tensor) -> tuple[tl.tensor, ...]:
    """A frame's row of the bracket: its white, and its terms for shot and read."""
    row = bursts.bracket + 3 * (place.burst * bursts.count + frame)
    return tl.load(row), tl.load(row + 1), tl.load(row + 2)


@triton.jit
def exposure_variance(bursts: Bursts, place: Place, frame: tl.tensor, terms: Terms) -> tl.tensor:
    """σ² of a frame of a bracket."""
    _, shot, read = exposure(bursts, place, frame)
    return at_least(terms.shot * shot * terms.level + terms.read * read, MIN_VARIANCE)


@triton.jit
def ceiling(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """What a frame of a bracket is limited to: the reference's white, if it sees past that."""
    white, _, _ = exposure(bursts, place, frame)
    own_white, _, _ = exposure(bursts, place, bursts.reference)
    return tl.where(white > own_white, own_white, INFINITY)


@triton.jit
def frame_weight(
    bursts: Bursts, place: Place, frame: tl.tensor, terms: Terms
) -> tuple[tl.tensor, tl.tensor]:
    """A frame's variance over the reference's, and its weight."""
    variance = tl.full((), 1, terms.level.dtype)
    weight = variance
    if bursts.present is not None:
        weight = tl.load(bursts.present + place.burst * bursts.count + frame)
    if bursts.bracket is not None:
        variance = exposure_variance(bursts, place, frame, terms)
        variance /= exposure_variance(bursts, place, bursts.reference, terms)
        weight /= variance
        white, _, _ = exposure(bursts, place, frame)
        own_white, _, _ = exposure(bursts, place, bursts.reference)
        if white < own_white * CLIP_MARGIN:
            for plane in range(bursts.planes):
                peak = tl.max(cut(bursts, place, frame, plane))
                weight = tl.where(peak >= white * CLIP_MARGIN, 0, weight)
    return variance, weight
