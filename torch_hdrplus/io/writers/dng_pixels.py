"""Planes to the samples of a DNG, as they are or as tiles of lossless JPEG."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import period_of, plane_sites
from torch_hdrplus.io.formats.codecs.lossless_jpeg import encode_lossless
from torch_hdrplus.io.writers.checks import visible_size

_BLOCK = 1 << 18
# TIFF's tiles are multiples of 16.
_TILE, _TILE_STEP = 256, 16


class Levels(NamedTuple):
    """The stored numbers that stand for 0 and for `Metadata.saturation`, and their kind."""

    black: float
    white: int
    floating: bool = False


def plain_rows(planes: np.ndarray, metadata: Metadata, levels: Levels) -> Iterator[memoryview]:
    """The uncompressed image, piece by piece, so that the whole is never in memory."""
    rows, columns = visible_size(planes.shape, metadata)
    step = max(1, _BLOCK // columns)
    for top in range(0, rows, step):
        yield np.ascontiguousarray(_quantised(planes, metadata, levels, top, step)).data


def tile_shape(size: tuple[int, int]) -> tuple[int, int]:
    """LibRaw scrambles tiles that are wider than the image, or exactly half as wide."""
    rows, columns = size
    widths = range(min(_TILE, columns - columns % _TILE_STEP), 0, -_TILE_STEP)
    width = next((each for each in widths if 2 * each != columns), _TILE_STEP)
    return min(_TILE, rows + -rows % _TILE_STEP), width


def lossless_tiles(planes: np.ndarray, metadata: Metadata, levels: Levels) -> list[bytes]:
    """The tiles of `tile_shape`, row by row, encoded on as many threads as torch uses."""
    rows, columns = visible_size(planes.shape, metadata)
    height, width = tile_shape((rows, columns))
    # As two components, a Bayer row's samples are each predicted from their own colour.
    components = 2 if metadata.pattern else len(planes)

    def encode_row(top: int) -> list[bytes]:
        band = _quantised(planes, metadata, levels, top, height)
        # Flat padding costs a bit a sample.
        band = np.pad(band, ((0, height - len(band)), (0, -columns % width), (0, 0)))
        return [
            encode_lossless(band[:, left : left + width].reshape(height, -1, components))
            for left in range(0, columns, width)
        ]

    pool = ThreadPoolExecutor(torch.get_num_threads())
    try:
        return [tile for row in pool.map(encode_row, range(0, rows, height)) for tile in row]
    finally:
        pool.shutdown(cancel_futures=True)


def _quantised(
    planes: np.ndarray, metadata: Metadata, levels: Levels, top: int, count: int
) -> np.ndarray:
    """`(rows, columns, samples)`: up to `count` rows of the image, from `top`."""
    (rows, columns), pattern = visible_size(planes.shape, metadata), metadata.pattern
    (down, across), bottom = period_of(pattern), min(top + count, rows)
    block = planes[:, top // down : -(-bottom // down)]
    height, width = block.shape[1:]
    shape = height * down, width * across, 1 if pattern else len(block)
    samples = np.empty(shape, "<f4" if levels.floating else "<u2")
    sites = plane_sites(pattern) if pattern else None
    for index, plane in enumerate(block):
        values = plane * np.float32((levels.white - levels.black) / metadata.saturation)
        values += np.float32(levels.black + (0 if levels.floating else 0.5))
        np.clip(values, 0, levels.white, out=values)
        if sites:
            samples[sites[index][0] :: down, sites[index][1] :: across, 0] = values
        else:
            samples[..., index] = values
    return samples[top % down : top % down + bottom - top, :columns]
