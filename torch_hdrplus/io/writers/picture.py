"""A finished picture to JPEG, PNG or 16-bit TIFF: tagged sRGB, with the shot's Exif."""

import os
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import ArgumentError, WriteError
from torch_hdrplus.core.system.atomic import refuse_overwriting, write_parts
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.icc import srgb_profile
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import (
    LONG,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    Field,
)
from torch_hdrplus.io.metadata.tiff_writing import image_tags, tiff_head
from torch_hdrplus.io.suffixes import WRITTEN_SUFFIXES
from torch_hdrplus.io.writers.checks import finite_array

_BLOCK = 1 << 16
_MAX_SEGMENT, _MAX_JPEG_SIDE = 65533, 65500
_PNG_HEADER_BYTES = 33


def write_picture(
    path: str | os.PathLike[str],
    image: Tensor,
    metadata: Metadata | None = None,
    *,
    quality: int = 95,
    location: bool = True,
) -> None:
    """Save a finished picture as an 8-bit JPEG or PNG, or a 16-bit TIFF, by the path's suffix.

    The file is tagged as sRGB and as upright. It appears whole or not at all.

    Args:
        path: Where to write. It may not be one of the burst's own files.
        image: `(3, rows, columns)` or grey `(1, rows, columns)`, upright, sRGB, clipped to [0, 1].
        metadata: The burst's, to copy the shot's Exif from.
        quality: Of a JPEG, from 1 to 100.
        location: False leaves out the GPS position.

    Raises:
        ArgumentError: The suffix, the quality or the image is not one of the above.
        WriteError: The file cannot be written.

    Examples:
        >>> write_picture("final.jpg", image, burst.metadata)  # doctest: +SKIP
    """
    suffix = Path(path).suffix.lower()
    if suffix not in WRITTEN_SUFFIXES:
        raise ArgumentError(f"{path}: a picture's name must end in .jpg, .png or .tif")
    if quality not in range(1, 101):
        raise ArgumentError(f"quality must be a whole number from 1 to 100, not {quality}")
    values, _ = finite_array(image, "image", "(3, rows, columns)")
    if len(values) not in (1, 3):
        raise ArgumentError(f"image must be (3, rows, columns), not {values.shape}")
    values = np.broadcast_to(values, (3, *values.shape[1:]))
    origin = origin_of(metadata or Metadata())
    origin = origin if location else origin.without_location()
    refuse_overwriting(path, origin.inputs)
    if suffix in (".tif", ".tiff"):
        parts = _tiff(values, origin.shot)
    elif suffix == ".png":
        parts = _png(values, origin.shot)
    else:
        parts = _jpeg(values, origin.shot, int(quality))
    write_parts(path, parts)


def _quantised(image: np.ndarray, dtype: str) -> np.ndarray:
    """`(3, rows, columns)` floats to `(rows, columns, 3)` integers, a cacheful at a time."""
    pixels = np.empty((*image.shape[1:], 3), dtype)
    top = np.iinfo(pixels.dtype).max
    step = max(1, _BLOCK // image.shape[2])
    for start in range(0, image.shape[1], step):
        for channel in range(3):
            values = np.clip(image[channel, start : start + step], 0, 1)
            values *= top
            values += 0.5
            pixels[start : start + step, :, channel] = values
    return pixels


def _directories(shot: Shot, rows: int, columns: int) -> tuple[Directory, dict[int, Directory]]:
    tags, linked = shot.directories()
    tags[Tag.Orientation] = Field.of(SHORT, 1)
    tags[Tag.XResolution] = tags[Tag.YResolution] = Field.of(RATIONAL, 72)
    tags[Tag.ResolutionUnit] = Field.of(SHORT, 2)
    linked[Tag.ExifIFD] |= {
        Tag.FlashpixVersion: Field(UNDEFINED, b"0100"),
        Tag.ColorSpace: Field.of(SHORT, 1),
        Tag.PixelXDimension: Field.of(LONG, columns),
        Tag.PixelYDimension: Field.of(LONG, rows),
    }
    return tags, linked


def _jpeg(image: np.ndarray, shot: Shot, quality: int) -> list[bytes | memoryview]:
    def segment(marker: int, data: bytes) -> bytes:
        return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data

    tags, linked = _directories(shot, *image.shape[1:])
    tags[Tag.YCbCrPositioning] = Field.of(SHORT, 1)
    linked[Tag.ExifIFD][Tag.ComponentsConfiguration] = Field(UNDEFINED, b"\1\2\3\0")
    while len(exif := b"Exif\0\0" + tiff_head(tags, linked)) > _MAX_SEGMENT:
        # Exif must fit in one segment, so its longest tags give way.
        holders = [tags, *linked.values()]
        _, index, code = max(
            (len(value.data), index, code)
            for index, holder in enumerate(holders)
            for code, value in holder.items()
        )
        del holders[index][code]
    if max(image.shape) > _MAX_JPEG_SIDE:
        raise WriteError(
            f"a JPEG has at most {_MAX_JPEG_SIDE} pixels a side; write a PNG or a TIFF"
        )
    # Where the tables are this fine, halved chroma would be the larger loss.
    chroma = (1, 1) if quality >= 90 else (2, 2)
    data = memoryview(
        imagecodecs.jpeg8_encode(_quantised(image, "u1"), quality, subsampling=chroma)
    )
    jfif_end = 4 + int.from_bytes(data[4:6], "big")
    profile = segment(0xE2, b"ICC_PROFILE\0\1\1" + srgb_profile())
    return [data[:jfif_end], segment(0xE1, exif), profile, data[jfif_end:]]


def _png(image: np.ndarray, shot: Shot) -> list[bytes | memoryview]:
    import cv2  # The other formats need not wait for it.

    def chunk(name: bytes, data: bytes) -> bytes:
        return struct.pack(f">I4s{len(data)}sI", len(data), name, data, zlib.crc32(name + data))

    exif = tiff_head(*_directories(shot, *image.shape[1:]))
    done, encoded = cv2.imencode(".png", _quantised(image[::-1], "u1"))
    if not done:
        raise WriteError(f"OpenCV could not encode a PNG of shape {image.shape}")
    data = encoded.ravel().data
    added = chunk(b"sRGB", b"\0") + chunk(b"eXIf", exif)
    return [data[:_PNG_HEADER_BYTES], added, data[_PNG_HEADER_BYTES:]]


def _tiff(image: np.ndarray, shot: Shot) -> list[bytes | memoryview]:
    rows, columns = image.shape[1:]
    if image.size * 2 > 4_000_000_000:
        raise WriteError("a TIFF holds at most 4 GB; write a PNG")
    tags, linked = _directories(shot, rows, columns)
    linked[Tag.ExifIFD] = linked[Tag.ExifIFD].without([Tag.PixelXDimension, Tag.PixelYDimension])
    tags |= image_tags(rows, columns, 3, 16, photometric=2)
    tags[Tag.InterColorProfile] = Field(UNDEFINED, srgb_profile())
    # Strips, because many readers hold a whole one in memory.
    step = max(1, _BLOCK // columns)
    tags[Tag.RowsPerStrip] = Field.of(LONG, step)
    strips = [min(step, rows - start) * columns * 6 for start in range(0, rows, step)]
    return [tiff_head(tags, linked, strips), _quantised(image, "<u2").data]
