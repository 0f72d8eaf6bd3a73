"""The stored samples of a TIFF or DNG image, exactly as its directory describes them.

LibRaw would clip and round floating-point data, apply its own tables per camera, and assume that
strips follow each other. Here it only undoes JPEG of over 8 bits, and OpenCV LZW and plain JPEG.
"""

import os
import zlib
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from torch_hdrplus.io.formats.decoders import CONVERTER, decode_picture, open_raw
from torch_hdrplus.io.metadata.tags import CFA_PHOTOMETRIC, LINEAR_PHOTOMETRIC, Tag
from torch_hdrplus.io.metadata.tiff import (
    BYTE,
    LONG,
    SHORT,
    Directory,
    Field,
    image_tags,
    tiff_head,
)
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

_NONE, _LZW, _JPEG, _PACKBITS, _LOSSY_JPEG = 1, 5, 7, 32773, 34892
_DEFLATE = (8, 32946)
# The frame markers of lossless JPEG, and of the 12-bit lossy kind in Blackmagic's CinemaDNG.
_DEEP_JPEG = (b"\xff\xc3", b"\xff\xc1")
# Adobe's mark on a JPEG whose components are RGB. Without one, libjpeg takes them as YCbCr.
_RGB_MARK = b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\0"
_REVERSED_BITS = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)
_UNDECODABLE = {
    9: "VC-5 compression (GoPro)",
    52546: "JPEG XL compression",
    50002: "JPEG XL compression",
    50000: "Zstandard compression",
    34925: "LZMA compression",
}
# Predictor: whether it works on the bytes of floats, and how many pixels back it looks.
_PREDICTORS = {
    2: (False, 1), 34892: (False, 2), 34893: (False, 4),
    3: (True, 1), 34894: (True, 2), 34895: (True, 4),
}  # fmt: skip


@dataclass(frozen=True)
class _Layout:
    rows: int
    columns: int
    samples: int
    bits: int
    floating: bool
    segment_rows: int
    segment_columns: int
    segment_samples: int
    tiled: bool

    @property
    def row_bytes(self) -> int:
        return -(-self.segment_columns * self.segment_samples * self.bits // 8)

    @property
    def grid(self) -> tuple[int, int, int]:
        return (
            self.samples // self.segment_samples,
            -(-self.rows // self.segment_rows),
            -(-self.columns // self.segment_columns),
        )


def is_raw_image(image: Directory) -> bool:
    return image.integer(Tag.PhotometricInterpretation) in (CFA_PHOTOMETRIC, LINEAR_PHOTOMETRIC)


def check_compression(image: Directory) -> None:
    code = image.integer(Tag.Compression, _NONE)
    if code not in (_NONE, _LZW, _JPEG, _PACKBITS, _LOSSY_JPEG, *_DEFLATE):
        name = _UNDECODABLE.get(code, f"compression {code}")
        way_out = CONVERTER if is_raw_image(image) else "save it with LZW, ZIP or no compression"
        tool = " or GoPro's gpr_tools" if code == 9 else ""
        raise FormatError(f"it uses {name}, which cannot be decoded here; {way_out}{tool}")


def read_pixels(file: BinaryIO, order: str, image: Directory) -> np.ndarray:
    """`(rows, columns, samples)` unsigned integers or floats."""
    check_compression(image)
    layout = _layout(image)
    compression = image.integer(Tag.Compression, _NONE)
    offsets = image.integers(Tag.TileOffsets if layout.tiled else Tag.StripOffsets)
    counts = image.integers(Tag.TileByteCounts if layout.tiled else Tag.StripByteCounts)
    planes, down, across = layout.grid
    if len(offsets) < planes * down * across or (
        compression != _NONE and len(counts) != len(offsets)
    ):
        raise FormatError(TRUNCATED)
    if compression == _JPEG and is_raw_image(image):
        segments = [_read(file, *place).tobytes() for place in zip(offsets, counts, strict=True)]
        if any(marker in segments[0][:1024] for marker in _DEEP_JPEG):
            return _deinterleave(_deep_jpeg(segments, layout), image)
    if compression == _NONE and not layout.tiled and planes == 1 and not _low_bit_first(image):
        strip = layout.segment_rows * layout.row_bytes
        if (np.diff(offsets[:down]) == strip).all():
            data = _read(file, offsets[0], layout.rows * layout.row_bytes)
            return _deinterleave(_unpack(data, layout, order, 1), image)

    pixels = None
    for index, (plane, y, x) in enumerate(np.ndindex(planes, down, across)):
        top, left = y * layout.segment_rows, x * layout.segment_columns
        rows = min(layout.segment_rows, layout.rows - top)
        columns = min(layout.segment_columns, layout.columns - left)
        size = rows * layout.row_bytes if compression == _NONE else counts[index]
        part = _segment(_read(file, offsets[index], size), rows, layout, order, image)
        part = part[:rows, :columns]
        if part.shape != (rows, columns, layout.segment_samples):
            raise FormatError(TRUNCATED)
        if pixels is None:
            pixels = np.empty((layout.rows, layout.columns, layout.samples), part.dtype)
        pixels[top : top + rows, left : left + columns, plane : plane + part.shape[2]] = part
    assert pixels is not None
    return _deinterleave(pixels, image)


def _layout(image: Directory) -> _Layout:
    rows, columns = image.integer(Tag.ImageLength), image.integer(Tag.ImageWidth)
    samples, bits = image.integer(Tag.SamplesPerPixel, 1), image.integer(Tag.BitsPerSample, 1)
    kind = image.integer(Tag.SampleFormat, 1)
    if not ((kind == 1 and 1 <= bits <= 32) or (kind == 3 and bits in (16, 24, 32, 64))):
        raise FormatError("its samples are neither unsigned integers nor floats")
    if set(image.integers(Tag.SubTileBlockSize)) - {1}:
        raise FormatError(f"its tiles are stored in sub-blocks; {CONVERTER}")
    tiled = Tag.TileOffsets in image
    height = image.integer(Tag.TileLength) if tiled else image.integer(Tag.RowsPerStrip) or rows
    width = image.integer(Tag.TileWidth) if tiled else columns
    if min(rows, columns, samples, height, width) < 1 or samples > 8 or width > 1 << 17:
        raise FormatError("it is damaged: its image has an impossible size")
    together = 1 if image.integer(Tag.PlanarConfiguration, 1) == 2 else samples
    height = height if tiled else min(height, rows)
    return _Layout(rows, columns, samples, bits, kind == 3, height, width, together, tiled)


def _low_bit_first(image: Directory) -> bool:
    return image.integer(Tag.FillOrder, 1) == 2 and not is_raw_image(image)


def _read(file: BinaryIO, offset: int, size: int) -> np.ndarray:
    if not size or offset + size > file.seek(0, os.SEEK_END):
        raise FormatError(TRUNCATED)
    data = np.empty(size, np.uint8)
    file.seek(offset)
    if file.readinto(data.data) != size:  # type: ignore[attr-defined]
        raise FormatError(TRUNCATED)
    return data


def _segment(
    data: np.ndarray, rows: int, layout: _Layout, order: str, image: Directory
) -> np.ndarray:
    """The first `rows` rows of one strip or tile."""
    compression, size = image.integer(Tag.Compression, _NONE), rows * layout.row_bytes
    if compression in (_JPEG, _LOSSY_JPEG):
        mark = _RGB_MARK if image.integer(Tag.PhotometricInterpretation) == 2 else b""
        tables = image.data(Tag.JPEGTables)[2:-2]
        return decode_picture(data[:2].tobytes() + mark + tables + data[2:].tobytes())
    if _low_bit_first(image):
        data = _REVERSED_BITS[data]
    if compression == _NONE:
        return _unpack(data, layout, order, 1)
    if compression in _DEFLATE:
        inflater = zlib.decompressobj()
        whole = min(layout.segment_rows, 1 << 17) * layout.row_bytes
        try:
            # Only a stream that is read to its end has its checksum tested.
            data = np.frombuffer(inflater.decompress(data.data, whole + 1), np.uint8)[:size]
        except zlib.error as error:
            raise FormatError(TRUNCATED) from error
    else:
        # Passed off as 8-bit grey, so that OpenCV decompresses it and converts nothing.
        tags = image_tags(rows, layout.row_bytes, 1, 8, photometric=1)
        tags[Tag.Compression] = Field.of(SHORT, compression)
        data = decode_picture(tiff_head(tags, segments=[data.size]) + data.tobytes()).ravel()
    if data.size != size:
        raise FormatError(TRUNCATED)
    return _unpack(data, layout, order, image.integer(Tag.Predictor, 1))


def _unpack(data: np.ndarray, layout: _Layout, order: str, predictor: int) -> np.ndarray:
    """Whole rows of bytes to samples."""
    lines = data.reshape(-1, layout.row_bytes)
    count, size = layout.segment_columns * layout.segment_samples, layout.bits // 8
    if predictor != 1 and predictor not in _PREDICTORS:
        raise FormatError(f"it uses the unknown predictor {predictor}")
    bytewise, lag = _PREDICTORS.get(predictor, (False, 0))
    if bytewise and layout.floating:
        # Each row holds the high bytes of all its samples, then their next bytes, and so on.
        shuffled = _running_sum(lines, lag * layout.segment_samples).reshape(-1, size, count)
        lines, order, lag = shuffled.transpose(0, 2, 1).reshape(len(lines), -1), ">", 0
    if layout.floating and layout.bits == 24:
        values = _float24(lines.reshape(-1, count, 3)[..., :: 1 if order == ">" else -1])
    elif layout.bits in (8, 16, 32, 64):
        values = np.ascontiguousarray(lines).view(f"{order}u{size}").astype(f"u{size}", copy=False)
    else:
        values = _unpack_bits(lines, count, layout.bits)
    if lag:
        values = _running_sum(values, lag * layout.segment_samples)
    if layout.floating:
        values = values.view(f"f{values.itemsize}")
    return values.reshape(len(lines), layout.segment_columns, layout.segment_samples)


def _running_sum(lines: np.ndarray, lag: int) -> np.ndarray:
    sums = np.empty_like(lines)
    for start in range(lag):
        np.cumsum(lines[:, start::lag], axis=1, dtype=lines.dtype, out=sums[:, start::lag])
    return sums


def _unpack_bits(lines: np.ndarray, count: int, bits: int) -> np.ndarray:
    """Samples packed with their high bit first. Every eighth starts at the same bit of a byte."""
    values = np.empty((len(lines), count), np.uint16 if bits <= 16 else np.uint32)
    for phase in range(min(8, count)):
        target = values[:, phase::8]
        first, last = phase * bits // 8, ((phase + 1) * bits - 1) // 8
        word = np.zeros(target.shape, np.min_scalar_type(256 ** (last - first + 1) - 1))
        for byte in range(first, last + 1):
            part = lines[:, byte::bits][:, : target.shape[1]].astype(word.dtype)
            word |= part << (8 * (last - byte))
        target[:] = (word >> (8 * (last + 1) - (phase + 1) * bits)) & ((1 << bits) - 1)
    return values


def _float24(parts: np.ndarray) -> np.ndarray:
    """DNG's floats of a sign, 7 bits of exponent and 16 of fraction, from bytes high to low."""
    exponent = (parts[..., 0] & 127).astype(np.int32)
    fraction = parts[..., 1] * np.float32(256) + parts[..., 2] + (exponent > 0) * np.float32(65536)
    values = np.ldexp(fraction.astype(np.float32), np.maximum(exponent, 1) - 63 - 16)
    return np.where(parts[..., 0] & 128, -values, values)


def _deep_jpeg(segments: list[bytes], layout: _Layout) -> np.ndarray:
    """Hand LibRaw a bare DNG of these tiles, with no tag that could change their values."""
    if layout.segment_samples != layout.samples:
        raise FormatError(f"its colours are stored apart as lossless JPEG; {CONVERTER}")
    _, down, across = layout.grid
    if any(not segment.startswith(b"\xff\xd8") for segment in segments[: down * across]):
        raise FormatError(TRUNCATED)
    photometric = CFA_PHOTOMETRIC if layout.samples == 1 else LINEAR_PHOTOMETRIC
    tags = image_tags(layout.rows, layout.columns, layout.samples, 16, photometric)
    tags |= {
        Tag.Compression: Field.of(SHORT, _JPEG),
        Tag.DNGVersion: Field.of(BYTE, [1, 4, 0, 0]),
        Tag.UniqueCameraModel: Field.of_text("Bare tiles"),
    }
    if layout.samples == 1:
        tags[Tag.CFARepeatPatternDim] = Field.of(SHORT, [2, 2])
        tags[Tag.CFAPattern] = Field.of(BYTE, [0, 1, 1, 2])
    if layout.tiled or len(segments) > 1:
        tags = tags.without([Tag.RowsPerStrip])
        tags[Tag.TileWidth] = Field.of(LONG, layout.segment_columns)
        tags[Tag.TileLength] = Field.of(LONG, layout.segment_rows)
    if len(segments) == 1 and layout.tiled:
        # LibRaw takes a lone tile to be as wide as the image.
        tags[Tag.ImageWidth] = Field.of(LONG, layout.segment_columns)
    with open_raw(b"".join([tiff_head(tags, segments=map(len, segments)), *segments])) as raw:
        pixels = np.atleast_3d(raw.raw_image)[: layout.rows, : layout.columns, : layout.samples]
        if pixels.shape != (layout.rows, layout.columns, layout.samples):
            raise FormatError(TRUNCATED)
        return pixels.copy()


def _deinterleave(pixels: np.ndarray, image: Directory) -> np.ndarray:
    for axis, code in enumerate((Tag.RowInterleaveFactor, Tag.ColumnInterleaveFactor)):
        if (factor := image.integer(code, 1)) > 1:
            stored = np.argsort(np.arange(pixels.shape[axis]) % factor, kind="stable")
            pixels = pixels.take(np.argsort(stored), axis)
    return pixels
