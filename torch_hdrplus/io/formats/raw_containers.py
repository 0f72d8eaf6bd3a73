"""Facts of the makers' raw containers that LibRaw does not check, or that rawpy does not show."""

import os
import struct
from typing import BinaryIO

from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory, Tiff, is_raw_image
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

# Enough of a file's start to tell its container.
START_BYTES = 108

_PANASONIC = b"IIU\0"
_SONY_COMPRESSION = 32767


def is_corrected_late(start: bytes) -> bool:
    """Phase One's and Sigma's samples mean nothing before the corrections of LibRaw's rendering."""
    return start.startswith(b"FOVb") or b"IIII" in start[:32] or b"MMMM" in start[:32]


def marks_dead_pixels(start: bytes, tiff: Tiff | None) -> bool:
    """Whether a sample of 0 stands for a dead pixel, as in Panasonic's formats up to the fourth."""
    if not (tiff and start.startswith(_PANASONIC)):
        return False
    return tiff.images[0].integer(Tag.PanasonicRawFormat) <= 4


def check_complete(file: BinaryIO, start: bytes, tiff: Tiff | None) -> None:
    """Refuse a file that ends before its pixels do.

    Several of LibRaw's decoders, Sony's and Panasonic's among them, would repeat the last rows
    that they could read.
    """
    end = 0
    if start.startswith(b"FUJIFILM") and len(start) == START_BYTES:
        end = sum(struct.unpack_from(">2I", start, 100))
    elif tiff and start.startswith(_PANASONIC):
        end = _panasonic_end(tiff.images[0])
    elif tiff:
        end = max((_image_end(image) for image in tiff.images if is_raw_image(image)), default=0)
    if end > file.seek(0, os.SEEK_END):
        raise FormatError(TRUNCATED)


def _panasonic_end(tags: Directory) -> int:
    """Its byte count is that of the unpacked pixels, but each 16 bytes hold a fixed number."""
    per_block = {4: 14, 5: 10 if tags.integer(Tag.PanasonicBitsPerSample) == 12 else 9}
    if not (count := per_block.get(tags.integer(Tag.PanasonicRawFormat))):
        return 0
    blocks = tags.integer(Tag.PanasonicWidth) // count * tags.integer(Tag.PanasonicHeight)
    return tags.integer(Tag.PanasonicRawOffset) + 16 * blocks


def _image_end(image: Directory) -> int:
    offsets = image.integers(Tag.TileOffsets) or image.integers(Tag.StripOffsets)
    counts = image.integers(Tag.TileByteCounts) or image.integers(Tag.StripByteCounts)
    pixels = image.integer(Tag.ImageWidth) * image.integer(Tag.ImageLength)
    # Sony's count is trusted only at a byte a pixel. LibRaw notices a cut in its other formats.
    if image.integer(Tag.Compression) == _SONY_COMPRESSION and sum(counts) != pixels:
        return 0
    return max(map(sum, zip(offsets, counts, strict=False)), default=0)
