"""The segments of a JPEG stream (ITU T.81, annex B)."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

HUFFMAN_TABLES, RESTART_INTERVAL, SCAN = 0xC4, 0xDD, 0xDA
EXTENDED, LOSSLESS = 0xC1, 0xC3
FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}

START, _END = b"\xff\xd8", 0xD9
_RESTARTS = range(0xD0, 0xD8)
# Each scan is a pass over the whole image.
_MAX_SCANS = 100


class Segment(NamedTuple):
    """A marker and its parameters.

    Attributes:
        intervals: Of a scan, the bytes of code in each of its restart intervals.
        coded: Of a scan, all that follows its parameters, as stored.
    """

    marker: int
    data: bytes
    intervals: tuple[int, ...] = ()
    coded: bytes = b""


class Frame(NamedTuple):
    """`components` are the identifiers by which scans name them."""

    marker: int
    bits: int
    rows: int
    columns: int
    components: bytes
    subsampled: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.rows, self.columns, len(self.components)


def segments(stream: bytes) -> Iterator[Segment]:
    """Every segment up to the end marker. A stream that does not reach it is refused."""
    if not stream.startswith(START):
        raise FormatError(TRUNCATED)
    at, scans = len(START), 0
    while 0 <= (at := stream.find(b"\xff", at)) < len(stream) - 1 and scans <= _MAX_SCANS:
        marker = stream[at + 1]
        if marker == _END:
            return
        if marker in (0, 1, 0xFF, *_RESTARTS):
            at += 1
            continue
        start, at = at + 4, at + 2 + max(2, int.from_bytes(stream[at + 2 : at + 4], "big"))
        segment = Segment(marker, stream[start:at])
        if marker == SCAN:
            intervals, end = _coded_data(stream, at)
            segment = segment._replace(intervals=intervals, coded=stream[at:end])
            at, scans = end, scans + 1
        yield segment
    raise FormatError(TRUNCATED)


def _coded_data(stream: bytes, start: int) -> tuple[tuple[int, ...], int]:
    """The bytes of code in each restart interval of a scan, and where the scan ends."""
    data = np.frombuffer(stream, np.uint8)[start:]
    escapes = np.flatnonzero(data[:-1] == 0xFF)
    codes = data[escapes + 1]
    restarts = (codes >= _RESTARTS.start) & (codes < _RESTARTS.stop)
    others = np.flatnonzero((codes != 0) & (codes != 0xFF) & ~restarts)
    if not others.size:
        raise FormatError(TRUNCATED)
    bounds = np.append(np.flatnonzero(restarts[: others[0]]), others[0])
    # Each earlier 0xFF costs a byte that is no code, a stuffed zero or filling; a restart, two.
    before = escapes[bounds] - bounds - np.arange(len(bounds))
    return tuple(np.diff(before, prepend=0).tolist()), start + int(escapes[others[0]])


def frame_of(parts: list[Segment]) -> Frame:
    """What the one frame header among the segments says."""
    found = [part for part in parts if part.marker in FRAME_MARKERS]
    if len(found) != 1 or len(data := found[0].data) < 9 or len(data) != 6 + 3 * data[5]:
        raise FormatError(TRUNCATED)
    bits, rows, columns = struct.unpack_from(">BHH", data)
    subsampled = len(data) > 9 and set(data[7::3]) != {0x11}
    return Frame(found[0].marker, bits, rows, columns, data[6::3], subsampled)
