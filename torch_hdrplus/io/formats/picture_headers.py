"""What a JPEG, PNG or TIFF says before its pixels: size, Exif and colour space."""

import os
import struct
import zlib
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from torch_hdrplus.io.formats.codecs.jpeg_markers import FRAME_MARKERS
from torch_hdrplus.io.formats.tiff_segments import check_compression
from torch_hdrplus.io.metadata import icc
from torch_hdrplus.io.metadata.exif import parse_exif
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory, Tiff
from torch_hdrplus.io.read_errors import FormatError

JPEG_START, PNG_START = b"\xff\xd8\xff", b"\x89PNG\r\n\x1a\n"
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR = 0, 1, 2, 3, 5, 6

_DAMAGED = "it is truncated or damaged: its header cannot be read"
_MAX_PROFILE_BYTES = 16 << 20
_ADOBE_RGB_GAMMA = 563 / 256
_ADOBE_RGB = np.array([[0.3127, 0.3290], [0.64, 0.33], [0.21, 0.71], [0.15, 0.06]])


@dataclass
class PictureHeader:
    """`samples` is 1 for grey and 3 for any colour. `gamma` and `primaries` are PNG's."""

    format: str
    size: tuple[int, int] = (0, 0)
    samples: int = 3
    exif: Tiff = field(default_factory=Tiff)
    profile: bytes = b""
    gamma: float | None = None
    primaries: np.ndarray | None = None
    cmyk: bool = False

    def colour_space(self, floating: bool) -> tuple[icc.ColourSpace | None, list[str]]:
        """None for samples that are linear sRGB already. Also what had to be guessed."""
        if self.cmyk:
            return icc.srgb_space(), ["it is CMYK, so its colours are approximate"]
        if self.profile:
            if space := icc.parse_profile(self.profile):
                return space, []
            return icc.srgb_space(), ["its colour profile cannot be used, so it is taken as sRGB"]
        if self.exif.interoperability.text(1) == "R03":  # How cameras mark Adobe RGB.
            curves = icc.CURVE_POINTS[None] ** _ADOBE_RGB_GAMMA
            return icc.ColourSpace(curves, icc.matrix_of_primaries(_ADOBE_RGB)), []
        curves = icc.srgb_space().curves
        # Writers put 1 / 2.2 in a PNG of sRGB.
        if self.gamma and abs(self.gamma - 1 / 2.2) > 0.005:
            curves = icc.CURVE_POINTS[None] ** (1 / self.gamma)
        matrix = None if self.primaries is None else icc.matrix_of_primaries(self.primaries)
        return None if floating else icc.ColourSpace(curves, matrix), []


def _exactly(file: BinaryIO, count: int) -> bytes:
    if count < 0 or len(data := file.read(count)) < count:
        raise FormatError(_DAMAGED)
    return data


def jpeg_header(file: BinaryIO) -> PictureHeader:
    header, profile = PictureHeader("JPEG"), {}
    file.seek(2)
    while True:
        # Decoders skip stray bytes between segments, and any number of 0xFF before a marker.
        while _exactly(file, 1) != b"\xff":
            pass
        while (marker := _exactly(file, 1)[0]) == 0xFF:
            pass
        if marker == 0xDA:
            break
        if marker < 2 or 0xD0 <= marker <= 0xD9:
            continue
        data = _exactly(file, int.from_bytes(_exactly(file, 2), "big") - 2)
        if marker in FRAME_MARKERS and len(data) >= 6:
            _, rows, columns, components = struct.unpack_from(">BHHB", data)
            header.size, header.samples = (rows, columns), 1 if components == 1 else 3
            header.cmyk = components == 4
        elif marker == 0xE1 and data.startswith(b"Exif\0") and not header.exif.images:
            header.exif = parse_exif(data[6:])
        elif marker == 0xE2 and data.startswith(b"ICC_PROFILE\0"):
            profile[data[12:13]] = data[14:]
    header.profile = b"".join(profile[index] for index in sorted(profile))
    return header


def png_header(file: BinaryIO) -> PictureHeader:
    end, chunks = file.seek(0, os.SEEK_END), {}
    file.seek(len(PNG_START))
    # Exif may follow the pixels, so every chunk is visited.
    while file.tell() + 12 <= end:
        length, name = struct.unpack(">I4s", _exactly(file, 8))
        following = file.tell() + length + 4
        if name == b"IEND" or following > end:
            break
        if name in (b"IHDR", b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"eXIf"):
            chunks[name] = _exactly(file, length)
        file.seek(following)
    if len(chunks.get(b"IHDR", b"")) != 13:
        raise FormatError(_DAMAGED)
    columns, rows, _, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    header = PictureHeader("PNG", (rows, columns), 3 if kind & 2 else 1)
    header.exif = parse_exif(chunks.get(b"eXIf", b""))
    if b"iCCP" in chunks:
        compressed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        try:
            header.profile = zlib.decompressobj().decompress(compressed, _MAX_PROFILE_BYTES)
        except zlib.error:
            header.profile = b"damaged"
    if b"sRGB" not in chunks:
        gamma = int.from_bytes(chunks.get(b"gAMA", b""), "big")
        header.gamma = gamma / 1e5 if 1e4 < gamma < 1e6 else None
        if len(chunks.get(b"cHRM", b"")) == 32:
            header.primaries = np.frombuffer(chunks[b"cHRM"], ">u4").reshape(4, 2) / 1e5
    return header


def main_image(tiff: Tiff) -> Directory:
    """The first image that is not a preview or a mask."""
    return min(tiff.images, key=lambda image: image.integer(Tag.NewSubfileType) & 5)


def tiff_header(tiff: Tiff) -> PictureHeader:
    if tiff.lost:
        raise FormatError(f"it is truncated or damaged: its {tiff.lost[0]} tag is missing")
    image = main_image(tiff)
    check_compression(image)
    photometric = image.integer(Tag.PhotometricInterpretation, BLACK_IS_ZERO)
    jpeg = image.integer(Tag.Compression) == 7
    needed = {WHITE_IS_ZERO: 1, BLACK_IS_ZERO: 1, RGB: 3, PALETTE: 1, CMYK: 4, YCBCR: 3 * jpeg}
    if not 0 < needed.get(photometric, 0) <= image.integer(Tag.SamplesPerPixel, 1):
        raise FormatError("its colours are not grey, RGB, CMYK or a palette; save it as RGB")
    return PictureHeader(
        "TIFF",
        (image.integer(Tag.ImageLength), image.integer(Tag.ImageWidth)),
        samples=1 if photometric <= BLACK_IS_ZERO else 3,
        exif=tiff,
        profile=image.data(Tag.InterColorProfile),
        cmyk=photometric == CMYK,
    )
