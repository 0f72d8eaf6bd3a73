"""FITS, as the cameras of telescopes write it. astropy parses it."""

import math
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torch_hdrplus.core.mosaic import MONOCHROME, Pattern, pattern_named
from torch_hdrplus.io.formats.bare import decode_bare
from torch_hdrplus.io.formats.frame import Decoded, Header, Overrides
from torch_hdrplus.io.formats.picture_headers import SEVERAL_PICTURES
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.origin import Bare
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import RATIONAL, Directory, Field
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError
from torch_hdrplus.sensor.bare_layout import looks_like_a_mosaic

FITS_START = b"SIMPLE  ="
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?", re.ASCII)
_MONOCHROME_NAMES = ("", "NONE", "MONO", "INVALID")
_MOST_FRAMES, _SEEN_SIDE = 1 << 20, 512
# The filters of `warnings` belong to all threads.
_ONE_AT_A_TIME = threading.Lock()


def fits_headers(path: Path) -> list[Header]:
    """One for each frame. A cube holds several, unless it has the three planes of RGB."""
    with _images_of(path) as (image, *_):
        count, size, samples = _layout(image)
        shot = _shot(image.header)
        kind = re.search("flat|bias|dark|$", _text(image.header, "IMAGETYP").lower())
    first = Header(path, "FITS", size, samples, shot, calibrates=kind[0] if kind else "")
    return [replace(first, image=index) for index in range(count)]


def decode_fits(header: Header, overrides: Overrides) -> Decoded:
    with _images_of(header.path) as (image, *others):
        count, *layout = _layout(image)
        if layout != [header.size, header.samples] or header.image >= count:
            raise FormatError("it changed while it was being read")
        # astropy applies BZERO and BSCALE.
        data = np.array(image.section[header.image] if count > 1 else image.data)
        cards = image.header
        pattern = overrides.pattern or _pattern(cards)
        upwards = _text(cards, "ROWORDER").upper() == "BOTTOM-UP"
    samples = np.moveaxis(data.reshape(header.samples, *header.size), 0, -1)
    if header.samples == 3 and overrides.pattern:
        raise FormatError("a pattern was given, but it has three colours at each pixel")
    pattern = MONOCHROME if header.samples == 3 else pattern
    # As in Siril, whose keyword this is, the pattern starts at the top of the upright picture.
    samples = samples[::-1] if upwards else samples
    bare = Bare(top=255 if samples.dtype == np.uint8 else None, sky=True)
    decoded = decode_bare(samples, pattern, overrides, header.shot, bare)
    decoded.notes += [SEVERAL_PICTURES] * bool(others)
    return decoded


@contextmanager
def _images_of(path: Path) -> Iterator[list[Any]]:
    """The units that hold an image, once it is known that none is cut short."""
    try:
        from astropy.io import fits
        from astropy.utils.exceptions import AstropyWarning
    except ImportError as error:
        raise FormatError("FITS needs the fits extra: pip install astropy") from error
    with _ONE_AT_A_TIME, warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", AstropyWarning)
        end = os.fstat(file.fileno()).st_size
        try:
            with fits.open(file, memmap=False) as units:
                images = [each for each in units if each.is_image and len(each.shape) >= 2]
                if not images:
                    raise FormatError("it holds no image, or is truncated")
                for image in images:
                    place = image.fileinfo()
                    # Some programs leave out the padding after the last value.
                    length = (
                        place["datSpan"] if isinstance(image, fits.CompImageHDU) else image.size
                    )
                    if place["datLoc"] + length > end:
                        raise FormatError(TRUNCATED)
                yield images
        except (FormatError, MemoryError):
            raise
        except Exception as error:  # astropy has no common class for what a damaged file raises.
            raise FormatError("it is truncated or damaged: it cannot be read as FITS") from error


def _layout(image: Any) -> tuple[int, tuple[int, int], int]:
    """The number of frames, their rows and columns, and the samples of a pixel."""
    *planes, rows, columns = image.shape
    count = math.prod(planes)
    if min(image.shape) < 1 or count > _MOST_FRAMES or (count > 1 and len(planes) > 1):
        raise FormatError(f"its shape is {image.shape}, which is no image and no stack of them")
    if count == 3 and not _holds_mosaics(image):
        return 1, (rows, columns), 3
    return count, (rows, columns), 1


def _holds_mosaics(cube: Any) -> bool:
    """Programs that demosaic may leave BAYERPAT in the header, so the pixels must agree."""
    if _text(cube.header, "BAYERPAT").upper() in _MONOCHROME_NAMES:
        return False
    top, left = (max(side // 2 - _SEEN_SIDE // 2, 0) for side in cube.shape[1:])
    middle = cube.section[0, top : top + _SEEN_SIDE, left : left + _SEEN_SIDE]
    return looks_like_a_mosaic(np.array(middle))


def _pattern(cards: Any) -> Pattern:
    name = _text(cards, "BAYERPAT").upper()
    if name in _MONOCHROME_NAMES:
        return MONOCHROME
    if not (pattern := pattern_named(name)):
        raise FormatError(f"its BAYERPAT, {name!r}, is not known; give its layout with --pattern")
    down, across = (
        round(_number(cards, f"{axis}BAYROFF", f"BAYOFF{axis}") or 0) % len(pattern)
        for axis in "YX"
    )
    return tuple(row[across:] + row[:across] for row in pattern[down:] + pattern[:down])


def _shot(cards: Any) -> Shot:
    main, exif = Directory(), Directory()
    if camera := _text(cards, "INSTRUME"):
        main[Tag.Model] = Field.of_text(camera)
    if 1e-7 < (seconds := _number(cards, "EXPTIME", "EXPOSURE") or 0) < 1e7:
        exif[Tag.ExposureTime] = Field.of(RATIONAL, seconds)
    if date := _DATE.match(_text(cards, "DATE-OBS")):
        exif[Tag.DateTimeOriginal] = Field.of_text("{}:{}:{} {}".format(*date.groups()))
        exif[Tag.SubSecTimeOriginal] = Field.of_text(date[5] or "0")
    return Shot(main, exif)


def _text(cards: Any, key: str) -> str:
    value = cards.get(key)
    return value.strip() if isinstance(value, str) else ""


def _number(cards: Any, *keys: str) -> float | None:
    """The value of the first key that has one. Some programs write numbers as text."""
    for key in keys:
        try:
            if math.isfinite(value := float(cards.get(key))):
                return value
        except (TypeError, ValueError):
            continue
    return None
