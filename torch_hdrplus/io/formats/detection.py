"""Any supported file, recognised by its content and handed to its reader."""

import os
from pathlib import Path
from typing import BinaryIO

from torch_hdrplus.io.formats.arrays import NPY_START, npy_samples, npy_size
from torch_hdrplus.io.formats.bare import GIVE_PATTERN, decode_bare
from torch_hdrplus.io.formats.codecs.decoders import open_raw
from torch_hdrplus.io.formats.dng import decode_dng, dng_headers
from torch_hdrplus.io.formats.fits import FITS_START, decode_fits, fits_headers
from torch_hdrplus.io.formats.frame import Decoded, Header, Overrides
from torch_hdrplus.io.formats.picture import PICTURE_FORMATS, decode_picture_file, picture_header
from torch_hdrplus.io.formats.picture_headers import PictureHeader, main_image, tiff_header
from torch_hdrplus.io.formats.raw import decode_raw, raw_headers
from torch_hdrplus.io.formats.tiff_frames import frame_headers, frames_like
from torch_hdrplus.io.formats.video import extraction_advice, is_video
from torch_hdrplus.io.limits import check_limits
from torch_hdrplus.io.metadata.exif import Shot, is_ours
from torch_hdrplus.io.metadata.origin import Bare
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Tiff, is_raw_image, is_tiff, read_tiff
from torch_hdrplus.io.read_errors import FormatError, reading
from torch_hdrplus.io.suffixes import (
    ARRAY_SUFFIXES,
    FITS_SUFFIXES,
    PICTURE_SUFFIXES,
    RAW_SUFFIXES,
    UNSUPPORTED_SUFFIXES,
)


def read_header(path: str | os.PathLike[str]) -> Header:
    """The size, camera and exposure of a file's first frame, without decoding it."""
    return read_headers(path)[0]


def read_headers(path: str | os.PathLike[str]) -> list[Header]:
    """A header for each frame in the file. Most files hold one."""
    path = Path(path)
    with reading(path):
        # Opening a named pipe would wait for ever.
        if path.exists() and not path.is_file():
            raise FormatError("it is not a file")
        with path.open("rb") as file:
            start = file.read(16)
            if not start:
                raise FormatError("the file is empty")
            if start.startswith(FITS_START):
                return fits_headers(path)
            if start.startswith(NPY_START):
                return [Header(path, "NumPy", npy_size(file), 1, Shot())]
            tiff = read_tiff(file) if is_tiff(start) else None
            if tiff and any(Tag.DNGVersion in image for image in tiff.images):
                return dng_headers(path, tiff)
            if tiff and _is_raw(path, tiff, start):
                return raw_headers(path, file, tiff)
            picture = tiff_header(tiff, main_image(tiff)) if tiff else picture_header(file)
            return _picture_headers(path, picture) if picture else _other_headers(path, file, start)


def _picture_headers(path: Path, picture: PictureHeader) -> list[Header]:
    if min(picture.size) < 1:
        raise FormatError("it is damaged: its image has no size")
    if picture.coded_size not in (None, picture.size):
        check_limits(path, 1, picture.coded_size or picture.size, picture.samples)
    shot, ours = Shot.from_tiff(picture.exif), is_ours(picture.exif)
    first = Header(path, picture.format, picture.size, picture.samples, shot, ours)
    if picture.format != "TIFF":
        return [first]
    return frame_headers(first, picture.exif, frames_like(picture.exif, picture.image))


def _other_headers(path: Path, file: BinaryIO, start: bytes) -> list[Header]:
    """Of a maker's raw file that is no TIFF. For anything else, the error says what it is."""
    suffix = path.suffix.lower()
    if suffix in PICTURE_SUFFIXES and not is_video(path, start):
        raise FormatError(f"it is damaged, or not {PICTURE_FORMATS}")
    if suffix in ARRAY_SUFFIXES + FITS_SUFFIXES:
        raise FormatError(f"it is damaged, or not a {suffix} file")
    if suffix in UNSUPPORTED_SUFFIXES:
        raise FormatError("this format is not supported; export it as TIFF, PNG or JPEG")
    if suffix in RAW_SUFFIXES:
        return raw_headers(path, file, None)
    if is_video(path, start):
        raise FormatError(f"it is a video; {extraction_advice(path)}")
    try:
        return raw_headers(path, file, None)
    except FormatError as error:
        raise FormatError(f"it is not a raw file, {PICTURE_FORMATS}") from error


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
    shown = tiff.images[main_image(tiff)]
    return pixels > 2 * shown.integer(Tag.ImageLength) * shown.integer(Tag.ImageWidth)


def decode(header: Header, overrides: Overrides) -> Decoded:
    with reading(header.path), header.path.open("rb") as file:
        if header.format == "DNG":
            return decode_dng(file, header, overrides)
        if header.format == "raw":
            return decode_raw(file, header, overrides)
        if header.format == "FITS":
            return decode_fits(header, overrides)
        if header.format == "NumPy":
            if overrides.pattern is None:
                raise FormatError(f"an array does not say what it holds; {GIVE_PATTERN}")
            samples = npy_samples(file)
            bare = Bare(top=255 if samples.dtype == "u1" else None)
            return decode_bare(samples, overrides.pattern, overrides, header.shot, bare)
        picture = tiff_header(header.tiff, header.image) if header.tiff else picture_header(file)
        if picture is None:
            raise FormatError("it changed while it was being read")
        return decode_picture_file(file, picture, overrides)
