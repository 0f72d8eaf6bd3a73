"""Fractional motion for a run of tiles. Twin: alignment/pooling.py alignment/subpixel.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import program
from torch_hdrplus.kernels.triton.programs.tiles import at_least, clamp, within

DAMPING = tl.constexpr(0.03)
STRONGEST_PULL = tl.constexpr(1.0)


class Pair(NamedTuple):
    y: tl.tensor
    x: tl.tensor


class Quadratic(NamedTuple):
    """A and b of `fit_quadratic`, over the least distance."""

    yy: tl.tensor
    xx: tl.tensor
    xy: tl.tensor
    b: Pair


class Tiles(NamedTuple):
    """Some places in the grid of one of the B N frames. Those beyond it repeat the last."""

    image: tl.tensor
    row: tl.tensor
    column: tl.tensor
    rows: tl.tensor
    columns: tl.tensor
    inside: tl.tensor


@program
def pool(
    whole: tl.tensor,
    windows: tl.tensor,
    pooled: tl.tensor,
    rows: tl.int32,
    columns: tl.int32,
    TILES: tl.constexpr,
) -> None:
    """Fill in `pooled_motion`."""
    tiles = locate(rows, columns, TILES)
    start, a = read_pair(whole, tiles), _damped(fit_quadratic(windows, tiles))
    alone, yy, xx, b_y, b_x = _alone(start, a), a.yy, a.xx, a.b.y, a.b.x
    for index in range(4):
        others = beside(tiles, 2 * index + 1)
        theirs = _damped(fit_quadratic(windows, others))
        other = _alone(read_pair(whole, others), theirs)
        dy, dx = other.y - alone.y, other.x - alone.x
        far = 1 + (dy * dy + dx * dx) / 4
        near = tl.where(others.inside, 1 / (far * far), 0)
        along_y = near * _offer(theirs.yy - theirs.xy * theirs.xy / theirs.xx)
        along_x = near * _offer(theirs.xx - theirs.xy * theirs.xy / theirs.yy)
        yy, xx = yy + along_y, xx + along_x
        b_y, b_x = b_y - along_y * (other.y - start.y), b_x - along_x * (other.x - start.x)
    offset = solve_quadratic(Quadratic(yy, xx, a.xy, Pair(b_y, b_x)))
    write_pair(
        pooled, tiles, Pair(start.y + clamp(offset.y, -2, 2), start.x + clamp(offset.x, -2, 2))
    )


@triton.jit
def locate(rows: tl.tensor, columns: tl.tensor, TILES: tl.constexpr) -> Tiles:
    """This program's run."""
    runs = (rows * columns + TILES - 1) // TILES
    wanted = tl.program_id(0) % runs * TILES + tl.arange(0, TILES)
    index, image = tl.minimum(wanted, rows * columns - 1), (tl.program_id(0) // runs).to(tl.int64)
    return Tiles(image, index // columns, index % columns, rows, columns, wanted == index)


@triton.jit
def beside(tiles: Tiles, index: tl.tensor) -> Tiles:
    """One of the 3x3 tiles around each."""
    y, x = tiles.row + (index // 3 - 1), tiles.column + (index % 3 - 1)
    row, column = within(y, tiles.rows - 1), within(x, tiles.columns - 1)
    return Tiles(tiles.image, row, column, tiles.rows, tiles.columns, (row == y) & (column == x))


@triton.jit
def index_of(tiles: Tiles) -> tl.tensor:
    """In a `(B, N, Ty, Tx)` tensor."""
    return (tiles.image * tiles.rows + tiles.row) * tiles.columns + tiles.column


@triton.jit
def read_pair(pairs: tl.tensor, tiles: Tiles) -> Pair:
    """From a `(B, N, Ty, Tx, 2)` tensor."""
    return Pair(tl.load(pairs + 2 * index_of(tiles)), tl.load(pairs + 2 * index_of(tiles) + 1))


@triton.jit
def write_pair(pairs: tl.tensor, tiles: Tiles, pair: Pair) -> None:
    """The inverse of `read_pair`."""
    tl.store(pairs + 2 * index_of(tiles), pair.y, tiles.inside)
    tl.store(pairs + 2 * index_of(tiles) + 1, pair.x, tiles.inside)


@triton.jit
def fit_quadratic(windows: tl.tensor, tiles: Tiles) -> Quadratic:
    """The fit to each tile's 3x3 distances."""
    at = windows + 9 * index_of(tiles)
    least = tl.load(at + 4)
    scale = at_least(least, 1e-30)
    a, b, c = tl.load(at) / scale, tl.load(at + 1) / scale, tl.load(at + 2) / scale
    d, e, f = tl.load(at + 3) / scale, least / scale, tl.load(at + 5) / scale
    g, h, i = tl.load(at + 6) / scale, tl.load(at + 7) / scale, tl.load(at + 8) / scale
    top, middle, bottom = a + 2 * b + c, d + 2 * e + f, g + 2 * h + i
    left, centre, right = a + 2 * d + g, b + 2 * e + h, c + 2 * f + i
    yy, xx = (
        at_least((top - 2 * middle + bottom) / 4, 0),
        at_least((left - 2 * centre + right) / 4, 0),
    )
    xy = (a - c - g + i) / 4
    xy = tl.where(yy * xx < xy * xy, 0, xy)
    return Quadratic(yy, xx, xy, Pair((bottom - top) / 8, (right - left) / 8))


@triton.jit
def solve_quadratic(a: Quadratic) -> Pair:
    """μ = -A⁻¹ b."""
    determinant = a.yy * a.xx - a.xy * a.xy
    return Pair(
        (a.xy * a.b.x - a.xx * a.b.y) / determinant, (a.xy * a.b.y - a.yy * a.b.x) / determinant
    )


@triton.jit
def _damped(a: Quadratic) -> Quadratic:
    return Quadratic(a.yy + DAMPING, a.xx + DAMPING, a.xy, a.b)


@triton.jit
def _alone(whole: Pair, a: Quadratic) -> Pair:
    offset = solve_quadratic(a)
    return Pair(whole.y + clamp(offset.y, -1, 1), whole.x + clamp(offset.x, -1, 1))


@triton.jit
def _offer(curvature: tl.tensor) -> tl.tensor:
    sure = at_least(curvature - DAMPING, 0)
    return 2 * sure / (1 + 2 * sure / STRONGEST_PULL)
