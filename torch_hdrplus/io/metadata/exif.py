"""The shot's Exif: found in any container, kept as tags, and written into every output."""

import io
import re
import struct
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import BinaryIO

from torch_hdrplus.core.version import __version__
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import ASCII, UNDEFINED, Directory, Field, Tiff, read_tiff
from torch_hdrplus.io.read_errors import FormatError
from torch_hdrplus.sensor.bracket import Exposure

SOFTWARE = "torch-hdrplus"

_MAIN = (Tag.ImageDescription, Tag.Make, Tag.Model, Tag.DateTime, Tag.Artist, Tag.Copyright)
# TIFF/EP allows these in an image's directory. Exif readers look in the Exif directory.
_MOVED = (Tag.ExposureTime, Tag.FNumber, Tag.ISOSpeedRatings, Tag.DateTimeOriginal, Tag.FocalLength)
# These describe the source file's pixels, or point into it.
_STALE = (
    Tag.ComponentsConfiguration,
    Tag.CompressedBitsPerPixel,
    Tag.SubjectArea,
    Tag.FlashpixVersion,
    Tag.ColorSpace,
    Tag.PixelXDimension,
    Tag.PixelYDimension,
    Tag.InteroperabilityIFD,
    Tag.SubjectLocation,
    Tag.ExifCFAPattern,
    Tag.Gamma,
)
_DATES = (Tag.DateTime, Tag.DateTimeOriginal, Tag.DateTimeDigitized)
_FIRST_EXIF_CODE, _LAST_EXIF_CODE = 33434, 42240
# A JPEG segment holds 64 kB, which the shot's facts never need.
_MAX_FIELD_BYTES = 4096
_LAST_CLASSIC_TYPE = 12


@dataclass(frozen=True)
class Shot:
    """The tags that stay true of any picture made from a file."""

    main: Directory = field(default_factory=Directory)
    exif: Directory = field(default_factory=Directory)
    gps: Directory = field(default_factory=Directory)

    @classmethod
    def from_tiff(cls, tiff: Tiff) -> "Shot":
        main, exif = Directory(), Directory()
        for image in [*reversed(tiff.images), tiff.exif]:
            main |= image.only(code for code in _MAIN if image.text(code))
            exif |= image.only(code for code in _MOVED if image.positive(code))
        own = [code for code in tiff.exif if _FIRST_EXIF_CODE <= code <= _LAST_EXIF_CODE]
        exif = Directory(tiff.exif.only(own) | exif).without([*_STALE, *_MAIN])
        return cls(_portable(main), _portable(exif), _portable(tiff.gps))

    @property
    def camera(self) -> str:
        make, model = self.main.text(Tag.Make), self.main.text(Tag.Model)
        repeated = make and model.lower().startswith(make.lower().split()[0])
        return model if repeated else f"{make} {model}".strip()

    @property
    def exposure(self) -> Exposure:
        iso = self.exif.positive(Tag.ISOSpeedRatings)
        if iso in (None, 65535):  # The tag has 16 bits, so higher speeds are stored elsewhere.
            iso = self.exif.positive(Tag.RecommendedExposureIndex, Tag.ISOSpeed) or iso
        return Exposure(self.exif.positive(Tag.ExposureTime), iso, self.exif.positive(Tag.FNumber))

    @property
    def taken(self) -> float | None:
        """When the shutter opened, in seconds by the camera's clock."""
        text = self.exif.text(Tag.DateTimeOriginal) or self.exif.text(Tag.DateTimeDigitized)
        fraction = re.match(r"\d*", self.exif.text(Tag.SubSecTimeOriginal), re.ASCII)
        seconds = seconds_of(text)
        return None if seconds is None else seconds + float(f"0.{fraction[0] if fraction else ''}0")

    def directories(self, software: str | None = None) -> tuple[Directory, dict[int, Directory]]:
        """Fresh tags for IFD0, marked as ours by default, and the directories that it links."""
        name = Field.of_text(software or f"{SOFTWARE} {__version__}")
        exif = Directory({Tag.ExifVersion: Field(UNDEFINED, b"0230"), **self.exif})
        return Directory({**self.main, Tag.Software: name}), {
            Tag.ExifIFD: exif,
            Tag.GPSInfo: self.gps,
        }


def seconds_of(date: str) -> float | None:
    """Of Exif's "2020:01:31 23:59:59", or the same with other marks. None if it is no date."""
    try:
        year, month, day, hour, minute, second = map(int, re.findall(r"\d+", date)[:6])
        return datetime(year, month, day, hour, minute, tzinfo=timezone.utc).timestamp() + second
    except (ValueError, OverflowError):
        return None


def _portable(directory: Directory) -> Directory:
    return directory.only(
        code
        for code, (type, data) in directory.items()
        if type <= _LAST_CLASSIC_TYPE
        and len(data) <= _MAX_FIELD_BYTES
        # Cameras with no clock leave a date blank.
        and (code not in _DATES or directory.text(code).strip(" :"))
    )


def is_ours(tiff: Tiff) -> bool:
    return bool(tiff.images) and tiff.images[0].text(Tag.Software).split(" ")[0] == SOFTWARE


def orientation_of(tiff: Tiff) -> int:
    stated = (image.positive(Tag.Orientation) for image in tiff.images)
    value = next(filter(None, stated), 1)
    return int(value) if value in range(1, 9) else 1


def parse_exif(data: bytes) -> Tiff:
    """An embedded block of Exif. A damaged one is empty, since the pixels do not depend on it."""
    try:
        return read_tiff(io.BytesIO(data.removeprefix(b"Exif\0\0")))
    except FormatError:
        return Tiff()


def embedded_exif(file: BinaryIO) -> Tiff:
    """The Exif of a raw file that is not a TIFF."""
    file.seek(0)
    start = file.read(1 << 19)

    def after(mark: bytes, skip: int = 0) -> Tiff:
        place = start.find(mark)
        return Tiff() if place < 0 else parse_exif(start[place + len(mark) + skip :])

    if start[4:12] == b"ftypcrx ":  # Canon's CR3 has a box for each directory.
        main, exif, gps = (
            next(iter(after(box).images), Directory()) for box in (b"CMT1", b"CMT2", b"CMT4")
        )
        return Tiff(images=[main], exif=exif, gps=gps)
    if start[6:14] == b"HEAPCCDR":  # Canon's CRW has no Exif, but names the camera near its end.
        file.seek(max(0, file.seek(0, io.SEEK_END) - len(start)))
        if name := re.search(rb"(Canon\0)(Canon [ -~]+\0)", file.read()):
            make, model = (Field(ASCII, text) for text in name.groups())
            return Tiff(images=[Directory({Tag.Make: make, Tag.Model: model})])
    if start.startswith(b"\0MRM"):  # Minolta's MRW has a TIFF block.
        return after(b"\0TTW", struct.calcsize("I"))
    return after(b"Exif\0\0")  # Fujifilm's RAF, among others, starts with a JPEG preview.
