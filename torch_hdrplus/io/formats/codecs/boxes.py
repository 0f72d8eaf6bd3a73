"""The boxes of the ISO base media format, which holds HEIC, AVIF, JPEG XL and most videos."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

_MAX_BOXES = 1 << 16


class Box(NamedTuple):
    """`start` and `end` bound its content."""

    name: bytes
    start: int
    end: int


def boxes(file: BinaryIO, start: int, end: int) -> Iterator[Box]:
    """The boxes that lie side by side in this part of the file. One that passes it is refused."""
    for _ in range(_MAX_BOXES):
        if end - start < 8:
            return
        file.seek(start)
        head = file.read(16)
        size, skip = int.from_bytes(head[:4], "big") or end - start, 8
        if size == 1:
            size, skip = int.from_bytes(head[8:], "big"), 16
        if not skip <= size <= end - start:
            raise FormatError(TRUNCATED)
        yield Box(head[4:8], start + skip, start + size)
        start += size
    raise FormatError("it is damaged: it has more parts than any picture needs")
