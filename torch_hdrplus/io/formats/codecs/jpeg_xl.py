"""JPEG XL (ISO/IEC 18181), and the facts of its header that imagecodecs does not show."""

import io
from typing import NamedTuple

import imagecodecs
import numpy as np

from torch_hdrplus.io.formats.codecs.boxes import boxes
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

_BARE, _CONTAINER = b"\xff\x0a", b"\0\0\0\x0cJXL "
_HEADER_BYTES = 64
_MOST_ZEROS = 64
_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
# The four forms that a number may take: how many bits are stored, and what is added to them.
_SIDE = ((9, 1), (13, 1), (18, 1), (30, 1))
_INTEGER_DEPTH = ((0, 8), (0, 10), (0, 12), (6, 1))
_FLOAT_DEPTH = ((0, 32), (0, 16), (0, 24), (6, 1))
_CHANNELS = ((0, 0), (0, 1), (4, 2), (12, 1))


class StreamHeader(NamedTuple):
    """`bits` is the stream's depth, which need not be its file's. `perceptual` ones are lossy."""

    rows: int
    columns: int
    bits: int = 8
    floating: bool = False
    extra_channels: int = 0
    perceptual: bool = True


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.left = int.from_bytes(data, "little")

    def take(self, count: int) -> int:
        self.left, value = divmod(self.left, 1 << count)
        return value

    def number(self, forms: tuple[tuple[int, int], ...]) -> int:
        count, offset = forms[self.take(2)]
        return self.take(count) + offset

    def size(self) -> tuple[int, int]:
        small = self.take(1)

        def side() -> int:
            return 8 * (self.take(5) + 1) if small else self.number(_SIDE)

        rows, ratio = side(), _RATIOS.get(self.take(3))
        return rows, rows * ratio[0] // ratio[1] if ratio else side()


def stream_header(stream: bytes) -> StreamHeader:
    """Of a bare codestream, or of one in a container."""
    start = _codestream_start(stream) if stream.startswith(_CONTAINER) else stream
    if not start.startswith(_BARE):
        raise FormatError(TRUNCATED)
    bits = _Bits(start[len(_BARE) : _HEADER_BYTES])
    size = bits.size()
    if bits.take(1):  # All else has its default.
        return StreamHeader(*size)
    if bits.take(1):
        bits.take(3)  # An orientation, which the file's own replaces.
        if bits.take(1):
            bits.size()
        if bits.take(2):
            raise FormatError("its JPEG XL data holds a preview or an animation, not just pixels")
    floating = bool(bits.take(1))
    depth = bits.number(_FLOAT_DEPTH if floating else _INTEGER_DEPTH)
    bits.take(5 if floating else 1)
    extra = bits.number(_CHANNELS)
    return StreamHeader(*size, depth, floating, extra, bool(extra or bits.take(1)))


def _codestream_start(stream: bytes) -> bytes:
    start = b""
    for box in boxes(io.BytesIO(stream), 0, len(stream)):
        if box.name in (b"jxlc", b"jxlp") and len(start) < _HEADER_BYTES:
            # Each part of a split codestream begins with its number.
            start += stream[box.start + 4 * (box.name == b"jxlp") : box.end][:_HEADER_BYTES]
    return start


def decode_jpeg_xl(stream: bytes, lossless: bool) -> np.ndarray:
    """`(rows, columns, samples)` as stored: floats, or integers of the stream's own depth."""
    if lossless:
        # There is no checksum, and the fastest encoders' code takes zeros for pixels. They write
        # no long run of them, so one is padding, or else the stream is short without it.
        stream = stream[: len(stream.rstrip(b"\0")) + _MOST_ZEROS]
    try:
        return np.atleast_3d(imagecodecs.jpegxl_decode(stream, 0, keeporientation=True))
    except (RuntimeError, ValueError) as error:
        raise FormatError(TRUNCATED) from error
