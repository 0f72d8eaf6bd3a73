"""The stored samples of a TIFF or DNG image, put together from its strips or tiles.

LibRaw would clip and round floating-point data and apply its own tables per camera. tifffile lets
a JPEG or JPEG XL tile choose its own size, and takes a damaged one as it comes.
"""

import math
import os
from typing import BinaryIO

import numpy as np

from torch_hdrplus.io.formats.codecs.decoders import CONVERTER
from torch_hdrplus.io.formats.tiff_segments import (
    UNCOMPRESSED,
    Storage,
    check_compression,
    decode_segment,
)
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

# Tiles may cover this many pixels beyond a few times the image, whose size the limits bound.
_SPARE_PIXELS = 1 << 24


def read_pixels(file: BinaryIO, order: str, image: Directory) -> np.ndarray:
    """`(rows, columns, samples)` unsigned integers or floats."""
    check_compression(image)
    size = (image.integer(Tag.ImageLength), image.integer(Tag.ImageWidth))
    shape = (*size, image.integer(Tag.SamplesPerPixel, 1))
    storage = _storage(image, shape, order)
    tiled, plain = Tag.TileOffsets in image, storage.compression == UNCOMPRESSED
    offsets = image.integers(Tag.TileOffsets if tiled else Tag.StripOffsets)
    counts = image.integers(Tag.TileByteCounts if tiled else Tag.StripByteCounts)
    down, across, planes = (-(-a // b) for a, b in zip(shape, storage.shape, strict=True))
    needed, (height, width, samples) = planes * down * across, storage.shape
    if len(offsets) < needed or not (plain or len(counts) == len(offsets)):
        raise FormatError(TRUNCATED)
    # Segments may share their bytes, but not so that a small file takes hours to read.
    if (
        not plain
        and sum(counts) > file.seek(0, os.SEEK_END) + 64 * math.prod(shape) + 1024 * needed
    ):
        raise FormatError(TRUNCATED)
    gaps = np.diff(offsets[:needed]) - height * storage.row_bytes
    if plain and across == planes == 1 and not gaps.any():
        down, height = 1, size[0]

    pixels = None
    for index, (plane, y, x) in enumerate(np.ndindex(planes, down, across)):
        top, left = y * height, x * width
        rows, columns = min(height, size[0] - top), min(width, size[1] - left)
        data = _read(file, offsets[index], rows * storage.row_bytes if plain else counts[index])
        part = decode_segment(data, rows, columns, storage)
        if pixels is None:
            pixels = part if part.shape == shape else np.empty(shape, part.dtype)
        if part.dtype != pixels.dtype:
            raise FormatError("it is damaged: its tiles differ in their type of samples")
        if part is not pixels:
            pixels[top : top + rows, left : left + columns, plane : plane + samples] = part
    assert pixels is not None
    return _deinterleave(pixels, image)


def _storage(image: Directory, shape: tuple[int, int, int], order: str) -> Storage:
    rows, columns, samples = shape
    bits, kind = image.integer(Tag.BitsPerSample, 1), image.integer(Tag.SampleFormat, 1)
    if not ((kind == 1 and 1 <= bits <= 32) or (kind == 3 and bits in (16, 24, 32, 64))):
        raise FormatError("its samples are neither unsigned integers nor floats")
    if set(image.integers(Tag.SubTileBlockSize)) - {1}:
        raise FormatError(f"its tiles are stored in sub-blocks; {CONVERTER}")
    if Tag.TileOffsets in image:
        height, width = image.integer(Tag.TileLength), image.integer(Tag.TileWidth)
    else:
        # A lone strip may be padded to its stated height, but 2^32 - 1 only means "all".
        height, width = min(image.integer(Tag.RowsPerStrip) or rows, 2 * rows + 16), columns
    if min(*shape, height, width) < 1 or samples > 8:
        raise FormatError("it is damaged: its image has an impossible size")
    if (rows + -rows % height) * (columns + -columns % width) > 4 * rows * columns + _SPARE_PIXELS:
        raise FormatError("it is damaged: its tiles are far larger than its image")
    together = 1 if image.integer(Tag.PlanarConfiguration, 1) == 2 else samples
    return Storage((height, width, together), bits, kind == 3, order, image)


def _read(file: BinaryIO, offset: int, size: int) -> np.ndarray:
    if not size or offset + size > file.seek(0, os.SEEK_END):
        raise FormatError(TRUNCATED)
    data = np.empty(size, np.uint8)
    file.seek(offset)
    if file.readinto(data.data) != size:  # type: ignore[attr-defined]
        raise FormatError(TRUNCATED)
    return data


def _deinterleave(pixels: np.ndarray, image: Directory) -> np.ndarray:
    for axis, code in enumerate((Tag.RowInterleaveFactor, Tag.ColumnInterleaveFactor)):
        if (factor := image.integer(code, 1)) > 1:
            stored = np.argsort(np.arange(pixels.shape[axis]) % factor, kind="stable")
            pixels = pixels.take(np.argsort(stored), axis)
    return pixels
