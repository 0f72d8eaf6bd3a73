"""Planes to a 16-bit DNG that keeps what the reference frame's file knew."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import period_of, plane_sites
from torch_hdrplus.core.system.atomic import refuse_overwriting, write_parts
from torch_hdrplus.io.metadata.calibration import (
    as_matrix,
    calibration_tags,
    camera_from_xyz,
    dng_colour,
)
from torch_hdrplus.io.metadata.dng_private import Private
from torch_hdrplus.io.metadata.exif import SOFTWARE, Shot
from torch_hdrplus.io.metadata.opcodes import SHADING_OPCODES, opcode_bytes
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
    image_tags,
    tiff_head,
)
from torch_hdrplus.io.writers.checks import as_array, checked_planes, visible_size

_WHITE = 65535
# Noise below black may take this much of the range, and no more.
_MAX_BLACK = _WHITE // 4
_BLOCK = 1 << 16
# RawTherapee refuses a shorter file.
_MIN_FILE_BYTES = 100_000


class Levels(NamedTuple):
    """The stored numbers that stand for 0 and for `Metadata.saturation`."""

    black: float
    white: int


def write_dng(path: str | os.PathLike[str], planes: Tensor, metadata: Metadata) -> None:
    """Save merged planes as a 16-bit DNG, for any raw developer.

    The file keeps the source's colour calibration, lens shading, crop, orientation and Exif. Its
    NoiseProfile is `metadata.noise / metadata.frame_count`. Noise below black is kept; values above
    `metadata.saturation` are clipped. The file appears whole or not at all.

    Args:
        path: Where to write. It may not be one of the burst's own files.
        planes: `(C, H, W)`, with black at 0 and white at 1, on any device.
        metadata: The burst's, or `Metadata()` for an ideal RGGB sensor.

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
    write_parts(path, dng_parts(values, metadata, levels))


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
    planes: np.ndarray, metadata: Metadata, levels: Levels, software: str | None = None
) -> Iterator[bytes | memoryview]:
    """The bytes of a DNG, piece by piece, so that the whole is never in memory."""
    origin, pattern = origin_of(metadata), metadata.pattern
    size = visible_size(planes.shape, metadata)
    samples = 1 if pattern else len(planes)
    tags, linked = origin.shot.directories(software)
    # LibRaw opens no file that names no camera.
    tags[Tag.UniqueCameraModel] = Field.of_text(origin.shot.camera or f"{SOFTWARE} camera")
    tags |= origin.tags
    tags |= image_tags(*size, samples, 16, CFA_PHOTOMETRIC if pattern else LINEAR_PHOTOMETRIC)
    tags |= _colour_tags(metadata) | _opcode_tags(metadata, size) | _geometry_tags(metadata, size)
    tags |= _level_tags(metadata, levels, samples)
    # The third calibration, and the gain table of phones' profiles, came with DNG 1.6.
    version = 6 if max(tags) >= Tag.ProfileGainTableMap else 4
    tags[Tag.DNGVersion] = Field.of(BYTE, [1, version, 0, 0])
    tags[Tag.DNGBackwardVersion] = Field.of(BYTE, [1, 3, 0, 0])
    pixel_bytes = size[0] * size[1] * samples * 2
    yield (head := tiff_head(tags, linked, [pixel_bytes]))
    yield from _quantised_rows(planes, metadata, levels, size)
    yield bytes(max(0, _MIN_FILE_BYTES - len(head) - pixel_bytes))


def _quantised_rows(
    planes: np.ndarray, metadata: Metadata, levels: Levels, size: tuple[int, int]
) -> Iterator[memoryview]:
    down, across = period_of(metadata.pattern)
    sites = plane_sites(metadata.pattern) if metadata.pattern else None
    step = max(1, _BLOCK // planes.shape[2])
    for start in range(0, planes.shape[1], step):
        block = planes[:, start : start + step]
        height, width = block.shape[1:]
        rows = np.empty((height * down, width * across, 1 if sites else len(block)), "<u2")
        for index, plane in enumerate(block):
            values = plane * np.float32((levels.white - levels.black) / metadata.saturation)
            values += np.float32(levels.black + 0.5)
            np.clip(values, 0, levels.white, out=values)
            if sites:
                rows[sites[index][0] :: down, sites[index][1] :: across, 0] = values
            else:
                rows[..., index] = values
        yield np.ascontiguousarray(rows[: size[0] - start * down, : size[1]]).data


def _geometry_tags(metadata: Metadata, size: tuple[int, int]) -> Directory:
    top, left, rows, columns = metadata.crop or (0, 0, *size)
    tags = Directory()
    tags[Tag.Orientation] = Field.of(SHORT, metadata.orientation)
    tags[Tag.DefaultCropOrigin] = Field.of(LONG, [left, top])
    tags[Tag.DefaultCropSize] = Field.of(LONG, [columns, rows])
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


def _colour_tags(metadata: Metadata) -> Directory:
    origin, colours = origin_of(metadata), metadata.colours
    matrix = None if metadata.colour_matrix is None else as_matrix(as_array(metadata.colour_matrix))
    tags = Directory()
    if len(colours) > 1:
        given = metadata.white_balance
        gains = np.ones(len(colours)) if given is None else as_array(given)
        tags[Tag.AsShotNeutral] = Field.of(RATIONAL, gains.min() / gains)
        if origin.calibration and origin.colour_matrix == matrix:
            tags |= origin.calibration
        elif matrix is None and len(colours) != 3:
            raise ArgumentError(f"a DNG with the colours {colours} needs a colour matrix")
        else:
            tags |= calibration_tags(camera_from_xyz(gains, np.array(matrix or np.eye(3))))
    implied = dng_colour(tags, colours)[1]
    if matrix is not None and implied is not None and np.allclose(implied, matrix, atol=1e-5):
        matrix = None
    private = Private(float(metadata.saturation), bool(metadata.developed), matrix)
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
