"""The makers' own raw formats, through LibRaw."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import rawpy

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.io.formats import raw_containers
from torch_hdrplus.io.formats.codecs.decoders import SELECTS_FRAMES, open_raw
from torch_hdrplus.io.formats.frame import (
    Decoded,
    Header,
    Overrides,
    checked_white,
    overridden_pattern,
    shortest_pattern,
)
from torch_hdrplus.io.formats.tiff_frames import frame_headers, frames_like
from torch_hdrplus.io.metadata import calibration
from torch_hdrplus.io.metadata.exif import Shot, embedded_exif
from torch_hdrplus.io.metadata.opcodes import fill_in
from torch_hdrplus.io.metadata.origin import Origin
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import (
    RATIONAL,
    SHORT,
    Directory,
    Field,
    Tiff,
    is_raw_image,
    is_tiff,
    read_tiff,
)
from torch_hdrplus.io.read_errors import FormatError

# LibRaw's flip is a bit field: 4 transposes, 2 flips the rows, 1 flips the columns.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
# Every pattern that LibRaw knows repeats within this many pixels.
_PATTERN_SIDE = 48


def raw_headers(path: Path, file: BinaryIO, tiff: Tiff | None) -> list[Header]:
    """One for each frame that its directories show, as those of Pentax's pixel shift do."""
    with open_raw(path) as raw:
        size = (raw.sizes.height, raw.sizes.width)
    first = Header(path, "raw", size, 1, Shot.from_tiff(tiff or embedded_exif(file)))
    raws = [index for index, image in enumerate(tiff.images if tiff else ()) if is_raw_image(image)]
    if not (tiff and SELECTS_FRAMES and len(raws) > 1):
        return [first]
    images = frames_like(tiff, max(raws, key=lambda at: tiff.images[at].integer(Tag.ImageWidth)))
    headers = frame_headers(first, tiff, images)
    return [replace(header, image=index) for index, header in enumerate(headers)]


def _has_second_frame(path: Path) -> bool:
    """rawpy does not count a file's frames, but refuses at once to unpack one that is not there."""
    with suppress(FormatError), open_raw(path, 1) as raw:
        raw.unpack()
        return True
    return False


def decode_raw(file: BinaryIO, header: Header, overrides: Overrides) -> Decoded:
    file.seek(0)
    start = file.read(raw_containers.START_BYTES)
    tiff = read_tiff(file) if is_tiff(start) else None
    raw_containers.check_complete(file, start, tiff)
    with open_raw(header.path, header.image) as raw:
        raw.unpack()
        # rawpy calls Sony's emerald E, for which DNG has no code but cyan's.
        letters = raw.color_desc.decode().replace("E", "C").replace("T", "C")
        colours = "L" if raw.num_colors == 1 else "".join(dict.fromkeys(letters[: raw.num_colors]))
        metadata = Metadata(
            pattern=None, colours=colours, orientation=_ORIENTATIONS[raw.sizes.flip & 7]
        )
        shot = _completed(header.shot, raw)
        if _is_a_grid(raw) and not raw_containers.is_corrected_late(start):
            decoded = _as_stored(raw, letters, metadata, overrides)
            if raw_containers.marks_dead_pixels(start, tiff):
                mosaic = decoded.samples[..., 0]
                fill_in(mosaic, mosaic == 0, period_of(decoded.metadata.pattern))
        else:
            overridden_pattern(None, overrides)
            if overrides.black_level is not None:
                raise FormatError("a black level was given, but LibRaw sets this camera's itself")
            decoded = _interpolated(raw, metadata)
        gains = _gains(raw, letters, colours)
        matrix, colour_tags = _calibration(raw, colours)
        # A small raw has full colour, which some cameras have white-balanced already.
        small = raw.raw_type == rawpy.RawType.Stack
        if colour_tags and not small:
            matrix = calibration.dng_matrix(colour_tags, colours, gains)
        if len(colours) > 1 and (matrix is None or small):
            used_gains, used_matrix = _probed_colour(raw, letters, colours, gains is not None)
            gains, matrix = used_gains if small else gains, matrix or used_matrix
    origin = Origin(
        shot=shot,
        black=float(decoded.black.mean()),
        white=float(decoded.white.mean()),
        calibration=colour_tags,
        colour_matrix=matrix,
    )
    decoded.metadata = replace(
        decoded.metadata, white_balance=gains, colour_matrix=matrix, tags={"origin": origin}
    )
    if matrix is None and len(colours) > 1:
        decoded.notes.append("LibRaw has no colour matrix for its camera, so colours will be dull")
    # They may be the halves of split pixels, or pixels of another sensitivity.
    if SELECTS_FRAMES and header.tiff is None and _has_second_frame(header.path):
        decoded.notes.append("it holds further raw frames, which are left out")
    return decoded


def _is_a_grid(raw: rawpy.RawPy) -> bool:
    """False for oblong pixels, and for Fujifilm's sensors that are turned by 45 degrees."""
    sizes = raw.sizes
    fits = raw.raw_image_visible.shape[:2] == (sizes.height, sizes.width)
    return fits and abs(sizes.pixel_aspect - 1) < 0.01


def _as_stored(raw: rawpy.RawPy, letters: str, metadata: Metadata, overrides: Overrides) -> Decoded:
    sizes, count = raw.sizes, len(metadata.colours)
    samples = np.atleast_3d(raw.raw_image_visible)[..., :count].copy()
    levels = np.array(raw.black_level_per_channel, float)
    pattern, black = None, levels[None, None, : samples.shape[2]]
    if samples.shape[2] < count:
        side = range(_PATTERN_SIDE)
        top, left = sizes.top_margin, sizes.left_margin
        indices = np.array([[raw.raw_color(top + y, left + x) for x in side] for y in side])
        pattern = shortest_pattern(np.array(list(letters))[indices])
        black = levels[indices][..., None]
    pattern = overridden_pattern(pattern, overrides)
    if overrides.black_level is not None:
        black = np.full_like(black, overrides.black_level)
    white = checked_white(np.full(samples.shape[2], float(raw.white_level)), black.max(), overrides)
    saturation = 1.0
    if overrides.white_level is None and (limits := raw.camera_white_level_per_channel):
        # The maker's own limit of linearity. Some files give it at another bit depth.
        stated = float((min(limits) - black.max()) / (white.max() - black.max()))
        saturation = stated if 0.6 < stated < 1 else 1.0
    size = (sizes.height, sizes.width)
    metadata = replace(
        metadata,
        pattern=pattern,
        size=size if np.mod(size, period_of(pattern)).any() else None,
        saturation=saturation,
        crop=_crop(sizes),
    )
    return Decoded(samples=samples, metadata=metadata, black=black, white=white)


def _render(raw: rawpy.RawPy, space: rawpy.ColorSpace, **options: object) -> np.ndarray:
    return raw.postprocess(
        output_color=space,
        gamma=(1, 1),
        no_auto_bright=True,
        adjust_maximum_thr=0.0,
        output_bps=16,
        user_flip=0,
        **options,
    ).copy()


def _interpolated(raw: rawpy.RawPy, metadata: Metadata) -> Decoded:
    """Linear camera colours on a square grid, by LibRaw."""
    samples = _render(raw, rawpy.ColorSpace.raw, user_wb=[1.0] * 4)[..., : len(metadata.colours)]
    black, white = np.zeros((1, 1, samples.shape[2])), np.full(samples.shape[2], 65535.0)
    return Decoded(samples=samples, metadata=metadata, black=black, white=white)


def _gains(raw: rawpy.RawPy, letters: str, colours: str) -> tuple[float, ...] | None:
    """One gain a colour. A second green's, which is often 0, is not used."""
    if colours == "L":
        return (1.0,)
    gains = np.array(raw.camera_whitebalance)[[letters.index(each) for each in colours]]
    return calibration.unit_gains(gains, colours)


def _calibration(raw: rawpy.RawPy, colours: str) -> tuple[calibration.Matrix | None, Directory]:
    """From LibRaw's table of cameras, else from the matrix in the file."""
    if colours == "L":
        return None, Directory()
    camera_from_xyz = raw.rgb_xyz_matrix[: len(colours)].astype(float)
    if matrix := calibration.srgb_from_camera(camera_from_xyz):
        return matrix, calibration.calibration_tags(camera_from_xyz)
    embedded = raw.color_matrix[:, : len(colours)].astype(float)
    if embedded.sum(1).min() > 0.1:
        return calibration.as_matrix(embedded / embedded.sum(1, keepdims=True)), Directory()
    return None, Directory()


def _probed_colour(
    raw: rawpy.RawPy, letters: str, colours: str, balanced: bool
) -> tuple[tuple[float, ...] | None, calibration.Matrix | None]:
    """The gains and the matrix that LibRaw uses but rawpy does not show. Spoils the pixels.

    They are measured by having it render grey with a little noise, far from any clipping.
    """
    black, pixels = np.mean(raw.black_level_per_channel[:3]), raw.raw_image
    levels = np.random.default_rng(0).uniform(0.12, 0.18, 10_007)
    pixels[:] = np.resize(
        (black + levels * (raw.white_level - black)).round().astype("u2"), pixels.shape
    )
    balance = {"use_camera_wb": True} if balanced else {"user_wb": [1.0] * 4}
    camera, srgb = (
        _render(raw, space, half_size=True, **balance)[2:-2:5, 2:-2:5].astype(float)
        for space in (rawpy.ColorSpace.raw, rawpy.ColorSpace.sRGB)
    )
    unclipped = ((srgb > 0) & (srgb < 65535)).all(2)
    camera = camera[..., [letters.index(each) for each in colours]]
    gains = calibration.unit_gains(camera.mean((0, 1)), colours) if balanced else None
    matrix = np.linalg.lstsq(camera[unclipped], srgb[unclipped], rcond=None)[0].T
    if np.linalg.matrix_rank(matrix) < 3 or np.allclose(matrix, np.eye(*matrix.shape), atol=0.01):
        return gains, None
    return gains, calibration.as_matrix(matrix)


def _crop(sizes: rawpy.ImageSizes) -> tuple[int, int, int, int] | None:
    """The camera's own crop, if it lies in the visible area. Older rawpy does not give it."""
    if not getattr(sizes, "crop_width", 0):
        return None
    top, left = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    rows, columns = sizes.crop_height, sizes.crop_width
    inside = 0 <= top < top + rows <= sizes.height and 0 <= left < left + columns <= sizes.width
    whole = (rows, columns) == (sizes.height, sizes.width)
    return (top, left, rows, columns) if inside and not whole else None


def _completed(shot: Shot, raw: rawpy.RawPy) -> Shot:
    """Add what LibRaw found in the maker's notes, for files with little or no Exif."""
    try:
        other = raw.other
    except (AttributeError, OSError, OverflowError, ValueError):  # Old rawpy, or a wild date.
        return shot
    exif = Directory(shot.exif)
    for code, type, value in (
        (Tag.ExposureTime, RATIONAL, other.shutter_speed),
        (Tag.FNumber, RATIONAL, other.aperture),
        (Tag.FocalLength, RATIONAL, other.focal_length),
        (Tag.ISOSpeedRatings, SHORT, min(other.iso_speed + 0.5, 65535) if other.iso_speed else 0),
    ):
        if not exif.positive(code) and 0 < value < 1e6:
            exif[code] = Field.of(type, float(f"{value:.6g}"))
    if Tag.DateTimeOriginal not in exif and other.timestamp.year > 1970:
        exif[Tag.DateTimeOriginal] = Field.of_text(f"{other.timestamp:%Y:%m:%d %H:%M:%S}")
    return replace(shot, exif=exif)
