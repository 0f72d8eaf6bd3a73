"""The affine motion of one frame. Twin: alignment/camera_motion.py

The `(B, N, 8)` cameras hold the three terms of dy, those of dx, the spread, and a spare place.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import program
from torch_hdrplus.kernels.triton.programs.alignment import pooling
from torch_hdrplus.kernels.triton.programs.alignment.centres import Frames, centre_distances
from torch_hdrplus.kernels.triton.programs.alignment.pooling import Pair, Tiles
from torch_hdrplus.kernels.triton.programs.tiles import at_least

FEIGNED_CURVATURE = tl.constexpr(0.15)
JITTER, BIAS, STILL, FAR = (
    tl.constexpr(0.007),
    tl.constexpr(0.05),
    tl.constexpr(0.12),
    tl.constexpr(3.0),
)
REACHES = tl.constexpr((32, 8, 3, 1.5, 0.7, 0.3))
ROUNDS = tl.constexpr(len(REACHES.value))
FITTED_SIDE = tl.constexpr(72)


class Line(NamedTuple):
    """One coordinate of an affine motion."""

    shift: tl.tensor
    down: tl.tensor
    across: tl.tensor


class _Sparse(NamedTuple):
    """Every `stride`th row and column of a frame's grid."""

    image: tl.tensor
    rows: tl.tensor
    columns: tl.tensor
    stride: tl.tensor
    kept_rows: tl.tensor
    kept_columns: tl.tensor


@program
def fit_camera(
    motion: tl.tensor,
    windows: tl.tensor,
    cameras: tl.tensor,
    bursts: tl.tensor,
    reference: tl.int32,
    count: tl.int32,
    planes: tl.int32,
    height: tl.int32,
    width: tl.int32,
    tile: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    TILES: tl.constexpr,
    SIDE: tl.constexpr,
) -> None:
    """Fill in a frame's camera, which is 0 if the search was lost."""
    image, stride = tl.program_id(0).to(tl.int64), tl.cdiv(tl.maximum(rows, columns), FITTED_SIDE)
    grid = _Sparse(image, rows, columns, stride, tl.cdiv(rows, stride), tl.cdiv(columns, stride))
    zero = tl.full((), 0, motion.dtype.element_ty)
    feigned, camera = (
        (zero + FEIGNED_CURVATURE * 16) / tile,
        Pair(Line(zero, zero, zero), Line(zero, zero, zero)),
    )
    for step in range(ROUNDS):
        reach = zero
        for index in tl.static_range(ROUNDS):
            reach = tl.where(step == index, REACHES[index], reach)
        camera = _refitted(motion, windows, grid, camera, feigned, reach, TILES)
    spread, distance = _spread(motion, windows, grid, camera, feigned, TILES)
    sound = zero + 1
    if distance > FAR:
        frames = Frames(bursts, reference, count, planes, height, width, tile)
        sound = tl.where(_gain(frames, grid, camera, TILES, SIDE) < 0, 0, sound)
    _write_line(cameras + 8 * image, camera.y, sound)
    _write_line(cameras + 8 * image + 3, camera.x, sound)
    tl.store(cameras + 8 * image + 6, spread * sound)


@triton.jit
def read_camera(cameras: tl.tensor, tiles: Tiles) -> tuple[Pair, tl.tensor]:
    """The camera's motion at some tiles, and the spread."""
    at = cameras + 8 * tiles.image
    return _motion_at(Pair(_read_line(at), _read_line(at + 3)), tiles), tl.load(at + 6)


@triton.jit
def _read_line(at: tl.tensor) -> Line:
    return Line(tl.load(at), tl.load(at + 1), tl.load(at + 2))


@triton.jit
def _write_line(at: tl.tensor, line: Line, factor: tl.tensor) -> None:
    tl.store(at, line.shift * factor)
    tl.store(at + 1, line.down * factor)
    tl.store(at + 2, line.across * factor)


@triton.jit
def _run(grid: _Sparse, start: tl.tensor, TILES: tl.constexpr) -> Tiles:
    wanted = start + tl.arange(0, TILES)
    index = tl.minimum(wanted, grid.kept_rows * grid.kept_columns - 1)
    row, column = index // grid.kept_columns * grid.stride, index % grid.kept_columns * grid.stride
    return Tiles(grid.image, row, column, grid.rows, grid.columns, wanted == index)


@triton.jit
def _places(tiles: Tiles, dtype: tl.constexpr) -> Pair:
    y, x = (2 * tiles.row).to(dtype), (2 * tiles.column).to(dtype)
    return Pair(y / (tiles.rows - 1) - 1, x / (tiles.columns - 1) - 1)


@triton.jit
def _motion_at(camera: Pair, tiles: Tiles) -> Pair:
    y, x = _places(tiles, camera.y.shift.dtype)
    return Pair(
        camera.y.shift + camera.y.down * y + camera.y.across * x,
        camera.x.shift + camera.x.down * y + camera.x.across * x,
    )


@triton.jit
def _evidence(
    motion: tl.tensor, windows: tl.tensor, tiles: Tiles, camera: Pair, feigned: tl.tensor
) -> tuple[tl.tensor, ...]:
    """Each tile's say, the variance of its fraction, and its squared distance from the camera."""
    a, found = pooling.fit_quadratic(windows, tiles), pooling.read_pair(motion, tiles)
    split = tl.sqrt((a.yy - a.xx) * (a.yy - a.xx) / 4 + a.xy * a.xy + 1e-12)
    sure, expected = at_least((a.yy + a.xx) / 2 - split - feigned, 0), _motion_at(camera, tiles)
    dy, dx = found.y - expected.y, found.x - expected.x
    say = tl.where(tiles.inside, (sure + 0.02) / (sure + 1), 0)
    return say, 1 / (sure + 0.015) * JITTER, dy * dy + dx * dx


@triton.jit
def _added(sums: Line, values: tl.tensor, places: Pair) -> Line:
    return Line(sums.shift + values, sums.down + values * places.y, sums.across + values * places.x)


@triton.jit
def _summed(sums: Line) -> Line:
    return Line(tl.sum(sums.shift), tl.sum(sums.down), tl.sum(sums.across))


@triton.jit
def _refitted(
    motion: tl.tensor,
    windows: tl.tensor,
    grid: _Sparse,
    camera: Pair,
    feigned: tl.tensor,
    reach: tl.tensor,
    TILES: tl.constexpr,
) -> Pair:
    """One round of reweighted least squares."""
    zeros = tl.zeros((TILES,), feigned.dtype)
    none = Line(zeros, zeros, zeros)
    first, second, third, of_y, of_x = none, none, none, none, none
    for start in range(0, grid.kept_rows * grid.kept_columns, TILES):
        tiles = _run(grid, start, TILES)
        say, jitter, misses = _evidence(motion, windows, tiles, camera, feigned)
        far = 1 + misses / (reach * reach + 25 * jitter)
        weight, places = say / (far * far), _places(tiles, feigned.dtype)
        first = _added(first, weight, places)
        second = _added(second, weight * places.y, places)
        third = _added(third, weight * places.x, places)
        found = pooling.read_pair(motion, tiles)
        of_y, of_x = _added(of_y, weight * found.y, places), _added(of_x, weight * found.x, places)
    first, second, third = _summed(first), _summed(second), _summed(third)
    return Pair(
        _solve(first, second, third, _summed(of_y)), _solve(first, second, third, _summed(of_x))
    )


@triton.jit
def _solve(first: Line, second: Line, third: Line, targets: Line) -> Line:
    """By elimination, given the rows of a symmetric matrix that still lacks its ridge."""
    pivot = first.shift + 1e-3
    y, x, mean = first.down / pivot, first.across / pivot, targets.shift / pivot
    yy, xx = second.down + 1e-3 - y * first.down, third.across + 1e-3 - x * first.across
    rest = Pair(mean * first.down - targets.down, mean * first.across - targets.across)
    slopes = pooling.solve_quadratic(
        pooling.Quadratic(yy, xx, second.across - y * first.across, rest)
    )
    return Line(mean - y * slopes.y - x * slopes.x, slopes.y, slopes.x)


@triton.jit
def _squared(line: Line) -> tl.tensor:
    return line.shift * line.shift + line.down * line.down + line.across * line.across


@triton.jit
def _spread(
    motion: tl.tensor,
    windows: tl.tensor,
    grid: _Sparse,
    camera: Pair,
    feigned: tl.tensor,
    TILES: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The tiles' true variance about the camera's motion, and its mean length."""
    still = 1 / (1 + (_squared(camera.y) + _squared(camera.x)) / (STILL * STILL))
    excess = tl.zeros((TILES,), feigned.dtype)
    weights, lengths = excess, excess
    for start in range(0, grid.kept_rows * grid.kept_columns, TILES):
        tiles = _run(grid, start, TILES)
        say, jitter, misses = _evidence(motion, windows, tiles, camera, feigned)
        root, moved = say / (1 + 4 * misses), _motion_at(camera, tiles)
        excess += root * root * (misses - jitter - (still * (STILL * STILL) + BIAS * BIAS))
        weights += root * root
        lengths += tl.where(tiles.inside, tl.sqrt(moved.y * moved.y + moved.x * moved.x), 0)
    spread = at_least(tl.sum(excess) / (tl.sum(weights) + 1e-9), 0)
    return spread, tl.sum(lengths) / (grid.kept_rows * grid.kept_columns)


@triton.jit
def _gain(
    frames: Frames, grid: _Sparse, camera: Pair, TILES: tl.constexpr, SIDE: tl.constexpr
) -> tl.tensor:
    """How much better the camera's motion matches the frame than none at all."""
    gains = tl.zeros((TILES,), camera.y.shift.dtype)
    for start in range(0, grid.kept_rows * grid.kept_columns, TILES):
        tiles = _run(grid, start, TILES)
        moved = _motion_at(camera, tiles)
        gain = centre_distances(frames, tiles, Pair(0 * moved.y, 0 * moved.x), SIDE)
        gain -= centre_distances(frames, tiles, moved, SIDE)
        # A centre counts for its own tile, and half as much for each neighbour.
        down = 2 + tl.minimum(tiles.row, 1) + (tiles.row + grid.stride < grid.rows)
        across = 2 + tl.minimum(tiles.column, 1) + (tiles.column + grid.stride < grid.columns)
        gains += tl.where(tiles.inside, gain * (down * across), 0)
    return tl.sum(gains)
