"""TIFF directories, read as they are stored.

DNG, Exif and most raw formats are TIFF directories. tifffile cannot write an Exif directory, and
its reader drops the types that copying one needs, so tags go through this module.
"""

import os
import struct
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from torch_hdrplus.io.metadata.tags import CFA_PHOTOMETRIC, LINEAR_PHOTOMETRIC, Tag
from torch_hdrplus.io.read_errors import FormatError

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SRATIONAL, DOUBLE = 1, 2, 3, 4, 5, 7, 10, 12

_DTYPES = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4",
    11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8",
}  # fmt: skip
_RATIOS = (RATIONAL, SRATIONAL)
# TIFF and BigTIFF, then Panasonic's and Olympus's numbers for the same layout.
_MAGIC = (42, 43, 0x55, 0x4F52, 0x5352)
_PROFILE_MAGIC = 0x4352
# Enough for the longest burst in one file, with a preview and a mask for each frame.
_MAX_DIRECTORIES = 4096
_MAX_ENTRIES, _MAX_TOTAL_ENTRIES = 4096, 1 << 18
_MAX_PROFILES = 64
_MAX_TAG_BYTES = 64 << 20
_NAMED = frozenset(Tag)
_BULKY = (Tag.MakerNote, Tag.OriginalRawFileData, Tag.ImageSourceData, Tag.PhotoshopResources)


class Field(NamedTuple):
    """The value of a tag: its TIFF type, and its bytes in little-endian order."""

    type: int
    data: bytes

    @classmethod
    def of(cls, type: int, values: ArrayLike) -> "Field":
        flat = np.ravel(values)
        if type in _RATIOS:
            flat = np.array([_ratio(float(value)) for value in flat])
        return cls(type, flat.astype("<" + _DTYPES[type]).tobytes())

    @classmethod
    def of_text(cls, text: str) -> "Field":
        return cls(ASCII, text.encode() + b"\0")


def _ratio(value: float) -> tuple[int, int]:
    largest = max(1, int((2**31 - 1) / (abs(value) + 1)))
    return Fraction(value).limit_denominator(largest).as_integer_ratio()


def item_size(type: int) -> int:
    return int(_DTYPES[type][1]) * (2 if type in _RATIOS else 1)


class Directory(dict[int, Field]):
    """Tags by code."""

    def numbers(self, code: int) -> np.ndarray:
        """The values as float64: none if the tag is absent, NaN for a zero denominator."""
        if code not in self:
            return np.empty(0)
        type, data = self[code]
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, "<" + _DTYPES[type]).astype(np.float64)
        if type in _RATIOS:
            return values[0::2] / np.where(values[1::2] == 0, np.nan, values[1::2])
        return values

    def integers(self, code: int) -> list[int]:
        values = self.numbers(code)
        if not ((values >= 0) & (values < 2**53)).all():
            raise FormatError(f"its {Tag(code).name} tag is damaged")
        return values.astype(np.int64).tolist()

    def integer(self, code: int, default: int = 0) -> int:
        return next(iter(self.integers(code)), default)

    def positive(self, *codes: int) -> float | None:
        """The first value above zero among these tags. Cameras write 0 for "unknown"."""
        values = (value for code in codes for value in self.numbers(code)[:1])
        return next((float(value) for value in values if 0 < value < np.inf), None)

    def data(self, code: int) -> bytes:
        return self[code].data if code in self else b""

    def text(self, code: int) -> str:
        text = self.data(code).split(b"\0")[0].decode(errors="replace")
        return "".join(filter(str.isprintable, text)).strip()

    def only(self, codes: Iterable[int]) -> "Directory":
        return Directory({int(code): self[code] for code in codes if code in self})

    def without(self, codes: Iterable[int]) -> "Directory":
        return self.only(self.keys() - set(codes))


@dataclass
class Tiff:
    """The directories of one file. `images` starts with IFD0 and includes SubIFDs.

    Attributes:
        lost: The tags of `images` whose values lie outside the file.
        cut: A further image is named, but lies outside the file.
        pages: For each image, the one in the file's main chain that it is, or is a SubIFD of.
        own_exif: For each image, the Exif directory that it links itself, which may be empty.
    """

    order: str = "<"
    images: list[Directory] = field(default_factory=list)
    exif: Directory = field(default_factory=Directory)
    gps: Directory = field(default_factory=Directory)
    interoperability: Directory = field(default_factory=Directory)
    lost: list[str] = field(default_factory=list)
    cut: bool = False
    pages: list[int] = field(default_factory=list)
    own_exif: list[Directory] = field(default_factory=list)


def is_raw_image(image: Directory) -> bool:
    return image.integer(Tag.PhotometricInterpretation) in (CFA_PHOTOMETRIC, LINEAR_PHOTOMETRIC)


def is_tiff(start: bytes) -> bool:
    if start[:2] not in (b"II", b"MM"):
        return False
    return int.from_bytes(start[2:4], "little" if start[:2] == b"II" else "big") in _MAGIC


def read_tiff(file: BinaryIO) -> Tiff:
    """Every directory of a TIFF file. Only a damaged IFD0 is an error."""
    reader = _Reader(file)
    tiff = Tiff(reader.order)
    waiting: deque[tuple[int, int | None]] = deque([(reader.first, None)])
    seen = {0}
    while waiting and len(seen) <= _MAX_DIRECTORIES:
        offset, page = waiting.popleft()
        if offset in seen:
            continue
        seen.add(offset)
        try:
            directory, following = reader.directory(offset, tiff.lost)
            children = directory.integers(Tag.SubIFDs)[:_MAX_DIRECTORIES]
        except _OutsideError:
            tiff.cut = True
            continue
        except FormatError:
            continue
        tiff.pages.append(len(tiff.images) if page is None else page)
        tiff.images.append(directory)
        waiting += [*((child, tiff.pages[-1]) for child in children), (following, page)]
    if not tiff.images:
        raise FormatError("it is truncated or damaged: its tags cannot be read")
    tiff.own_exif = [reader.linked([image], Tag.ExifIFD) for image in tiff.images]
    tiff.exif = next(filter(None, tiff.own_exif), Directory())
    tiff.gps = reader.linked(tiff.images, Tag.GPSInfo)
    tiff.interoperability = reader.linked([tiff.exif], Tag.InteroperabilityIFD)
    return tiff


def extra_profiles(file: BinaryIO, tags: Directory) -> tuple[bytes, ...]:
    """The sound ones of a DNG's ExtraCameraProfiles. Each is like a small TIFF file of its own."""
    profiles, room = [], _MAX_TAG_BYTES
    for offset in tags.integers(Tag.ExtraCameraProfiles)[:_MAX_PROFILES]:
        with suppress(FormatError):
            reader, lost = _Reader(file, offset, (_PROFILE_MAGIC,)), list[str]()
            if reader.directory(reader.first, lost)[0] and not lost and reader.reach <= room:
                profiles.append(reader.read(0, reader.reach))
                room -= reader.reach
    return tuple(profiles)


class _OutsideError(FormatError):
    pass


class _Reader:
    """Reads the structure that begins at `base`. `reach` is how far into it that has gone."""

    def __init__(self, file: BinaryIO, base: int = 0, magic: tuple[int, ...] = _MAGIC) -> None:
        self.file, self.base, self.size = file, base, file.seek(0, os.SEEK_END) - base
        # Many tags may point at the same bytes, so the totals are bounded too.
        self.allowance, self.entries, self.reach = 4 * _MAX_TAG_BYTES, _MAX_TOTAL_ENTRIES, 0
        mark = self.read(0, 8)[:2]
        self.order = "<" if mark == b"II" else ">"
        if mark not in (b"II", b"MM") or self.number(2, "H") not in magic:
            raise FormatError("it has no TIFF header")
        big = self.number(2, "H") == 43
        self.pointer, self.counter = ("Q", "Q") if big else ("I", "H")
        self.first = self.number(8 if big else 4, self.pointer)

    def read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size or size > min(_MAX_TAG_BYTES, self.allowance):
            raise _OutsideError("it is truncated or damaged: a tag points outside the file")
        self.allowance, self.reach = self.allowance - size, max(self.reach, offset + size)
        self.file.seek(self.base + offset)
        return self.file.read(size)

    def number(self, offset: int, code: str) -> int:
        return struct.unpack(self.order + code, self.read(offset, struct.calcsize(code)))[0]

    def directory(self, offset: int, lost: list[str]) -> tuple[Directory, int]:
        width = struct.calcsize(self.pointer)
        entry = struct.Struct(f"{self.order}HH{self.pointer}{width}s")
        entries = self.number(offset, self.counter)
        if entries > min(_MAX_ENTRIES, self.entries):
            raise FormatError("a directory is damaged")
        self.entries -= entries
        start = offset + struct.calcsize(self.counter)
        end = start + entries * entry.size
        directory = Directory()
        for code, type, count, value in entry.iter_unpack(self.read(start, end - start)):
            if type not in _DTYPES or code in _BULKY or not count:
                continue
            size = count * item_size(type)
            try:
                if size > width:
                    value = self.read(struct.unpack(self.order + self.pointer, value)[0], size)
            except FormatError:
                lost += [Tag(code).name] if code in _NAMED else []
                continue
            values = np.frombuffer(value[:size], self.order + _DTYPES[type])
            directory[code] = Field(type, values.astype("<" + _DTYPES[type]).tobytes())
        return directory, self.number(end, self.pointer) if end + width <= self.size else 0

    def linked(self, parents: list[Directory], code: int) -> Directory:
        for parent in parents:
            try:
                if offset := parent.integer(code):
                    return self.directory(offset, [])[0]
            except FormatError:
                continue
        return Directory()
