"""Any supported file, recognised by its content and handed to its reader."""

import os
from pathlib import Path
from typing import BinaryIO

from torch_hdrplus.io.formats.codecs.decoders import open_raw
from torch_hdrplus.io.formats.dng import decode_dng, dng_header
from torch_hdrplus.io.formats.frame import Decoded, Header, Overrides
from torch_hdrplus.io.formats.picture import decode_picture_file, picture_header
from torch_hdrplus.io.formats.picture_headers import main_image
from torch_hdrplus.io.formats.raw import decode_raw, raw_header
from torch_hdrplus.io.metadata.exif import Shot, is_ours
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Tiff, is_raw_image, is_tiff, read_tiff
from torch_hdrplus.io.read_errors import FormatError, reading
from torch_hdrplus.io.suffixes import PICTURE_SUFFIXES, RAW_SUFFIXES, UNSUPPORTED_SUFFIXES


def read_header(path: str | os.PathLike[str]) -> Header:
    """The size, camera and exposure of one file, without decoding it."""
    path = Path(path)
    with reading(path):
        # Opening a named pipe would wait for ever.
        if path.exists() and not path.is_file():
            raise FormatError("it is not a file")
        with path.open("rb") as file:
            start = file.read(16)
            if not start:
                raise FormatError("the file is empty")
            if path.suffix.lower() in UNSUPPORTED_SUFFIXES and not start.startswith(b"\xff\xd8"):
                raise FormatError("this format is not supported; export it as TIFF, PNG or JPEG")
            tiff = read_tiff(file) if is_tiff(start) else None
            if tiff and any(Tag.DNGVersion in image for image in tiff.images):
                return dng_header(path, tiff)
            picture = None if tiff and _is_raw(path, tiff, start) else picture_header(file)
            if picture is None:
                if not tiff and path.suffix.lower() in PICTURE_SUFFIXES:
                    raise FormatError("it is damaged, or not a JPEG, a PNG or a TIFF")
                return _makers_header(path, file, tiff)
            if not min(picture.size):
                raise FormatError("it is damaged: its image has no size")
            shot, ours = Shot.from_tiff(picture.exif), is_ours(picture.exif)
            return Header(path, picture.format, picture.size, picture.samples, shot, ours)


def _makers_header(path: Path, file: BinaryIO, tiff: Tiff | None) -> Header:
    try:
        return raw_header(path, file, tiff)
    except FormatError as error:
        if tiff or path.suffix.lower() in RAW_SUFFIXES:
            raise
        raise FormatError("it is not a raw file, a JPEG, a PNG or a TIFF") from error


def _is_raw(path: Path, tiff: Tiff, start: bytes) -> bool:
    """Whether a TIFF structure is a raw file. Its first image is then only a preview."""
    if path.suffix.lower() in RAW_SUFFIXES or start[8:10] == b"CR":
        return True
    if any(is_raw_image(image) for image in tiff.images):
        return True
    # Early Canon, Kodak and Phase One raws are named .tif, and only LibRaw finds their pixels.
    if not Shot.from_tiff(tiff).camera:
        return False
    try:
        with open_raw(path) as raw:
            pixels = raw.sizes.height * raw.sizes.width
    except FormatError:
        return False
    shown = main_image(tiff)
    return pixels > 2 * shown.integer(Tag.ImageLength) * shown.integer(Tag.ImageWidth)


def decode(header: Header, overrides: Overrides) -> Decoded:
    with reading(header.path), header.path.open("rb") as file:
        if header.format == "DNG":
            return decode_dng(file, header, overrides)
        picture = None if header.format == "raw" else picture_header(file)
        if picture is None:
            return decode_raw(file, header, overrides)
        return decode_picture_file(file, picture, overrides)
