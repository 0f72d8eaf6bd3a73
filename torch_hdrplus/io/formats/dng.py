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
from torch_hdrplus.io.formats.tiff_frames import (
    frame_headers,
    frames_like,
    is_whole_image,
    missing_images,
)
from torch_hdrplus.io.formats.tiff_pixels import read_pixels
from torch_hdrplus.io.formats.tiff_segments import check_compression
from torch_hdrplus.io.metadata import opcodes as ops
from torch_hdrplus.io.metadata.calibration import dng_gains, dng_matrix, first_release_matrix
from torch_hdrplus.io.metadata.crop import crop_tags, default_crop, user_crop
from torch_hdrplus.io.metadata.dng_private import Private
from torch_hdrplus.io.metadata.exif import Shot, is_ours, orientation_of
from torch_hdrplus.io.metadata.opcode_order import PIXEL_OPCODES, apply_opcode, split_list
from torch_hdrplus.io.metadata.origin import Origin
from torch_hdrplus.io.metadata.profile import CALIBRATION, GAIN_TABLES, in_little_endian
from torch_hdrplus.io.metadata.shading import regrouped, shading_from_opcodes
from torch_hdrplus.io.metadata.tags import CFA_COLOURS, CFA_PHOTOMETRIC, Tag
from torch_hdrplus.io.metadata.tiff import (
    SRATIONAL,
    Directory,
    Field,
    Tiff,
    extra_profiles,
    is_raw_image,
    read_tiff,
)
from torch_hdrplus.io.read_errors import FormatError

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
    Tag.TimeCodes,
    Tag.FrameRate,
    Tag.ColorimetricReference,
    *GAIN_TABLES,
)
_RAW_IMAGE_TAGS = (
    Tag.LinearizationTable,
    Tag.BlackLevelDeltaH,
    Tag.BlackLevelDeltaV,
    Tag.RowInterleaveFactor,
    Tag.ColumnInterleaveFactor,
)
_MAX_PERIOD = 16


def _main_image(tiff: Tiff) -> int:
    """The widest raw image. Previews and masks have other subfile types."""
    raws = {index: image for index, image in enumerate(tiff.images) if is_raw_image(image)}
    if tiff.lost or not raws:
        missing = f"{tiff.lost[0]} tag" if tiff.lost else "raw image"
        raise FormatError(f"it is truncated or damaged: its {missing} is missing")

    def rank(index: int) -> tuple[int, int]:
        image = raws[index]
        kind = 0 if is_whole_image(image) else image.integer(Tag.NewSubfileType)
        return kind, -image.integer(Tag.ImageWidth)

    return min(raws, key=rank)


def _tags_of(tiff: Tiff, index: int) -> Directory:
    """An image's tags over those of its page, and those over IFD0's."""
    tags = Directory()
    for parent in (tiff.images[0], tiff.images[tiff.pages[index]]):
        # How one raw image is stored says nothing of another.
        own = _RAW_IMAGE_TAGS if is_raw_image(parent) else ()
        tags |= parent.only(code for code in parent if code >= Tag.XMP and code not in own)
    tags |= tiff.images[index]
    return tags if tiff.order == "<" else in_little_endian(tags)


def _active_area(tags: Directory) -> tuple[int, int, int, int]:
    rows, columns = tags.integer(Tag.ImageLength), tags.integer(Tag.ImageWidth)
    area = tags.integers(Tag.ActiveArea) or [0, 0, rows, columns]
    if len(area) != 4 or area[0] >= min(area[2], rows) or area[1] >= min(area[3], columns):
        raise FormatError("it is damaged: its image has no visible area")
    return area[0], area[1], min(area[2], rows), min(area[3], columns)


def _is_mosaic(tags: Directory) -> bool:
    return tags.integer(Tag.PhotometricInterpretation) == CFA_PHOTOMETRIC


def dng_headers(path: Path, tiff: Tiff) -> list[Header]:
    """One for each of its raw frames."""
    images = frames_like(tiff, _main_image(tiff))
    tags = _tags_of(tiff, images[0])
    check_compression(tags)
    top, left, bottom, right = _active_area(tags)
    samples = tags.integer(Tag.SamplesPerPixel, 1)
    # Fujifilm's Super CCD is staggered, or has two samples a site. LibRaw knows how to read it.
    staggered = _is_mosaic(tags) and (tags.integer(Tag.CFALayout, 1) > 1 or samples > 1)
    shot = Shot.from_tiff(tiff)
    if not shot.camera and Tag.UniqueCameraModel in tags:
        shot.main[Tag.Model] = Field.of_text(tags.text(Tag.UniqueCameraModel))
    size = (bottom - top, right - left)
    first = Header(path, "raw" if staggered else "DNG", size, samples, shot, is_ours(tiff))
    return [first] if staggered else frame_headers(first, tiff, images)


def decode_dng(file: BinaryIO, header: Header, overrides: Overrides) -> Decoded:
    tiff = header.tiff or read_tiff(file)
    tags = _tags_of(tiff, header.image)
    stated_pattern, colours = _colour_filter(tags)
    pattern = overridden_pattern(stated_pattern, overrides)
    stored, linear, demosaicked = (
        ops.parse_opcodes(tags.data(code))
        for code in (Tag.OpcodeList1, Tag.OpcodeList2, Tag.OpcodeList3)
    )
    immediate, linear = split_list(linear)
    top, left, bottom, right = _active_area(tags)
    if (bottom - top, right - left) != header.size:
        raise FormatError("its frames differ in their visible area")
    pixels = read_pixels(file, tiff.order, tags)
    floating = pixels.dtype.kind == "f"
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
    mean_black = stated_black = float(black.mean() + sum(each.mean() for each in deltas))
    if overrides.black_level is not None:
        mean_black = float(overrides.black_level)
        black = np.full(black.shape, mean_black - sum(each.mean() for each in deltas))
    white = checked_white(stated_white, black.max() + sum(d.max() for d in deltas), overrides)

    private = Private.parse(tags.data(Tag.DNGPrivateData), colours)
    gains = dng_gains(tags, colours)
    matrix = (first_release_matrix if private.first_release else dng_matrix)(tags, colours, gains)
    crop = (default_crop if private.first_release else user_crop)(tags, header.size)
    metadata = Metadata(
        pattern=pattern,
        colours=colours,
        size=header.size if np.mod(header.size, period_of(pattern)).any() else None,
        saturation=private.saturation,
        white_balance=gains,
        colour_matrix=private.colour_matrix or matrix,
        crop=None if crop[2:] == header.size else crop,
        orientation=orientation_of(tiff),
        developed=private.developed,
        brightening=private.brightening,
        scale=None if pattern else private.scale,
    )
    # The profile is in units of the file's own range.
    stretch = (
        private.saturation * (stated_white.mean() - stated_black) / (white.mean() - mean_black)
    )
    noise = _noise_profile(tags, metadata)
    if noise is not None and stretch > 0:
        metadata = replace(metadata, noise=torch.tensor(noise * [stretch, stretch**2]).float())
    # Whoever wrote a wrong pattern also placed each colour's gains by it.
    stated = replace(metadata, pattern=stated_pattern)
    shading = shading_from_opcodes(linear, demosaicked, stated, header.size)
    shading = None if shading is None else regrouped(shading, stated, metadata)
    origin = Origin(
        shot=header.shot,
        scale=metadata.scale,
        black=mean_black,
        white=float(white.mean()),
        tags=_carried_tags(tags, private, header.size),
        calibration=tags.only(CALIBRATION) if matrix else Directory(),
        profiles=extra_profiles(file, tags),
        colour_matrix=metadata.colour_matrix,
        opcodes=(linear, demosaicked),
        shading=shading if pattern == stated_pattern else None,
    )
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
        opcodes=immediate,
        notes=_notes(tiff, tags, stored),
    )


def _notes(tiff: Tiff, tags: Directory, stored: list[ops.Opcode]) -> list[str]:
    skipped = [each for each in stored if each.id not in (*PIXEL_OPCODES, *ops.REPAIR_OPCODES)]
    notes = [f"opcode {each.id} of its OpcodeList1 was not applied" for each in skipped]
    scales = tags.numbers(Tag.DefaultScale)
    if len(scales) == 2 and scales.max() > 1.01 * scales.min() > 0:
        notes.append("its pixels are not square; develop the merged DNG to get the right shape")
    raws = (each for each in tiff.images if is_raw_image(each) and is_whole_image(each))
    if len({(each.integer(Tag.ImageLength), each.integer(Tag.ImageWidth)) for each in raws}) > 1:
        notes.append("it also holds raw frames of another size, which are left out")
    return notes + missing_images(tiff)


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
        elif opcode.id in PIXEL_OPCODES:
            pixels = pixels.astype(np.float32)
            with np.errstate(all="ignore"):
                apply_opcode(opcode, pixels, 65535.0 if integers else 1.0, clipped=False)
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


def _carried_tags(tags: Directory, private: Private, size: tuple[int, int]) -> Directory:
    # A ratio of 0/0 makes some raw developers refuse the file.
    carried = tags.only(
        code for code in _CARRIED if code in GAIN_TABLES or np.isfinite(tags.numbers(code)).all()
    )
    carried |= crop_tags(default_crop(tags, size))
    if user_crop(tags, size) == default_crop(tags, size):
        carried.pop(Tag.DefaultUserCrop, None)
    stops = tags.numbers(Tag.BaselineExposure)[:1]
    if stops.size and abs(stops[0]) < 100:
        carried[Tag.BaselineExposure] = Field.of(SRATIONAL, stops - np.log2(private.saturation))
    return carried
