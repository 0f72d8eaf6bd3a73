"""TIFF directories, read and written as they are stored.

DNG, Exif and most raw formats are TIFF directories. tifffile cannot write an Exif directory, and
its reader drops the types that copying one needs, so tags go through this module.
"""

import os
import struct
from collections.abc import Iterable, Mapping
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
_MAX_DIRECTORIES = 64
_MAX_ENTRIES = 4096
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


def _item_size(type: int) -> int:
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

    `lost` names the tags of `images` whose values lie outside the file.
    """

    order: str = "<"
    images: list[Directory] = field(default_factory=list)
    exif: Directory = field(default_factory=Directory)
    gps: Directory = field(default_factory=Directory)
    interoperability: Directory = field(default_factory=Directory)
    lost: list[str] = field(default_factory=list)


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
    waiting, seen = [reader.first], {0}
    while waiting and len(seen) <= _MAX_DIRECTORIES:
        offset = waiting.pop(0)
        if offset in seen:
            continue
        seen.add(offset)
        try:
            directory, following = reader.directory(offset, tiff.lost)
            waiting += [*directory.integers(Tag.SubIFDs)[:_MAX_DIRECTORIES], following]
            tiff.images.append(directory)
        except FormatError:
            continue
    if not tiff.images:
        raise FormatError("it is truncated or damaged: its tags cannot be read")
    tiff.exif = reader.linked(tiff.images, Tag.ExifIFD)
    tiff.gps = reader.linked(tiff.images, Tag.GPSInfo)
    tiff.interoperability = reader.linked([tiff.exif], Tag.InteroperabilityIFD)
    return tiff


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, os.SEEK_END)
        # Many tags may point at the same bytes, so the total is bounded too.
        self.allowance = 4 * _MAX_TAG_BYTES
        start = self.read(0, 8)
        if not is_tiff(start):
            raise FormatError("it has no TIFF header")
        self.order = "<" if start[:2] == b"II" else ">"
        big = self.number(2, "H") == 43
        self.pointer, self.counter = ("Q", "Q") if big else ("I", "H")
        self.first = self.number(8 if big else 4, self.pointer)

    def read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size or size > min(_MAX_TAG_BYTES, self.allowance):
            raise FormatError("it is truncated or damaged: a tag points outside the file")
        self.allowance -= size
        self.file.seek(offset)
        return self.file.read(size)

    def number(self, offset: int, code: str) -> int:
        return struct.unpack(self.order + code, self.read(offset, struct.calcsize(code)))[0]

    def directory(self, offset: int, lost: list[str]) -> tuple[Directory, int]:
        width = struct.calcsize(self.pointer)
        entry = struct.Struct(f"{self.order}HH{self.pointer}{width}s")
        entries = self.number(offset, self.counter)
        if entries > _MAX_ENTRIES:
            raise FormatError("a directory is damaged")
        start = offset + struct.calcsize(self.counter)
        end = start + entries * entry.size
        directory = Directory()
        for code, type, count, value in entry.iter_unpack(self.read(start, end - start)):
            if type not in _DTYPES or code in _BULKY or not count:
                continue
            size = count * _item_size(type)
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


def tiff_head(
    tags: Mapping[int, Field],
    linked: Mapping[int, Directory] | None = None,
    segments: Iterable[int] = (),
) -> bytes:
    """A little-endian TIFF file up to its pixels.

    Args:
        tags: IFD0.
        linked: Directories that it points to, by the code of the pointer.
        segments: The byte count of each strip, or tile, that the caller will append.
    """
    head = bytearray(b"II*\0\0\0\0\0")
    main = dict(tags)
    links = {code: directory for code, directory in (linked or {}).items() if directory}
    sizes = np.array(list(segments), np.int64)
    offsets, counts = Tag.StripOffsets, Tag.StripByteCounts
    if Tag.TileWidth in tags:
        offsets, counts = Tag.TileOffsets, Tag.TileByteCounts
    # No size depends on an offset, so a first pass finds the offsets and a second writes them.
    places, end = dict.fromkeys(links, 0), 0
    for _ in range(2):
        main |= {code: Field.of(LONG, place) for code, place in places.items()}
        if sizes.size:
            main[offsets] = Field.of(LONG, end + sizes.cumsum() - sizes)
            main[counts] = Field.of(LONG, sizes)
        head[4:] = struct.pack("<I", 8) + _directory_bytes(main, 8)
        for code, directory in links.items():
            places[code] = len(head)
            head += _directory_bytes(directory, len(head))
        end = len(head)
    return bytes(head)


def _directory_bytes(tags: Mapping[int, Field], offset: int) -> bytes:
    table, values = bytearray(struct.pack("<H", len(tags))), bytearray()
    start = offset + 2 + 12 * len(tags) + 4
    for code, (type, data) in sorted(tags.items()):
        table += struct.pack("<HHI", code, type, len(data) // _item_size(type))
        if len(data) <= 4:
            table += data.ljust(4, b"\0")
        else:
            table += struct.pack("<I", start + len(values))
            values += data + bytes(len(data) % 2)
    return bytes(table + bytes(4) + values)


def image_tags(rows: int, columns: int, samples: int, bits: int, photometric: int) -> Directory:
    """The tags of an uncompressed image in one strip."""
    return Directory(
        {
            Tag.NewSubfileType: Field.of(LONG, 0),
            Tag.ImageWidth: Field.of(LONG, columns),
            Tag.ImageLength: Field.of(LONG, rows),
            Tag.BitsPerSample: Field.of(SHORT, [bits] * samples),
            Tag.Compression: Field.of(SHORT, 1),
            Tag.PhotometricInterpretation: Field.of(SHORT, photometric),
            Tag.SamplesPerPixel: Field.of(SHORT, samples),
            Tag.RowsPerStrip: Field.of(LONG, rows),
            Tag.PlanarConfiguration: Field.of(SHORT, 1),
        }
    )
