"""A DNG's raw image, read by the DNG specification (1.7)."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.mosaic import Pattern, period_of, plane_sites
from torch_hdrplus.io.formats.frame import (
    Decoded,
    Header,
    Overrides,
    checked_white,
    overridden_pattern,
    shortest_pattern,
)
from torch_hdrplus.io.formats.tiff_pixels import read_pixels
from torch_hdrplus.io.formats.tiff_segments import check_compression
from torch_hdrplus.io.metadata import opcodes as ops
from torch_hdrplus.io.metadata.calibration import dng_colour
from torch_hdrplus.io.metadata.dng_private import Private
from torch_hdrplus.io.metadata.exif import Shot, is_ours, orientation_of
from torch_hdrplus.io.metadata.origin import Origin
from torch_hdrplus.io.metadata.shading import shading_from_opcodes
from torch_hdrplus.io.metadata.tags import CFA_COLOURS, CFA_PHOTOMETRIC, Tag
from torch_hdrplus.io.metadata.tiff import (
    SRATIONAL,
    Directory,
    Field,
    Tiff,
    is_raw_image,
    read_tiff,
)
from torch_hdrplus.io.read_errors import FormatError

_CALIBRATION_NAMES = (
    "ColorMatrix", "CameraCalibration", "ReductionMatrix", "ForwardMatrix", "AnalogBalance",
    "CalibrationIlluminant", "IlluminantData", "Profile", "BaselineExposureOffset",
    "DefaultBlackRender",
)  # fmt: skip
_CALIBRATION = [tag for tag in Tag if tag.name.startswith(_CALIBRATION_NAMES)]
_CARRIED = (
    Tag.XMP,
    Tag.UniqueCameraModel,
    Tag.LocalizedCameraModel,
    Tag.CameraSerialNumber,
    Tag.LensInfo,
    Tag.DefaultScale,
    Tag.DefaultUserCrop,
    Tag.BestQualityScale,
    Tag.BaselineNoise,
    Tag.BaselineSharpness,
    Tag.BayerGreenSplit,
    Tag.LinearResponseLimit,
    Tag.ChromaBlurRadius,
    Tag.AntiAliasStrength,
    Tag.ShadowScale,
    Tag.ColorimetricReference,
)
_MAX_PERIOD = 16


def _raw_image(tiff: Tiff) -> Directory:
    """The main image's tags over IFD0's. Previews and masks have other subfile types."""
    images = [image for image in tiff.images if is_raw_image(image)]
    if tiff.lost or not images:
        missing = f"{tiff.lost[0]} tag" if tiff.lost else "raw image"
        raise FormatError(f"it is truncated or damaged: its {missing} is missing")
    image = min(
        images, key=lambda each: (each.integer(Tag.NewSubfileType), -each.integer(Tag.ImageWidth))
    )
    shared = (code for code in tiff.images[0] if code >= Tag.XMP)
    return Directory(tiff.images[0].only(shared) | image)


def _active_area(tags: Directory) -> tuple[int, int, int, int]:
    rows, columns = tags.integer(Tag.ImageLength), tags.integer(Tag.ImageWidth)
    area = tags.integers(Tag.ActiveArea) or [0, 0, rows, columns]
    if len(area) != 4 or area[0] >= min(area[2], rows) or area[1] >= min(area[3], columns):
        raise FormatError("it is damaged: its image has no visible area")
    return area[0], area[1], min(area[2], rows), min(area[3], columns)


def _is_mosaic(tags: Directory) -> bool:
    return tags.integer(Tag.PhotometricInterpretation) == CFA_PHOTOMETRIC


def dng_header(path: Path, tiff: Tiff) -> Header:
    tags = _raw_image(tiff)
    check_compression(tags)
    top, left, bottom, right = _active_area(tags)
    samples = tags.integer(Tag.SamplesPerPixel, 1)
    # Fujifilm's Super CCD is staggered, or has two samples a site. LibRaw knows how to read it.
    staggered = _is_mosaic(tags) and (tags.integer(Tag.CFALayout, 1) > 1 or samples > 1)
    shot = Shot.from_tiff(tiff)
    if not shot.camera and Tag.UniqueCameraModel in tags:
        shot.main[Tag.Model] = Field.of_text(tags.text(Tag.UniqueCameraModel))
    size = (bottom - top, right - left)
    return Header(path, "raw" if staggered else "DNG", size, samples, shot, is_ours(tiff))


def decode_dng(file: BinaryIO, header: Header, overrides: Overrides) -> Decoded:
    tiff = read_tiff(file)
    tags = _raw_image(tiff)
    stated_pattern, colours = _colour_filter(tags)
    pattern = overridden_pattern(stated_pattern, overrides)
    stored, linear, demosaicked = (
        ops.parse_opcodes(tags.data(code))
        for code in (Tag.OpcodeList1, Tag.OpcodeList2, Tag.OpcodeList3)
    )
    pixels = read_pixels(file, tiff.order, tags)
    floating = pixels.dtype.kind == "f"
    top, left, bottom, right = _active_area(tags)
    samples = _apply_first_list(stored, pixels, pattern)[top:bottom, left:right]

    black = _black_pattern(tags, header.samples)
    row_black = _black_deltas(tags, Tag.BlackLevelDeltaV, header.size[0])
    column_black = _black_deltas(tags, Tag.BlackLevelDeltaH, header.size[1])
    deltas = [each for each in (row_black, column_black) if each is not None]
    table = tags.numbers(Tag.LinearizationTable).astype(np.float32)[None]
    has_table = bool(table.size) and not floating
    if has_table and not np.isfinite(table).all():
        raise FormatError("its LinearizationTable tag is damaged")
    white = tags.numbers(Tag.WhiteLevel)
    if not white.any():
        stored_top = 1 if floating else 2 ** tags.integer(Tag.BitsPerSample) - 1
        white = np.array([max(stored_top, table.max()) if has_table else stored_top], float)
    stated_white = np.resize(white, header.samples)
    white = checked_white(stated_white, black.max() + sum(d.max() for d in deltas), overrides)
    mean_black = float(black.mean() + sum(each.mean() for each in deltas))

    private = Private.parse(tags.data(Tag.DNGPrivateData), colours)
    gains, matrix = dng_colour(tags, colours)
    metadata = Metadata(
        pattern=pattern,
        colours=colours,
        size=header.size if np.mod(header.size, period_of(pattern)).any() else None,
        saturation=private.saturation,
        white_balance=gains,
        colour_matrix=private.colour_matrix or matrix,
        crop=_crop(tags, header.size),
        orientation=orientation_of(tiff),
        developed=private.developed,
    )
    # The profile is in units of the file's own range.
    stretch = private.saturation * (stated_white.mean() - mean_black) / (white.mean() - mean_black)
    noise = _noise_profile(tags, metadata)
    if noise is not None and stretch > 0:
        metadata = replace(metadata, noise=torch.tensor(noise * [stretch, stretch**2]).float())
    # Whoever wrote a wrong pattern also placed each colour's gains by it.
    stated = replace(metadata, pattern=stated_pattern)
    shading = shading_from_opcodes(linear, demosaicked, stated, header.size)
    origin = Origin(
        shot=header.shot,
        black=mean_black,
        white=float(white.mean()),
        tags=_carried_tags(tags, private),
        calibration=tags.only(_CALIBRATION) if matrix else Directory(),
        colour_matrix=metadata.colour_matrix,
        opcodes=([each for each in linear if each.id not in ops.SAMPLE_OPCODES], demosaicked),
        shading=shading if pattern == stated_pattern else None,
    )
    skipped = [each for each in stored if each.id not in (*ops.SAMPLE_OPCODES, *ops.REPAIR_OPCODES)]
    notes = [f"opcode {each.id} of its OpcodeList1 was not applied" for each in skipped]
    scales = tags.numbers(Tag.DefaultScale)
    if len(scales) == 2 and scales.max() > 1.01 * scales.min() > 0:
        notes.append("its pixels are not square; develop the merged DNG to get the right shape")
    return Decoded(
        samples=samples.astype(np.int32) if has_table and samples.dtype.kind == "f" else samples,
        metadata=replace(
            metadata,
            shading=None if shading is None else torch.tensor(shading),
            tags={"origin": origin},
        ),
        black=black,
        white=white,
        scale=private.saturation,
        table=table if has_table else None,
        row_black=row_black,
        column_black=column_black,
        opcodes=[each for each in linear if each.id in ops.SAMPLE_OPCODES],
        notes=notes,
    )


def _colour_filter(tags: Directory) -> tuple[Pattern | None, str]:
    """The pattern, which DNG anchors at the corner of the active area, and the camera's colours."""
    codes = tags.integers(Tag.CFAPlaneColor)
    if not _is_mosaic(tags):
        count = tags.integer(Tag.SamplesPerPixel, 1)
        if count not in (1, 3, 4):
            raise FormatError(f"it has {count} samples a pixel, where a DNG has 1, 3 or 4")
        return None, {1: "L", 3: "RGB", 4: "GMCY"}[count]
    cells = tags.integers(Tag.CFAPattern)
    shape = tags.integers(Tag.CFARepeatPatternDim) or [round(len(cells) ** 0.5)] * 2
    if (
        not cells
        or len(shape) != 2
        or shape[0] * shape[1] != len(cells)
        or max(shape) > _MAX_PERIOD
    ):
        raise FormatError("its CFAPattern tag is missing or damaged")
    if len(set(cells)) == 1:
        return None, "L"
    codes = codes or sorted(set(cells))
    if sorted(codes) != sorted(set(cells)) and set(cells) == set(range(len(codes))):
        cells = [codes[cell] for cell in cells]  # Some writers give indices for colours.
    if sorted(codes) != sorted(set(cells)) or max(codes) >= len(CFA_COLOURS) or len(codes) < 3:
        raise FormatError("its CFAPattern tag does not match its colours")
    letters = np.array([CFA_COLOURS[cell] for cell in cells]).reshape(shape)
    return shortest_pattern(letters), "".join(CFA_COLOURS[code] for code in codes)


def _apply_first_list(
    opcodes: list[ops.Opcode], pixels: np.ndarray, pattern: Pattern | None
) -> np.ndarray:
    integers = pixels.dtype.kind != "f"
    for opcode in opcodes:
        if opcode.id in ops.REPAIR_OPCODES:
            pixels = pixels if pixels.flags.writeable else pixels.copy()
            for sample in range(pixels.shape[2]):
                ops.repair_pixels(opcode, pixels[..., sample], period_of(pattern))
        elif opcode.id in ops.SAMPLE_OPCODES:
            pixels = pixels.astype(np.float32)
            with np.errstate(all="ignore"):
                ops.apply_to_samples(opcode, pixels, 65535.0 if integers else 1.0)
            pixels = np.rint(np.nan_to_num(pixels).clip(0, 65535)) if integers else pixels
    return pixels


def _black_pattern(tags: Directory, samples: int) -> np.ndarray:
    levels = tags.numbers(Tag.BlackLevel)
    shape = tags.integers(Tag.BlackLevelRepeatDim) or [1, 1]
    if levels.size <= 1:
        return np.full((1, 1, samples), levels.sum())
    if len(shape) == 2 and levels.size == shape[0] * shape[1] * samples:
        return levels.reshape(*shape, samples)
    # Writers also give one level a site, or a sample, whatever the dimensions say.
    if len(shape) == 2 and levels.size == shape[0] * shape[1]:
        return levels.reshape(*shape, 1).repeat(samples, 2)
    if levels.size == samples:
        return levels.reshape(1, 1, samples)
    if levels.size == 4 and samples == 1:
        return levels.reshape(2, 2, 1)
    if levels.min() == levels.max():
        return np.full((1, 1, samples), levels[0])
    raise FormatError("its BlackLevel tag does not match its BlackLevelRepeatDim")


def _black_deltas(tags: Directory, code: Tag, length: int) -> np.ndarray | None:
    deltas = tags.numbers(code)
    if not deltas.any():
        return None
    if len(deltas) != length or not (np.abs(deltas) < 1e12).all():
        raise FormatError(f"its {code.name} tag is damaged")
    return deltas


def _crop(tags: Directory, size: tuple[int, int]) -> tuple[int, int, int, int] | None:
    origin, extent = tags.numbers(Tag.DefaultCropOrigin), tags.numbers(Tag.DefaultCropSize)
    values = np.concatenate([origin if origin.size else [0, 0], extent])
    if len(origin) not in (0, 2) or len(extent) != 2 or not ((values >= 0) & (values < 1e9)).all():
        return None
    left, top, columns, rows = (round(value) for value in values.tolist())
    rows, columns = min(rows, size[0] - top), min(columns, size[1] - left)
    return (
        (top, left, rows, columns) if min(rows, columns) > 0 and (rows, columns) != size else None
    )


def _noise_profile(tags: Directory, metadata: Metadata) -> np.ndarray | None:
    """`(C, 2)` from one pair, a pair a colour, or, as some phones write, a pair a Bayer site."""
    values = tags.numbers(Tag.NoiseProfile)
    if not values.size or values.size % 2 or not (np.abs(values) < 1).all():
        return None
    pairs = values.reshape(-1, 2)
    pattern, colours = metadata.pattern, metadata.colours
    planes = colours_of_planes(metadata)
    if len(pairs) == len(colours):
        pairs = pairs[[colours.index(colour) for colour in planes]]
    elif pattern and len(pairs) == len(planes):
        pairs = pairs[[y * len(pattern[0]) + x for y, x in plane_sites(pattern)]]
    else:
        pairs = pairs[[0] * len(planes)]
    # A fit can leave the read noise slightly negative.
    usable = (pairs[:, 0] >= 0) & (pairs.max(1) > 0)
    return pairs.clip(0) if usable.all() else None


def _carried_tags(tags: Directory, private: Private) -> Directory:
    # A ratio of 0/0 makes some raw developers refuse the file.
    carried = tags.only(code for code in _CARRIED if np.isfinite(tags.numbers(code)).all())
    stops = tags.numbers(Tag.BaselineExposure)[:1]
    if stops.size and abs(stops[0]) < 100:
        carried[Tag.BaselineExposure] = Field.of(SRATIONAL, stops - np.log2(private.saturation))
    return carried
