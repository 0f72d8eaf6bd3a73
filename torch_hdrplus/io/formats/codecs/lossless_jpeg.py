"""Lossless JPEG (ITU T.81, annex H), both ways.

libjpeg fills in whatever a damaged stream lacks, and imagecodecs hides its complaints. The format
has no checksum, but the decoded samples fix the length of their own code, so that is checked.
"""

import math

import imagecodecs
import numpy as np

from torch_hdrplus.io.formats.codecs import jpeg_markers as markers
from torch_hdrplus.io.formats.codecs.decoders import CONVERTER, MIN_RAW_SIDE, decode_bare_jpeg
from torch_hdrplus.io.formats.codecs.jpeg_markers import Frame, Segment
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError
from torch_hdrplus.kernels.native import files, library

# Naming the same colour space for both sides keeps libjpeg from converting.
_AS_STORED = {3: "RGB", 4: "CMYK"}
# An encoder may write out the whole of its last word.
_SPARE_BYTES = 8
# The number of bits in each difference, which is taken modulo 2^16.
_SIZES = np.frexp(np.minimum(np.arange(65536), 65536 - np.arange(65536)))[1].astype(np.uint8)
_BLOCK = 1 << 16


def encode_lossless(samples: np.ndarray) -> bytes:
    """`(rows, columns, 1 to 4)` 16-bit samples, by the one predictor that every reader knows."""
    # libjpeg takes as long as the merge does, and the kernel a fraction of that.
    if library.chosen:
        return files.encode_lossless(samples)
    space = _AS_STORED.get(samples.shape[2])
    return imagecodecs.jpeg8_encode(
        np.ascontiguousarray(samples),
        lossless=True,
        predictor=1,
        bitspersample=16,
        colorspace=space,
        outcolorspace=space,
    )


def decode_lossless(stream: bytes, parts: list[Segment], frame: Frame) -> np.ndarray:
    """`frame.shape` samples, from a stream and its segments."""
    if not 2 <= frame.bits <= 16:
        raise FormatError(TRUNCATED)
    if frame.subsampled:
        raise FormatError(f"its lossless JPEG has colours of different sizes; {CONVERTER}")
    space = _AS_STORED.get(len(frame.components))
    try:
        samples = imagecodecs.jpeg8_decode(stream, colorspace=space, outcolorspace=space)
    except imagecodecs.Jpeg8Error as error:
        if "Huffman table definition" not in str(error):
            raise FormatError(TRUNCATED) from error
        samples = _decode_leniently(stream, frame)
    samples = samples.astype(np.uint16, copy=False).reshape(frame.shape)
    try:
        _check_lengths(samples, parts, frame)
    except (LookupError, ValueError) as error:  # A scan names what the stream does not define.
        raise FormatError(TRUNCATED) from error
    return samples


def _decode_leniently(stream: bytes, frame: Frame) -> np.ndarray:
    """By LibRaw, for the cameras whose tables use the code of all ones, which T.81 reserves."""
    count, components = math.prod(frame.shape), len(frame.components)
    # LibRaw fills rows of any width in turn, but for one that depends on the stream's.
    columns = max(frame.columns * components, MIN_RAW_SIDE)
    columns += columns == frame.columns * components**2
    return decode_bare_jpeg(stream, count // columns + 1, columns).ravel()[:count]


def _check_lengths(samples: np.ndarray, parts: list[Segment], frame: Frame) -> None:
    costs: dict[int, np.ndarray] = {}
    interval, coded = frame.rows, list[int]()
    for part in parts:
        if part.marker == markers.HUFFMAN_TABLES:
            costs |= _bits_by_size(part.data)
        elif part.marker == markers.RESTART_INTERVAL:
            interval = int.from_bytes(part.data, "big") // frame.columns or frame.rows
        elif part.marker == markers.SCAN:
            *named, predictor, _, shift = part.data[1:]
            bits = np.zeros(len(range(0, frame.rows, interval)), np.int64)
            for name, table in zip(named[::2], named[1::2], strict=True):
                # Some writers give all their components one name.
                unique = frame.components.count(name) == 1
                coded.append(frame.components.index(name) if unique else len(coded))
                plane = samples[..., coded[-1]] >> (shift & 15)
                first = 1 << (frame.bits - (shift & 15) - 1)
                cost = costs[table >> 4]
                for index, top in enumerate(range(0, frame.rows, interval)):
                    bits[index] += _code_bits(plane[top : top + interval], predictor, first, cost)
            _check_scan(part, -(-bits // 8))
    if sorted(coded) != list(range(len(frame.components))):
        raise FormatError(TRUNCATED)


def _check_scan(scan: Segment, needed: np.ndarray) -> None:
    spare = np.array(scan.intervals[: len(needed)]) - needed
    if len(scan.intervals) < len(needed) or spare.min() < 0:
        raise FormatError(TRUNCATED)
    # Zeros may follow the code, but where they begin inside it they have replaced it.
    zeros = len(scan.coded) - len(scan.coded.rstrip(b"\0"))
    if zeros <= spare[-1] + _SPARE_BYTES:
        spare[-1] -= zeros
    if spare.max() > _SPARE_BYTES:
        raise FormatError(TRUNCATED)


def _bits_by_size(data: bytes) -> dict[int, np.ndarray]:
    """For each table in the segment, the bits that code a difference of each size."""
    tables = {}
    while len(data) > 17:
        lengths = np.repeat(np.arange(1, 17), list(data[1:17]))
        sizes = np.frombuffer(data, np.uint8, len(lengths), 17)
        cost = np.zeros(256, np.uint8)
        # Size 16 has only one difference, so no bits follow its code.
        cost[sizes[::-1]] = (lengths + sizes % 16)[::-1]
        tables[data[0]], data = cost, data[17 + len(lengths) :]
    return tables


def _code_bits(plane: np.ndarray, predictor: int, first: int, cost: np.ndarray) -> int:
    """The length of the code of one component over one restart interval."""

    def bits(differences: np.ndarray) -> int:
        return int(cost.take(_SIZES.take(differences)).sum(dtype=np.int64))

    start = np.array([first], np.uint16)
    total = bits(np.diff(plane[0], prepend=start)) + bits(np.diff(plane[:, 0]))
    step = max(1, _BLOCK // plane.shape[1])
    for top in range(0, len(plane) - 1, step):
        block = plane[top : top + step + 1]
        total += bits(block[1:, 1:] - _prediction(block, predictor))
    return total


def _prediction(block: np.ndarray, predictor: int) -> np.ndarray:
    """Table H.1, for all but the first row and column."""
    block = block if predictor < 5 else block.astype(np.int32)
    left, above, corner = block[1:, :-1], block[:-1, 1:], block[:-1, :-1]
    predictions = {
        1: lambda: left,
        2: lambda: above,
        3: lambda: corner,
        4: lambda: left + above - corner,
        5: lambda: left + ((above - corner) >> 1),
        6: lambda: above + ((left - corner) >> 1),
        7: lambda: (left + above) >> 1,
    }
    return predictions[predictor]().astype(np.uint16, copy=False)
