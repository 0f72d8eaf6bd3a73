"""What a merge reads for one tile. Twin: core/tiles.py merging/exposures.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.core import precision
from torch_hdrplus.kernels.triton.arguments import Inputs
from torch_hdrplus.kernels.triton.programs.fourier import PI, rotation

CLIP_MARGIN = tl.constexpr(0.96)
MIN_VARIANCE = tl.constexpr(1e-16)
INFINITY = tl.constexpr(float("inf"))
LARGEST = tl.constexpr(precision.LARGEST)


class Bursts(NamedTuple):
    """The inputs and their sizes."""

    inputs: Inputs
    reference: tl.tensor
    count: tl.tensor
    planes: tl.tensor
    height: tl.tensor
    width: tl.tensor
    rows: tl.tensor
    columns: tl.tensor


class Place(NamedTuple):
    """Where a program works.

    Attributes:
        plane: One index, or `(DEPTH, 1, 1)` of them.
        tile: Its index in the flattened grid.
        ys: With `xs`, its `(n,)` rows and columns, which may lie outside the picture.
    """

    burst: tl.tensor
    plane: tl.tensor
    tile: tl.tensor
    ys: tl.tensor
    xs: tl.tensor


class Noise(NamedTuple):
    """σ² = shot * level + read, of the reference's tile."""

    shot: tl.tensor
    read: tl.tensor
    level: tl.tensor


@triton.jit
def in_order(rows: tl.tensor, columns: tl.tensor) -> tuple[tl.tensor, ...]:
    """This program's image, row and column, where there is a program for every tile."""
    line = tl.program_id(0) // columns
    return (line // rows).to(tl.int64), line % rows, tl.program_id(0) % columns


@triton.jit
def in_pass(bursts: Bursts, odd_rows: tl.tensor, odd_columns: tl.tensor) -> tuple[tl.tensor, ...]:
    """Likewise, where there is one for the tiles of every second row and column."""
    rows, columns = (bursts.rows + 1 - odd_rows) // 2, (bursts.columns + 1 - odd_columns) // 2
    image, row, column = in_order(rows, columns)
    return image, 2 * row + odd_rows, 2 * column + odd_columns


@triton.jit
def locate(
    bursts: Bursts,
    burst: tl.tensor,
    plane: tl.tensor,
    row: tl.tensor,
    column: tl.tensor,
    TILE: tl.constexpr,
) -> Place:
    """The place of a tile."""
    pixels = tl.arange(0, TILE) - TILE // 2
    ys, xs = row * (TILE // 2) + pixels, column * (TILE // 2) + pixels
    return Place(burst, plane, row * bursts.columns + column, ys, xs)


@triton.jit
def per_tile(bursts: Bursts, place: Place) -> tl.tensor:
    """The place's index in a `(B, Ty, Tx)` tensor."""
    return place.burst * bursts.rows * bursts.columns + place.tile


@triton.jit
def per_plane(bursts: Bursts, place: Place) -> tl.tensor:
    """The place's index in a `(B, C, Ty, Tx)` tensor."""
    return (place.burst * bursts.planes + place.plane) * bursts.rows * bursts.columns + place.tile


@triton.jit
def per_frame(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """The place's index in a `(B, N, Ty, Tx)` tensor."""
    return (place.burst * bursts.count + frame) * bursts.rows * bursts.columns + place.tile


@triton.jit
def mirror(positions: tl.tensor, length: tl.tensor) -> tl.tensor:
    """Fold any positions into [0, length)."""
    period = tl.maximum(2 * length - 2, 1)
    folded = tl.abs(positions) % period
    return tl.minimum(folded, period - folded)


@triton.jit
def sources(bursts: Bursts, place: Place, frame: tl.tensor, plane: tl.tensor) -> tl.tensor:
    """Where the pixels of an aligned tile lie in the frames."""
    shift = bursts.inputs.shifts + 2 * per_frame(bursts, place, frame)
    ys = mirror(mirror(place.ys, bursts.height) + tl.load(shift).to(tl.int32), bursts.height)
    xs = mirror(mirror(place.xs, bursts.width) + tl.load(shift + 1).to(tl.int32), bursts.width)
    image = (place.burst * bursts.count + frame) * bursts.planes + plane
    return image * bursts.height * bursts.width + (ys[:, None] * bursts.width + xs[None, :])


@triton.jit
def finite(values: tl.tensor) -> tl.tensor:
    """With 0 where `precision.finite` puts it."""
    return tl.where(tl.abs(values) <= LARGEST, values, 0)


@triton.jit
def cut(bursts: Bursts, place: Place, frame: tl.tensor, plane: tl.tensor) -> tl.tensor:
    """An aligned tile."""
    return finite(tl.load(bursts.inputs.frames + sources(bursts, place, frame, plane)))


@triton.jit
def add_to_frame(
    bursts: Bursts,
    place: Place,
    frame: tl.tensor,
    by_tile: tl.tensor,
    by_frames: tl.tensor,
    wanted: tl.tensor,
) -> None:
    """The way back through `cut` and `limited`. Moved tiles overlap anyhow, so it needs atomics."""
    offsets = sources(bursts, place, frame, place.plane)
    pixels = tl.load(bursts.inputs.frames + offsets)
    if bursts.inputs.bracket is not None:
        highest = ceiling(bursts, place, frame)
        by_tile *= tl.where(pixels == highest, 0.5, (pixels < highest).to(by_tile.dtype))
    tl.atomic_add(by_frames + offsets, by_tile, wanted & (tl.abs(pixels) <= LARGEST), sem="relaxed")


@triton.jit
def targets(bursts: Bursts, place: Place, planes: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The tile's addresses in `(B, C, H, W)` planes, and which of them lie in the picture."""
    ys, xs = place.ys[:, None], place.xs[None, :]
    inside = (ys >= 0) & (ys < bursts.height) & (xs >= 0) & (xs < bursts.width)
    image = place.burst * bursts.planes + place.plane
    return planes + image * bursts.height * bursts.width + (ys * bursts.width + xs), inside


@triton.jit
def raised_cosine(TILE: tl.constexpr, dtype: tl.constexpr) -> tl.tensor:
    """The blending window."""
    line = 0.5 - 0.5 * rotation((tl.arange(0, TILE).to(dtype) + 0.5) * (2 * PI / TILE)).real
    return line[:, None] * line[None, :]


@triton.jit
def read_noise(bursts: Bursts, place: Place, level: tl.tensor) -> Noise:
    """The noise of a tile that has this level."""
    at = per_plane(bursts, place)
    return Noise(tl.load(bursts.inputs.shot + at), tl.load(bursts.inputs.read + at), level)


@triton.jit
def at_least(values: tl.tensor, LOWEST: tl.constexpr) -> tl.tensor:
    """`clamp(min=)`, which unlike `tl.maximum` keeps a NaN."""
    return tl.where(values < LOWEST, LOWEST, values)


@triton.jit
def clamp(values: tl.tensor, LOWEST: tl.constexpr, HIGHEST: tl.constexpr) -> tl.tensor:
    """Likewise, on both sides."""
    return tl.where(values < LOWEST, LOWEST, tl.where(values > HIGHEST, HIGHEST, values))


@triton.jit
def within(index: tl.tensor, highest: tl.tensor) -> tl.tensor:
    """The nearest index from 0 to `highest`."""
    return tl.maximum(tl.minimum(index, highest), 0)


@triton.jit
def exposure(bursts: Bursts, place: Place, frame: tl.tensor) -> tuple[tl.tensor, ...]:
    """A frame's row of the bracket: its white, and its terms for shot and read."""
    row = bursts.inputs.bracket + 3 * (place.burst * bursts.count + frame)
    return tl.load(row), tl.load(row + 1), tl.load(row + 2)


@triton.jit
def exposure_variance(bursts: Bursts, place: Place, frame: tl.tensor, noise: Noise) -> tl.tensor:
    """σ² of a frame of a bracket."""
    _, shot, read = exposure(bursts, place, frame)
    return at_least(noise.shot * shot * noise.level + noise.read * read, MIN_VARIANCE)


@triton.jit
def variance_ratio(bursts: Bursts, place: Place, frame: tl.tensor, noise: Noise) -> tl.tensor:
    """The same, over the reference's."""
    own = exposure_variance(bursts, place, bursts.reference, noise)
    return exposure_variance(bursts, place, frame, noise) / own


@triton.jit
def log_ratio_slopes(
    bursts: Bursts, place: Place, frame: tl.tensor, noise: Noise
) -> tuple[tl.tensor, tl.tensor]:
    """Of the log of that ratio, by shot * level and by read."""
    shot, read = _log_slopes(bursts, place, frame, noise)
    own_shot, own_read = _log_slopes(bursts, place, bursts.reference, noise)
    return shot - own_shot, read - own_read


@triton.jit
def _log_slopes(
    bursts: Bursts, place: Place, frame: tl.tensor, noise: Noise
) -> tuple[tl.tensor, tl.tensor]:
    _, shot, read = exposure(bursts, place, frame)
    variance = exposure_variance(bursts, place, frame, noise)
    slope = tl.where(variance > MIN_VARIANCE, 1 / variance, 0)
    return shot * slope, read * slope


@triton.jit
def ceiling(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """What a frame of a bracket is limited to: the reference's white, if it sees past that."""
    white, _, _ = exposure(bursts, place, frame)
    own_white, _, _ = exposure(bursts, place, bursts.reference)
    return tl.where(white > own_white, own_white, INFINITY)


@triton.jit
def limited(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """A frame's tile, moved by whole pixels and limited to the reference's white."""
    tile = cut(bursts, place, frame, place.plane)
    if bursts.inputs.bracket is not None:
        tile = tl.minimum(tile, ceiling(bursts, place, frame))
    return tile


@triton.jit
def usable(bursts: Bursts, place: Place, frame: tl.tensor) -> tl.tensor:
    """1, or 0 for padding and where the frame clips and the reference would not."""
    result = tl.full((), 1, bursts.inputs.frames.dtype.element_ty)
    if bursts.inputs.present is not None:
        result = tl.load(bursts.inputs.present + place.burst * bursts.count + frame)
    if bursts.inputs.bracket is not None:
        white, _, _ = exposure(bursts, place, frame)
        own_white, _, _ = exposure(bursts, place, bursts.reference)
        if white < own_white * CLIP_MARGIN:
            for plane in range(bursts.planes):
                peak = tl.max(cut(bursts, place, frame, plane))
                result = tl.where(peak >= white * CLIP_MARGIN, 0, result)
    return result
