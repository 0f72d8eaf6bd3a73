"""Planes to a 16-bit DNG that keeps what the reference frame's file knew."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.core.system.atomic import refuse_overwriting, write_parts
from torch_hdrplus.io.metadata.calibration import (
    Matrix,
    as_matrix,
    calibration_tags,
    camera_from_xyz,
    dng_gains,
    dng_matrix,
)
from torch_hdrplus.io.metadata.crop import CROP_TAGS, crop_tags, default_crop, user_crop
from torch_hdrplus.io.metadata.dng_private import Private
from torch_hdrplus.io.metadata.exif import SOFTWARE, Shot
from torch_hdrplus.io.metadata.opcodes import OPTIONAL, SHADING_OPCODES, opcode_bytes, parse_opcodes
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.io.metadata.shading import gain_map_opcodes
from torch_hdrplus.io.metadata.tags import CFA_COLOURS, CFA_PHOTOMETRIC, LINEAR_PHOTOMETRIC, Tag
from torch_hdrplus.io.metadata.tiff import (
    BYTE,
    DOUBLE,
    LONG,
    RATIONAL,
    SHORT,
    SRATIONAL,
    UNDEFINED,
    Directory,
    Field,
)
from torch_hdrplus.io.metadata.tiff_writing import image_tags, tiff_head
from torch_hdrplus.io.writers.checks import as_array, checked_planes, visible_size
from torch_hdrplus.io.writers.dng_pixels import Levels, lossless_tiles, plain_rows, tile_shape
from torch_hdrplus.io.writers.preview import make_preview

_WHITE = 65535
# LibRaw turns floats into integers, and keeps the most levels at this white.
_FLOAT_WHITE, _FLOAT_SAMPLES = 32767, 3
# The share that 16 bits may add to the variance in a bracket's shadows. Beyond it, floats serve.
_ROUNDING = 0.3
# Noise below black may take this much of the range, and no more.
_MAX_BLACK = _WHITE // 4
# RawTherapee refuses a shorter file.
_MIN_FILE_BYTES = 100_000
_LOSSLESS_JPEG, _CUSTOM_LIGHT = 7, 255
_MOST_COMPONENTS = 4  # Of a JPEG.


def write_dng(
    path: str | os.PathLike[str],
    planes: Tensor,
    metadata: Metadata,
    *,
    compress: bool = True,
    location: bool = True,
) -> None:
    """Save merged planes as a 16-bit DNG with a preview, for any raw developer.

    The file keeps the source's colour calibration, lens shading, crop, orientation and Exif. Its
    NoiseProfile is `metadata.noise / metadata.frame_count`. Noise below black is kept; values above
    `metadata.saturation` are clipped. The file appears whole or not at all. A bracket whose
    shadows are finer than 16 bits gets uncompressed 32-bit floats, and no preview.

    Args:
        path: Where to write. It may not be one of the burst's own files.
        planes: `(C, H, W)`, with black at 0 and white at 1, on any device.
        metadata: The burst's, or `Metadata()` for an ideal RGGB sensor.
        compress: False stores the samples as they are, in place of lossless JPEG.
        location: False leaves out the GPS position, and the XMP, which may repeat it.

    Raises:
        ArgumentError: The planes do not fit the metadata, or are not finite.
        WriteError: The file cannot be written.

    Examples:
        >>> write_dng("merged.dng", merged, burst.metadata)  # doctest: +SKIP
    """
    values, lowest = checked_planes(planes, metadata)
    origin = origin_of(metadata)
    refuse_overwriting(path, origin.inputs)
    if os.fspath(path).lower().endswith((".jpg", ".jpeg", ".png")):
        raise ArgumentError(f"{path}: that is the name of a picture; write_picture writes those")
    below = max(0.0, -lowest / metadata.saturation)
    needed = math.ceil(_WHITE * below / (1 + below))
    # LibRaw leaves a linear DNG's black level in its range, and renders it that much darker.
    scaled = round(_WHITE * origin.black / origin.white) if metadata.pattern else 0
    levels = Levels(min(max(scaled, needed), _MAX_BLACK), _WHITE)
    rounding = (metadata.saturation / (_WHITE - levels.black)) ** 2 / 12
    if origin.shadow_variance and rounding > _ROUNDING * origin.shadow_variance:
        levels = Levels(math.ceil(levels.black / 2), _FLOAT_WHITE, floating=True)
    if not location:
        metadata = replace(metadata, tags={"origin": origin.without_location()})
    # RawTherapee renders floats black if the file also has a preview.
    preview = not levels.floating
    write_parts(path, dng_parts(values, metadata, levels, compress=compress, preview=preview))


def write_camera_dng(
    path: str | os.PathLike[str],
    planes: Tensor,
    metadata: Metadata,
    *,
    black: float = 64,
    white: int = 1023,
    iso: float | None = None,
    exposure_time: float | None = None,
) -> None:
    """Save one frame as a camera would: at the sensor's levels, and not marked as a result."""
    values, _ = checked_planes(planes, metadata)
    name = {Tag.Make: Field.of_text("Synthetic"), Tag.Model: Field.of_text("Camera")}
    shot = Shot(Directory(name.items()))
    if iso is not None:
        shot.exif[Tag.ISOSpeedRatings] = Field.of(SHORT, min(round(iso), 65535))
    if exposure_time is not None:
        shot.exif[Tag.ExposureTime] = Field.of(RATIONAL, exposure_time)
    metadata = replace(metadata, tags={"origin": replace(origin_of(metadata), shot=shot)})
    write_parts(path, dng_parts(values, metadata, Levels(black, white), "Synthetic camera"))


def dng_parts(
    planes: np.ndarray,
    metadata: Metadata,
    levels: Levels,
    software: str | None = None,
    *,
    compress: bool = False,
    preview: bool = False,
) -> Iterator[bytes | memoryview]:
    """The bytes of a DNG, piece by piece. The raw image comes last, so that any cut shows."""
    size, origin = visible_size(planes.shape, metadata), origin_of(metadata)
    samples = 1 if metadata.pattern else len(planes)
    tags, linked = origin.shot.directories(software)
    # LibRaw opens no file that names no camera.
    tags[Tag.UniqueCameraModel] = Field.of_text(origin.shot.camera or f"{SOFTWARE} camera")
    tags |= origin.tags.without(CROP_TAGS)
    # The raw image stays the file's first, where programs that know only TIFF look for it.
    photometric = CFA_PHOTOMETRIC if metadata.pattern else LINEAR_PHOTOMETRIC
    bits = 32 if levels.floating else 16
    tags |= image_tags(*size, samples, bits, photometric)
    if levels.floating:
        tags[Tag.SampleFormat] = Field.of(SHORT, [_FLOAT_SAMPLES] * samples)
    tags |= _colour_tags(metadata) | _opcode_tags(metadata, size) | _geometry_tags(metadata, size)
    tags |= _level_tags(metadata, levels, samples)
    tags |= _version_tags(tags)
    pixels: Iterable[bytes | memoryview] = plain_rows(planes, metadata, levels)
    counts = [size[0] * size[1] * samples * bits // 8]
    if compress and not levels.floating and samples <= _MOST_COMPONENTS:
        del tags[Tag.RowsPerStrip]
        tags[Tag.Compression] = Field.of(SHORT, _LOSSLESS_JPEG)
        tags[Tag.TileLength], tags[Tag.TileWidth] = (Field.of(LONG, n) for n in tile_shape(size))
        pixels = lossless_tiles(planes, metadata, levels)
        counts = [len(tile) for tile in pixels]
    yield tiff_head(
        tags,
        linked,
        counts,
        preview=make_preview(planes, metadata) if preview else None,
        profiles=origin.profiles if _keeps_calibration(metadata) else (),
        least=_MIN_FILE_BYTES - sum(counts),
    )
    yield from pixels


def _version_tags(tags: Directory) -> Directory:
    """The version that defines every tag, and the one that a reader needs."""
    newest = max(tags)
    minor = (
        7 if newest >= Tag.ProfileGainTableMap2 else 6 if newest >= Tag.ProfileGainTableMap else 4
    )
    lights = [tags.positive(Tag.CalibrationIlluminant1), tags.positive(Tag.CalibrationIlluminant2)]
    oldest = 6 if _CUSTOM_LIGHT in lights else 4 if Tag.SampleFormat in tags else 3
    needed = [bytes([1, oldest, 0, 0])]
    for code in (Tag.OpcodeList2, Tag.OpcodeList3):
        required = (each for each in parse_opcodes(tags.data(code)) if not each.flags & OPTIONAL)
        needed += [opcode.version.to_bytes(4, "big") for opcode in required]
    return Directory(
        {
            Tag.DNGVersion: Field(BYTE, max(bytes([1, minor, 0, 0]), *needed)),
            Tag.DNGBackwardVersion: Field(BYTE, max(needed)),
        }
    )


def _geometry_tags(metadata: Metadata, size: tuple[int, int]) -> Directory:
    crop, stated = metadata.crop or (0, 0, *size), origin_of(metadata).tags.only(CROP_TAGS)
    # The photographer's crop stays apart from the camera's, so that a developer can undo it.
    tags = crop_tags(crop)
    if Tag.DefaultUserCrop in stated and user_crop(stated, size) == tuple(crop):
        tags = Directory(stated | crop_tags(default_crop(stated, size)))
    tags[Tag.Orientation] = Field.of(SHORT, metadata.orientation)
    if pattern := metadata.pattern:
        tags[Tag.CFARepeatPatternDim] = Field.of(SHORT, period_of(pattern))
        for code, letters in (
            (Tag.CFAPattern, "".join(pattern)),
            (Tag.CFAPlaneColor, metadata.colours),
        ):
            tags[code] = Field.of(BYTE, [CFA_COLOURS.index(letter) for letter in letters])
        tags[Tag.CFALayout] = Field.of(SHORT, 1)
    return tags


def _level_tags(metadata: Metadata, levels: Levels, samples: int) -> Directory:
    tags = Directory()
    # A 2 x 2 pattern of equal levels is what every reader of Bayer DNGs expects.
    repeat = (2, 2) if period_of(metadata.pattern) == (2, 2) else (1, 1)
    # With this tag, even at its default, RawTherapee loses the red level of a linear DNG.
    if samples == 1:
        tags[Tag.BlackLevelRepeatDim] = Field.of(SHORT, repeat)
    blacks = [levels.black] * (samples * math.prod(repeat))
    tags[Tag.BlackLevel] = Field.of(RATIONAL if levels.black % 1 else LONG, blacks)
    tags[Tag.WhiteLevel] = Field.of(LONG, [levels.white] * samples)
    if metadata.saturation != 1:
        # White sits where the sensor clips, so that highlights stay neutral at the same brightness.
        stops = origin_of(metadata).tags.numbers(Tag.BaselineExposure).sum()
        tags[Tag.BaselineExposure] = Field.of(SRATIONAL, stops + math.log2(metadata.saturation))
    if metadata.noise is not None:
        planes = colours_of_planes(metadata)
        noise = np.broadcast_to(as_array(metadata.noise), (len(planes), 2)) / metadata.frame_count
        noise = noise / [metadata.saturation, metadata.saturation**2]
        profile = [noise[[plane == each for plane in planes]].mean(0) for each in metadata.colours]
        if np.any(profile):
            tags[Tag.NoiseProfile] = Field.of(DOUBLE, profile)
    return tags


def _stated_matrix(metadata: Metadata) -> Matrix | None:
    return None if metadata.colour_matrix is None else as_matrix(as_array(metadata.colour_matrix))


def _keeps_calibration(metadata: Metadata) -> bool:
    origin = origin_of(metadata)
    return bool(origin.calibration) and origin.colour_matrix == _stated_matrix(metadata)


def _colour_tags(metadata: Metadata) -> Directory:
    colours, matrix = metadata.colours, _stated_matrix(metadata)
    tags = Directory()
    if len(colours) > 1:
        given = metadata.white_balance
        gains = np.ones(len(colours)) if given is None else as_array(given)
        tags[Tag.AsShotNeutral] = Field.of(RATIONAL, gains.min() / gains)
        if _keeps_calibration(metadata):
            tags |= origin_of(metadata).calibration
        elif matrix is None and len(colours) != 3:
            raise ArgumentError(f"a DNG with the colours {colours} needs a colour matrix")
        else:
            tags |= calibration_tags(camera_from_xyz(gains, np.array(matrix or np.eye(3))))
    implied = dng_matrix(tags, colours, dng_gains(tags, colours))
    if matrix is not None and implied is not None and np.allclose(implied, matrix, atol=1e-5):
        matrix = None
    private = Private(float(metadata.saturation), bool(metadata.developed), matrix)
    private = private._replace(brightening=float(metadata.brightening), scale=metadata.scale)
    tags[Tag.DNGPrivateData] = Field(BYTE, private.to_bytes())
    return tags


def _opcode_tags(metadata: Metadata, size: tuple[int, int]) -> Directory:
    origin = origin_of(metadata)
    lists = list(origin.opcodes)
    shading = None if metadata.shading is None else as_array(metadata.shading)
    if shading is None or origin.shading is None or not np.array_equal(shading, origin.shading):
        lists = [[each for each in old if each.id not in SHADING_OPCODES] for old in lists]
        if shading is not None:
            lists[0] = gain_map_opcodes(shading, metadata, size) + lists[0]
    return Directory(
        (code, Field(UNDEFINED, opcode_bytes(opcodes)))
        for code, opcodes in zip((Tag.OpcodeList2, Tag.OpcodeList3), lists, strict=True)
        if opcodes
    )
