"""One strip or tile of a TIFF or DNG image, from its bytes to its samples."""

import math
from typing import NamedTuple

import imagecodecs
import numpy as np

from torch_hdrplus.io.formats.codecs import jpeg_markers
from torch_hdrplus.io.formats.codecs.decoders import CONVERTER, decode_bare_jpeg, decode_picture
from torch_hdrplus.io.formats.codecs.jpeg_xl import decode_jpeg_xl, stream_header
from torch_hdrplus.io.formats.codecs.lossless_jpeg import decode_lossless
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory, is_raw_image
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

UNCOMPRESSED = 1
_JPEG, _JPEG_XL = (7, 34892), (52546, 50002)
# By imagecodecs' names, since it loads each codec when that is first used.
_BYTE_CODECS = {
    5: "lzw", 8: "deflate", 32946: "deflate", 32773: "packbits", 34925: "lzma", 50000: "zstd"
}  # fmt: skip
# Adobe's mark on a JPEG whose components are RGB. Without one, libjpeg takes them as YCbCr.
_RGB_MARK = b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\0"
# Predictor: whether it works on the bytes of floats, and how many pixels back it looks.
_PREDICTORS = {
    1: (False, 0), 2: (False, 1), 34892: (False, 2), 34893: (False, 4),
    3: (True, 1), 34894: (True, 2), 34895: (True, 4),
}  # fmt: skip
# A lossy stream may be padded to whole blocks.
_BLOCK_SIDE = 16


class Storage(NamedTuple):
    """How an image's strips or tiles are stored. `shape` is that of a whole one."""

    shape: tuple[int, int, int]
    bits: int
    floating: bool
    order: str
    tags: Directory

    @property
    def row_bytes(self) -> int:
        return -(-self.shape[1] * self.shape[2] * self.bits // 8)

    @property
    def compression(self) -> int:
        return self.tags.integer(Tag.Compression, UNCOMPRESSED)


def check_compression(image: Directory) -> None:
    code = image.integer(Tag.Compression, UNCOMPRESSED)
    if code not in (UNCOMPRESSED, *_JPEG, *_JPEG_XL, *_BYTE_CODECS):
        name = "VC-5 compression (GoPro)" if code == 9 else f"compression {code}"
        way_out = CONVERTER if is_raw_image(image) else "save it with LZW, ZIP or no compression"
        tool = " or GoPro's gpr_tools" if code == 9 else ""
        raise FormatError(f"it uses {name}, which cannot be decoded here; {way_out}{tool}")


def decode_segment(data: np.ndarray, rows: int, columns: int, storage: Storage) -> np.ndarray:
    """The first `rows` and `columns` of a segment: the part of it that lies in the image."""
    if storage.compression in _JPEG:
        samples = _from_jpeg(data.tobytes(), rows, columns, storage)
    elif storage.compression in _JPEG_XL:
        samples = _from_jpeg_xl(data.tobytes(), storage)
    else:
        samples = _unpack(_decompress(data, rows, storage), storage)
    samples = samples[:rows, :columns]
    if samples.shape != (rows, columns, storage.shape[2]):
        raise FormatError(TRUNCATED)
    return samples


def _from_jpeg(stream: bytes, rows: int, columns: int, storage: Storage) -> np.ndarray:
    mark = _RGB_MARK if storage.tags.integer(Tag.PhotometricInterpretation) == 2 else b""
    stream = stream[:2] + mark + storage.tags.data(Tag.JPEGTables)[2:-2] + stream[2:]
    parts = list(jpeg_markers.segments(stream))
    frame = jpeg_markers.frame_of(parts)
    (height, width, samples), count = storage.shape, math.prod(frame.shape)
    if not 0 < count <= (height + _BLOCK_SIDE) * (width + _BLOCK_SIDE) * samples:
        raise FormatError(TRUNCATED)
    if frame.marker == jpeg_markers.LOSSLESS:
        values = decode_lossless(stream, parts, frame)
    elif frame.bits == 8:
        return decode_picture(stream)
    elif frame.marker == jpeg_markers.EXTENDED and len(frame.components) == 1:
        # The 12-bit lossy kind of Blackmagic's CinemaDNG. LibRaw puts it on every other row.
        values = decode_bare_jpeg(stream, 2 * frame.rows, frame.columns)[::2]
    else:
        raise FormatError(f"its kind of JPEG cannot be decoded here; {CONVERTER}")
    # The stream may have any shape: only its count of samples has to match. Some writers leave
    # out what lies beyond the image.
    for shape in ((height, width), (rows, width), (rows, columns), (height, columns)):
        if count == math.prod(shape) * samples:
            return values.reshape(*shape, samples)
    if frame.columns * len(frame.components) == width * samples:
        return values.reshape(-1, width, samples)
    raise FormatError("it is damaged: its JPEG data does not have the size of its tiles")


def _from_jpeg_xl(stream: bytes, storage: Storage) -> np.ndarray:
    header, (height, width, samples) = stream_header(stream), storage.shape
    if header.rows > height or header.columns > width or header.extra_channels >= samples:
        raise FormatError("it is damaged: its JPEG XL data does not have the size of its tiles")
    if header.floating != storage.floating:
        raise FormatError("it is damaged: its JPEG XL data does not have its type of samples")
    lossy = header.perceptual or storage.tags.positive(Tag.JXLDistance)
    values = decode_jpeg_xl(stream, lossless=not lossy)
    if header.floating:
        return values
    own, wanted = 2**header.bits - 1, _full_scale(header.bits, storage)
    if own == wanted and values.dtype.kind == "u":
        return values
    # Over 16 bits, the codec gives integers as floats from 0 to 1.
    scale = wanted / (own if values.dtype.kind == "u" else 1)
    return np.rint(values * scale).clip(0, wanted).astype(np.min_scalar_type(wanted))


def _full_scale(bits: int, storage: Storage) -> int:
    """The number that the largest sample of a JPEG XL stream of this depth stands for.

    Adobe's reader widens every stream to 8 or 16 bits, and iPhones state their levels for that:
    10 bits, with white at 65535. Other writers state levels that fit the stream as it is.
    """
    tags, stored_top = storage.tags, 2**storage.bits - 1
    if not is_raw_image(tags):
        return stored_top
    entries = len(tags.numbers(Tag.LinearizationTable))
    highest = entries - 1 if entries else tags.positive(Tag.WhiteLevel) or stored_top
    if highest < 1.5 * 2**bits:
        return 2**bits - 1
    return 255 if highest <= 255 else max(65535, stored_top)


def _decompress(data: np.ndarray, rows: int, storage: Storage) -> np.ndarray:
    """`(rows, row_bytes)` bytes."""
    if storage.tags.integer(Tag.FillOrder, 1) == 2 and not is_raw_image(storage.tags):
        data = imagecodecs.bitorder_decode(data)
    size = rows * storage.row_bytes
    if name := _BYTE_CODECS.get(storage.compression):
        # With room for all of it, a stream is read to its checksum. One that wants more is a bomb.
        room = storage.shape[0] * storage.row_bytes + _BLOCK_SIDE
        try:
            data = np.frombuffer(getattr(imagecodecs, f"{name}_decode")(data, out=room), np.uint8)
        except (RuntimeError, ValueError) as error:
            raise FormatError(TRUNCATED) from error
    if data.size < size:
        raise FormatError(TRUNCATED)
    return data[:size].reshape(rows, -1)


def _unpack(lines: np.ndarray, storage: Storage) -> np.ndarray:
    """Rows of bytes to `(rows, columns, samples)`."""
    (_, columns, samples), bits, order = storage.shape, storage.bits, storage.order
    predictor = storage.tags.integer(Tag.Predictor, 1) if storage.compression != UNCOMPRESSED else 1
    if predictor not in _PREDICTORS:
        raise FormatError(f"it uses the unknown predictor {predictor}")
    bytewise, lag = _PREDICTORS[predictor]
    if bytewise and storage.floating:
        # Each row holds the high bytes of all its samples, then their next bytes, and so on.
        shuffled = _running_sum(lines, lag * samples).reshape(len(lines), bits // 8, -1)
        lines, order, lag = shuffled.transpose(0, 2, 1).reshape(len(lines), -1), ">", 0
    lines = np.ascontiguousarray(lines)
    if bits in (8, 16, 32, 64):
        values = lines.view(f"{order}u{bits // 8}").astype(f"u{bits // 8}", copy=False)
    elif storage.floating:
        values = imagecodecs.float24_decode(lines.ravel(), byteorder=order).view(np.uint32)
    elif bits == 24:  # Before 2026, imagecodecs takes these in the machine's order.
        values = lines.reshape(-1, 3) @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    else:
        kind = np.min_scalar_type(2**bits - 1)
        values = imagecodecs.packints_decode(lines.ravel(), kind, bits, runlen=columns * samples)
    values = values.reshape(len(lines), -1)
    if lag:
        values = _running_sum(values, lag * samples)
    if storage.floating:
        values = values.view(f"f{values.itemsize}")
    return values.reshape(len(lines), columns, samples)


def _running_sum(lines: np.ndarray, lag: int) -> np.ndarray:
    """Undo differences along each row between values that are `lag` apart."""
    padded = np.pad(lines, ((0, 0), (0, -lines.shape[1] % lag))).reshape(len(lines), -1, lag)
    return imagecodecs.delta_decode(padded, axis=1).reshape(len(lines), -1)[:, : lines.shape[1]]
