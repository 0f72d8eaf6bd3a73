"""The search for one tile in one frame. Twin: alignment/search.py alignment/distances.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import program
from torch_hdrplus.kernels.triton.programs.tiles import within


class _Coarser(NamedTuple):
    """The motion of the level above. Its tiles are `spacing` of this level's pixels wide."""

    motion: tl.tensor
    rows: tl.tensor
    columns: tl.tensor
    factor: tl.tensor
    spacing: tl.tensor


class _Pair(NamedTuple):
    """A tile's corner in the reference image, and the image to find it in."""

    reference: tl.tensor
    alternate: tl.tensor
    top: tl.tensor
    left: tl.tensor
    height: tl.tensor
    width: tl.tensor


@program
def search(
    images: tl.tensor,
    motion: tl.tensor,
    windows: tl.tensor,
    reference: tl.int32,
    count: tl.int32,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    coarser_motion: tl.tensor,
    coarser_rows: tl.int32,
    coarser_columns: tl.int32,
    coarser_factor: tl.int32,
    coarser_tile: tl.int32,
    TILE: tl.constexpr,
    RADIUS: tl.constexpr,
    NORM: tl.constexpr,
    FIT: tl.constexpr,
    TIE: tl.constexpr,
    PLACES: tl.constexpr,
    PIXELS: tl.constexpr,
) -> None:
    """Fill in a level's `(B, N, Ty, Tx, 2)` motion and any `(B, N, Ty, Tx, 3, 3)` distances.

    Args:
        images: `(B, N, height, width)`, grey.
        coarser_rows: Of the grid of the level above, or 0 if there is none.
        FIT: Whether to add the paper's sub-pixel fit to the motion.
        TIE: Distances that differ by this share of their scale are equal.
        PLACES: The (2 RADIUS + 1)² places to try, up to a power of two.
        PIXELS: How many pixels of all those places are compared at a time.
    """
    tiles = rows * columns
    tile, other = tl.program_id(0) % tiles, (tl.program_id(0) // tiles).to(tl.int64)
    row, column = tile // columns, tile % columns
    first, frame = other // (count - 1) * count, other % (count - 1)
    image = first + frame + (frame >= reference)
    pair = _Pair(
        images + (first + reference) * height * width,
        images + image * height * width,
        within((row - 1) * (TILE // 2), height - TILE),
        within((column - 1) * (TILE // 2), width - TILE),
        height,
        width,
    )
    guess_y, guess_x = tl.full((), 0, tl.int32), tl.full((), 0, tl.int32)
    if coarser_rows:
        spacing = coarser_factor * coarser_tile
        coarser = _Coarser(coarser_motion, coarser_rows, coarser_columns, coarser_factor, spacing)
        guess_y, guess_x = _best_guess(pair, coarser, image, row, column, TILE)

    SIDE: tl.constexpr = 2 * RADIUS + 1
    tried = tl.arange(0, PLACES) < SIDE * SIDE
    places = tl.minimum(tl.arange(0, PLACES), SIDE * SIDE - 1)
    dy, dx = guess_y + places // SIDE - RADIUS, guess_x + places % SIDE - RADIUS
    distances, scale = _distances(pair, dy, dx, TILE, NORM, PIXELS)
    lowest, tolerance = tl.min(distances), TIE * tl.min(scale)
    best_y, best_x = _shortest(dy, dx, distances <= lowest + tolerance)

    # No fit can improve on an exact match or a flat surface, and on the rim part of it is unknown.
    fits = (lowest > tolerance) & (tl.max(distances) - lowest > tolerance)
    fits &= (tl.abs(best_y - guess_y) < RADIUS) & (tl.abs(best_x - guess_x) < RADIUS)
    y, x = dy - best_y, dx - best_x
    around = tried & (tl.maximum(tl.abs(y), tl.abs(x)) < tl.where(fits, 2, 0))
    found_y, found_x = best_y.to(distances.dtype), best_x.to(distances.dtype)
    if FIT:
        fraction_y, fraction_x = _quadratic_minimum(tl.where(around, distances, 0), y, x)
        found_y, found_x = found_y + fraction_y, found_x + fraction_x
    place = image * tiles + tile
    tl.store(motion + 2 * place, found_y)
    tl.store(motion + 2 * place + 1, found_x)
    if windows is not None:
        tl.store(windows + 9 * place + 3 * y + x + 4, distances, around)


@triton.jit
def _read(image: tl.tensor, pair: _Pair, y: tl.tensor, x: tl.tensor) -> tl.tensor:
    """The pixels at (y, x) from the tile's corner. The edges repeat."""
    row, column = within(pair.top + y, pair.height - 1), within(pair.left + x, pair.width - 1)
    return tl.load(image + (row * pair.width + column))


@triton.jit
def _distances(
    pair: _Pair,
    dy: tl.tensor,
    dx: tl.tensor,
    TILE: tl.constexpr,
    NORM: tl.constexpr,
    PIXELS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The distance at each motion, and the size of the terms that torch ops would sum for it."""
    distances = tl.zeros((dy.shape[0], PIXELS), pair.reference.dtype.element_ty)
    energy, mean = distances, 0.0
    if NORM == 2:
        mean = _tile_mean(pair, TILE)
    for start in range(0, TILE * TILE, PIXELS):
        pixels = tl.minimum(start + tl.arange(0, PIXELS), TILE * TILE - 1)[None, :]
        counted = (start + tl.arange(0, PIXELS) < TILE * TILE)[None, :]
        y, x = pixels // TILE, pixels % TILE
        own = _read(pair.reference, pair, y, x)
        other = _read(pair.alternate, pair, y + dy[:, None], x + dx[:, None])
        if NORM == 1:
            distances += tl.where(counted, tl.abs(other - own), 0)
        else:
            distances += tl.where(counted, (other - own) * (other - own), 0)
            own, other = own - mean, other - mean
            energy += tl.where(counted, own * own + other * other, 0)
    totals = tl.sum(distances, 1)
    return totals, totals if NORM == 1 else tl.sum(energy, 1)


@triton.jit
def _tile_mean(pair: _Pair, TILE: tl.constexpr) -> tl.tensor:
    sums = tl.zeros((256,), pair.reference.dtype.element_ty)
    for start in range(0, TILE * TILE, 256):
        pixels = tl.minimum(start + tl.arange(0, 256), TILE * TILE - 1)
        own = _read(pair.reference, pair, pixels // TILE, pixels % TILE)
        sums += tl.where(start + tl.arange(0, 256) < TILE * TILE, own, 0)
    return tl.sum(sums) / (TILE * TILE)


@triton.jit
def _shortest(dy: tl.tensor, dx: tl.tensor, tied: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The first of the shortest motions among the tied."""
    lengths = tl.where(tied, dy.to(tl.int64) * dy + dx.to(tl.int64) * dx, 2**62)
    index = tl.arange(0, dy.shape[0])
    best = index == tl.min(tl.where(lengths == tl.min(lengths), index, dy.shape[0]))
    return tl.sum(tl.where(best, dy, 0)), tl.sum(tl.where(best, dx, 0))


@triton.jit
def _best_guess(
    pair: _Pair,
    coarser: _Coarser,
    image: tl.tensor,
    row: tl.tensor,
    column: tl.tensor,
    TILE: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The motion of the nearest coarse tile, or of the next nearest along an axis, by L1."""
    guesses = tl.arange(0, 4)  # The fourth repeats the first.
    rows = _nearest(row * TILE, coarser.spacing, coarser.rows, guesses == 1)
    columns = _nearest(column * TILE, coarser.spacing, coarser.columns, guesses == 2)
    places = coarser.motion + 2 * ((image * coarser.rows + rows) * coarser.columns + columns)
    dy = rounded(tl.load(places) * coarser.factor)
    dx = rounded(tl.load(places + 1) * coarser.factor)
    distances, _ = _distances(pair, dy, dx, TILE, 1, 256)
    return _shortest(dy, dx, distances <= tl.min(distances))


@triton.jit
def _nearest(
    centre: tl.tensor, spacing: tl.tensor, count: tl.tensor, second: tl.tensor
) -> tl.tensor:
    nearest = (2 * centre + spacing) // (2 * spacing)
    return tl.minimum(tl.where(second, centre // spacing * 2 + 1 - nearest, nearest), count - 1)


@triton.jit
def rounded(values: tl.tensor) -> tl.tensor:
    """Halves go to the even neighbour, as in torch."""
    whole = tl.floor(values + 0.5).to(tl.int32)
    return whole - tl.where(whole - values == 0.5, whole & 1, 0)


@triton.jit
def _quadratic_minimum(
    window: tl.tensor, y: tl.tensor, x: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """μ for distances at (y, x) from the best, which are 0 beyond its 3x3 window."""
    rows, columns = window * (2 - x * x), window * (2 - y * y)
    a_yy = tl.maximum(tl.sum(rows * (3 * y * y - 2)) / 4, 0)
    a_xx = tl.maximum(tl.sum(columns * (3 * x * x - 2)) / 4, 0)
    a_xy = tl.sum(window * (y * x)) / 4
    a_xy = tl.where(a_yy * a_xx < a_xy * a_xy, 0, a_xy)
    b_y, b_x = tl.sum(rows * y) / 8, tl.sum(columns * x) / 8
    determinant = a_yy * a_xx - a_xy * a_xy
    mu_y, mu_x = (a_xy * b_x - a_xx * b_y) / determinant, (a_xy * b_y - a_yy * b_x) / determinant
    near = mu_y * mu_y + mu_x * mu_x <= 1  # NaN and infinity fail this too.
    return tl.where(near, mu_y, 0), tl.where(near, mu_x, 0)
