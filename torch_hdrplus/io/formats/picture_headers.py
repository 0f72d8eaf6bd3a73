"""What a JPEG, PNG, WebP or TIFF says before its pixels: size, Exif and colour space."""

import os
import struct
import zlib
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.io.formats.codecs.jpeg_markers import FRAME_MARKERS
from torch_hdrplus.io.formats.gain_maps import GAIN_MAP, lists_gain_map, names_gain_map
from torch_hdrplus.io.formats.tiff_frames import is_whole_image, missing_images
from torch_hdrplus.io.formats.tiff_segments import check_compression
from torch_hdrplus.io.metadata import cicp, icc
from torch_hdrplus.io.metadata.exif import parse_exif
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Tiff
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

JPEG_START, PNG_START = b"\xff\xd8\xff", b"\x89PNG\r\n\x1a\n"
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR = 0, 1, 2, 3, 5, 6
SEVERAL_PICTURES = "it holds several pictures, of which only the main one is read"

_DAMAGED = "it is truncated or damaged: its header cannot be read"
_UNUSABLE_PROFILE = "its colour profile cannot be used, so it is taken as sRGB"
_MAX_PROFILE_BYTES = 16 << 20
# How much of each chunk is read.
_WEBP_CHUNKS = {
    b"VP8X": 10, b"VP8L": 5, b"VP8 ": 10, b"ANIM": 0,
    b"ICCP": _MAX_PROFILE_BYTES, b"EXIF": _MAX_PROFILE_BYTES,
}  # fmt: skip
_ADOBE_RGB_GAMMA = 563 / 256
_ADOBE_RGB = np.array([[0.3127, 0.3290], [0.64, 0.33], [0.21, 0.71], [0.15, 0.06]])


@dataclass
class PictureHeader:
    """What a picture says of itself.

    Attributes:
        samples: 1 for grey and 3 for any colour.
        gamma, primaries: PNG's.
        code_points: Its primaries and its tone curve, by their numbers in ITU-T H.273.
        whole: False if its parts do not reach their end mark. OpenCV would allocate whatever
            length a damaged one claims.
        bits: Its depth, where the decoder does not tell it.
        orientation: Its container's, which overrules Exif's.
        coded_size, window: The size that is decoded, and the part of that which is the picture.
        extents: The offset and length of each part of its coded pixels.
        image: Which of a TIFF's images it is.
        notes: What is left out, for a warning.
    """

    format: str
    size: tuple[int, int] = (0, 0)
    samples: int = 3
    exif: Tiff = field(default_factory=Tiff)
    profile: bytes = b""
    gamma: float | None = None
    primaries: np.ndarray | None = None
    code_points: tuple[int, ...] | None = None
    cmyk: bool = False
    whole: bool = True
    bits: int | None = None
    orientation: int | None = None
    coded_size: tuple[int, int] | None = None
    window: Box | None = None
    extents: set[tuple[int, int]] = field(default_factory=set)
    image: int = 0
    notes: list[str] = field(default_factory=list)

    def colour_space(self, floating: bool) -> tuple[icc.ColourSpace | None, list[str]]:
        """None for samples that are linear sRGB already. Also what had to be guessed."""
        if self.cmyk:
            return icc.srgb_space(), ["it is CMYK, so its colours are approximate"]
        if self.profile:
            if space := icc.parse_profile(self.profile):
                return space, []
            if not self.code_points:
                return icc.srgb_space(), [_UNUSABLE_PROFILE]
        if self.code_points:
            return cicp.named_space(*self.code_points)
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
    gain_map = False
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
        elif marker == 0xE2 and data.startswith(b"MPF\0"):
            end = file.tell()
            gain_map |= lists_gain_map(file, end - len(data) + 4, data[4:])
            file.seek(end)
        elif marker in (0xE1, 0xE2):
            gain_map |= names_gain_map(data)
    header.notes += [GAIN_MAP] * gain_map
    header.profile = b"".join(profile[index] for index in sorted(profile))
    return header


def png_header(file: BinaryIO) -> PictureHeader:
    end, chunks, whole = file.seek(0, os.SEEK_END), {}, False
    file.seek(len(PNG_START))
    # Exif may follow the pixels, so every chunk is visited.
    while file.tell() + 12 <= end:
        length, name = struct.unpack(">I4s", _exactly(file, 8))
        following = file.tell() + length + 4
        if name == b"IEND" or following > end:
            whole = following <= end
            break
        if name in (b"IHDR", b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"eXIf", b"acTL"):
            chunks[name] = _exactly(file, length)
        file.seek(following)
    if len(chunks.get(b"IHDR", b"")) != 13:
        raise FormatError(_DAMAGED)
    columns, rows, _, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    header = PictureHeader("PNG", (rows, columns), 3 if kind & 2 else 1, whole=whole)
    header.exif = parse_exif(chunks.get(b"eXIf", b""))
    if b"iCCP" in chunks:
        compressed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        try:
            header.profile = zlib.decompressobj().decompress(compressed, _MAX_PROFILE_BYTES)
        except zlib.error:
            header.profile = b"damaged"
    if len(chunks.get(b"cICP", b"")) == 4:
        header.code_points = tuple(chunks[b"cICP"][:2])
    header.notes += [SEVERAL_PICTURES] * (b"acTL" in chunks)
    if b"sRGB" not in chunks:
        gamma = int.from_bytes(chunks.get(b"gAMA", b""), "big")
        header.gamma = gamma / 1e5 if 1e4 < gamma < 1e6 else None
        if len(chunks.get(b"cHRM", b"")) == 32:
            header.primaries = np.frombuffer(chunks[b"cHRM"], ">u4").reshape(4, 2) / 1e5
    return header


def webp_header(file: BinaryIO) -> PictureHeader:
    size = file.seek(0, os.SEEK_END)
    file.seek(4)
    end, chunks = 8 + int.from_bytes(_exactly(file, 8)[:4], "little"), dict[bytes, bytes]()
    if end > size:
        raise FormatError(TRUNCATED)
    header = PictureHeader("WebP")
    while file.tell() + 8 <= end:
        name, length = struct.unpack("<4sI", _exactly(file, 8))
        following = file.tell() + length + length % 2
        if not any(name):  # Zeros have replaced the rest, where the orientation would be.
            raise FormatError(TRUNCATED)
        if name in _WEBP_CHUNKS and name not in chunks:
            if name in (b"VP8L", b"VP8 "):
                header.extents = {(file.tell(), length)}
            chunks[name] = _exactly(file, min(length, _WEBP_CHUNKS[name]))
        file.seek(following)
    header.profile = chunks.get(b"ICCP", b"")
    header.exif = parse_exif(chunks.get(b"EXIF", b""))
    header.notes += [SEVERAL_PICTURES] * (b"ANIM" in chunks)
    if b"VP8X" in chunks:
        rows, columns = divmod(int.from_bytes(chunks[b"VP8X"][4:], "little"), 1 << 24)
        header.size = (rows + 1, columns + 1)
    elif b"VP8L" in chunks:
        sides = int.from_bytes(chunks[b"VP8L"][1:], "little")
        header.size = ((sides >> 14 & 0x3FFF) + 1, (sides & 0x3FFF) + 1)
    else:
        sides = int.from_bytes(chunks.get(b"VP8 ", b"")[6:], "little")
        header.size = (sides >> 16 & 0x3FFF, sides & 0x3FFF)
    return header


def main_image(tiff: Tiff) -> int:
    """The first image that is not a preview or a mask."""
    return next((at for at, image in enumerate(tiff.images) if is_whole_image(image)), 0)


def tiff_header(tiff: Tiff, index: int) -> PictureHeader:
    if tiff.lost:
        raise FormatError(f"it is truncated or damaged: its {tiff.lost[0]} tag is missing")
    image = tiff.images[index]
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
        profile=image.data(Tag.InterColorProfile) or tiff.images[0].data(Tag.InterColorProfile),
        image=index,
        notes=missing_images(tiff),
        cmyk=photometric == CMYK,
    )
