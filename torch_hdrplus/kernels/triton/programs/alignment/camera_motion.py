"""Moves a run of tiles towards the camera's motion. Twin: alignment/camera_motion.py"""

import triton.language as tl

from torch_hdrplus.kernels.triton.programs import program
from torch_hdrplus.kernels.triton.programs.alignment import pooling
from torch_hdrplus.kernels.triton.programs.alignment.camera_fit import (
    FEIGNED_CURVATURE,
    read_camera,
)
from torch_hdrplus.kernels.triton.programs.alignment.centres import Frames, centre_distances
from torch_hdrplus.kernels.triton.programs.alignment.pooling import Pair, Quadratic
from torch_hdrplus.kernels.triton.programs.tiles import at_least

CHANCE_RISE, NEAR, IN_WINDOW = tl.constexpr(0.27), tl.constexpr(0.2), tl.constexpr(1.5)
CONFIDENCE, POOLED, RIGID = tl.constexpr(30), tl.constexpr(0.3), tl.constexpr(0.15)


@program
def measure_centres(
    motion: tl.tensor,
    cameras: tl.tensor,
    distances: tl.tensor,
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
    """Fill in the distances of each centre under its own motion, and under the camera's."""
    frames = Frames(bursts, reference, count, planes, height, width, tile)
    tiles = pooling.locate(rows, columns, TILES)
    camera, _ = read_camera(cameras, tiles)
    found = centre_distances(frames, tiles, pooling.read_pair(motion, tiles), SIDE)
    pooling.write_pair(distances, tiles, Pair(found, centre_distances(frames, tiles, camera, SIDE)))


@program
def settle(
    motion: tl.tensor,
    windows: tl.tensor,
    cameras: tl.tensor,
    distances: tl.tensor,
    settled: tl.tensor,
    tile: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    TILES: tl.constexpr,
) -> None:
    """Fill in the result of `follow_camera`."""
    tiles = pooling.locate(rows, columns, TILES)
    own, a = pooling.read_pair(motion, tiles), pooling.fit_quadratic(windows, tiles)
    camera, spread = read_camera(cameras, tiles)
    found, expected = tl.zeros((TILES,), spread.dtype), tl.zeros((TILES,), spread.dtype)
    for index in range(9):
        others = pooling.beside(tiles, index)
        weight = tl.where(others.inside, (1 + index // 3 % 2) * (1 + index % 3 % 2), 0)
        theirs = pooling.read_pair(distances, others)
        found, expected = found + weight * theirs.y, expected + weight * theirs.x

    scale = tile.to(spread.dtype) / 16
    feigned = 1 / scale * FEIGNED_CURVATURE
    chance = 1 / scale * CHANCE_RISE / (1 + spread / (RIGID * RIGID))
    dy, dx = own.y - camera.y, own.x - camera.x
    apart = dy * dy + dx * dx
    in_window = apart < IN_WINDOW * IN_WINDOW
    rise = (a.yy * dy * dy + 2 * a.xy * dy * dx + a.xx * dx * dx) / 2
    moves_itself = (in_window & (rise > chance) & (apart > NEAR * NEAR)) | (found == 0)
    moves_itself |= (expected > (1 + chance) * found) & (apart > 0.25)

    trace, k = a.yy + a.xx, scale * scale * spread * CONFIDENCE
    start = 1 + tl.where(in_window, k * POOLED, 0)
    k = tl.where(in_window, k * at_least(trace - 2 * feigned, 0) / tl.maximum(trace, feigned), 0)
    matrix = Quadratic(start + k * a.yy, start + k * a.xx, k * a.xy, Pair(dy, dx))
    back = pooling.solve_quadratic(matrix)
    back = Pair(tl.where(moves_itself, 0, back.y), tl.where(moves_itself, 0, back.x))
    pooling.write_pair(settled, tiles, Pair(own.y + back.y, own.x + back.x))
