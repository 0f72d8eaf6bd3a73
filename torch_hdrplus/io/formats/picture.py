"""Finished pictures as linear frames."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.geometry import orient
from torch_hdrplus.io.formats import arrays, heif
from torch_hdrplus.io.formats import picture_headers as kinds
from torch_hdrplus.io.formats.bare import GIVE_PATTERN, decode_bare, signs_of_raw
from torch_hdrplus.io.formats.codecs.decoders import decode_channels
from torch_hdrplus.io.formats.frame import Decoded, Overrides
from torch_hdrplus.io.formats.tiff_pixels import read_pixels
from torch_hdrplus.io.limits import check_limits
from torch_hdrplus.io.metadata.calibration import as_matrix
from torch_hdrplus.io.metadata.exif import Shot, orientation_of
from torch_hdrplus.io.metadata.icc import CURVE_POINTS
from torch_hdrplus.io.metadata.origin import Bare, Origin
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory, Tiff, is_tiff, read_tiff
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError, reading

# Enough of a file's start to tell its format.
START_BYTES = 256
PICTURE_FORMATS = "a JPEG, a PNG, a TIFF, a HEIC, an AVIF or a WebP"
_SPARE_ZEROS = 16
# These can hold a sensor's numbers without loss.
_BARE_FORMATS = ("PNG", "TIFF", "PGM")


def picture_header(file: BinaryIO) -> kinds.PictureHeader | None:
    """None if the file is not a picture of a supported format."""
    file.seek(0)
    start = file.read(START_BYTES)
    if start.startswith(kinds.JPEG_START):
        return kinds.jpeg_header(file)
    if start.startswith(kinds.PNG_START):
        return kinds.png_header(file)
    if start.startswith(b"RIFF") and start[8:12] == b"WEBP":
        return kinds.webp_header(file)
    if arrays.PGM_START.match(start):
        return arrays.pgm_header(file)
    if heif.is_heif(start):
        return heif.heif_header(file)
    if is_tiff(start):
        return kinds.tiff_header(tiff := read_tiff(file), kinds.main_image(tiff))
    return None


def decode_picture_file(
    file: BinaryIO, header: kinds.PictureHeader, overrides: Overrides
) -> Decoded:
    may_be_bare = header.format in _BARE_FORMATS and not header.cmyk
    if overrides.pattern:
        return _as_bare_frame(file, header, overrides, may_be_bare)
    for name, level in (("white", overrides.white_level), ("black", overrides.black_level)):
        if level is not None:
            advice = f"; if it is raw, {GIVE_PATTERN}" * may_be_bare
            raise FormatError(
                f"a {name} level was given, but it is a finished picture, not a raw file{advice}"
            )
    samples, top = _samples(file, header)
    signs = signs_of_raw(samples, header.samples, top) if may_be_bare else []
    samples = samples[..., : header.samples]
    if samples.shape != (*header.size, header.samples):
        raise FormatError("it is damaged: its pixels do not match its header")
    floating = samples.dtype.kind == "f"
    space, notes = header.colour_space(floating)
    table, matrix, notes = None, None, signs + notes + header.notes
    if space is not None:
        matrix = space.matrix if header.samples == 3 else None
        if not (floating and np.allclose(space.curves, CURVE_POINTS, atol=1e-4)):
            if floating or top > 65535:
                scaled = np.nan_to_num(samples / np.float32(top)).clip(0, 1)
                samples, top = np.rint(scaled * 65535).astype(np.uint16), 65535
            codes = np.linspace(0, 1, top + 1)
            curves = [np.interp(codes, CURVE_POINTS, curve) for curve in space.curves]
            table = np.array(curves, np.float32)
    metadata = Metadata(
        pattern=None,
        colours="RGB" if header.samples == 3 else "L",
        white_balance=(1.0,) * header.samples,
        colour_matrix=None if matrix is None else as_matrix(matrix),
        orientation=header.orientation or orientation_of(header.exif),
        developed=True,
        tags={"origin": Origin(shot=Shot.from_tiff(header.exif))},
    )
    black, white = np.zeros((1, 1, header.samples)), np.ones(header.samples)
    return Decoded(
        samples=samples, metadata=metadata, black=black, white=white, table=table, notes=notes
    )


def _as_bare_frame(
    file: BinaryIO, header: kinds.PictureHeader, overrides: Overrides, may_be_bare: bool
) -> Decoded:
    assert overrides.pattern is not None
    samples, top = _samples(file, header) if may_be_bare else (np.empty((0, 0, 3)), 0)
    # OpenCV spreads a grey PNG with alpha over four channels, and a constant fourth is alpha too.
    four = samples.shape[2] == 4 and (header.samples == 3 or header.format == "TIFF")
    if not (four and np.ptp(samples[..., 3]) > 0):
        if header.samples != 1 or not may_be_bare:
            raise FormatError(
                "a pattern was given, but it is not from a Bayer sensor or a monochrome one: "
                "such a frame is a TIFF, PNG, PGM or .npy file with one channel, or four"
            )
        samples = samples[..., :1]
    if samples.shape[:2] != header.size:
        raise FormatError("it is damaged: its pixels do not match its header")
    bare = Bare(top=None if top in (1, 2**16 - 1, 2**32 - 1) else top)
    decoded = decode_bare(samples, overrides.pattern, overrides, Shot.from_tiff(header.exif), bare)
    decoded.metadata = replace(decoded.metadata, orientation=orientation_of(header.exif))
    decoded.notes += header.notes
    return decoded


def _samples(file: BinaryIO, header: kinds.PictureHeader) -> tuple[np.ndarray, int]:
    """Grey or RGB samples, then any alpha, and the value of white."""
    if not header.whole:
        raise FormatError(TRUNCATED)
    if header.format == "TIFF":
        return _tiff_samples(file, header.exif, header.exif.images[header.image])
    if header.format == "PGM":
        return arrays.pgm_samples(file)
    file.seek(0)
    data = file.read()
    if header.format == "HEIC":
        return heif.decode_heic(data, header)
    if header.format == "AVIF":
        return heif.decode_avif(data, header)
    if header.format == "WebP" and any(_ends_early(data, *each) for each in header.extents):
        raise FormatError(TRUNCATED)
    samples = decode_channels(data)
    if samples.shape[2] >= 3:
        samples = samples[..., [2, 1, 0, 3]] if samples.shape[2] == 4 else samples[..., ::-1]
    return samples, np.iinfo(samples.dtype).max


def _ends_early(webp: bytes, start: int, length: int) -> bool:
    """Whether zeros have replaced the end of a WebP's code, as after an interrupted copy.

    The code of a flat area may end in zeros too, but then the decoder needs them all.
    """
    if not webp.endswith(bytes(2 * _SPARE_ZEROS), start, start + length):
        return False
    name, shorter = webp[start - 8 : start - 4], webp[start : start + length - _SPARE_ZEROS]
    body = b"WEBP" + name + len(shorter).to_bytes(4, "little") + shorter + bytes(length % 2)
    with suppress(FormatError):
        decode_channels(b"RIFF" + len(body).to_bytes(4, "little") + body)
        return True
    return False


def _tiff_samples(file: BinaryIO, tiff: Tiff, image: Directory) -> tuple[np.ndarray, int]:
    samples = read_pixels(file, tiff.order, image)
    top = 1 if samples.dtype.kind == "f" else 2 ** image.integer(Tag.BitsPerSample, 1) - 1
    photometric = image.integer(Tag.PhotometricInterpretation, kinds.BLACK_IS_ZERO)
    if photometric == kinds.WHITE_IS_ZERO:
        return top - samples, top
    if photometric == kinds.PALETTE:
        palette = image.integers(Tag.ColorMap)
        if len(palette) != 3 * (top + 1) or samples.dtype.kind == "f":
            raise FormatError("its palette is damaged")
        colours = np.reshape(palette, (3, -1)).T.astype(np.uint16)
        if not (colours & 255).any():  # Some writers shift 8 bits up where they should scale them.
            colours |= colours >> 8
        return colours.take(samples[..., 0], axis=0, mode="clip"), 65535
    if photometric == kinds.CMYK:
        light = 1 - samples[..., :4] / np.float32(top)
        return np.rint((light[..., :3] * light[..., 3:]).clip(0, 1) * 65535).astype(
            np.uint16
        ), 65535
    return samples, top


def read_picture(path: str | os.PathLike[str]) -> Tensor:
    """One picture as upright linear sRGB, `(3, rows, columns)`."""
    path = Path(path)
    with reading(path), path.open("rb") as file:
        header = picture_header(file)
        if header is None:
            raise FormatError(f"it is not {PICTURE_FORMATS}")
        check_limits(path, 1, header.coded_size or header.size, header.samples)
        decoded = decode_picture_file(file, header, Overrides())
        planes = np.empty(decoded.shape, np.float32)
        decoded.fill(planes)
    if (matrix := decoded.metadata.colour_matrix) is not None:
        planes = np.tensordot(np.array(matrix, np.float32), planes, 1)
    image = torch.from_numpy(planes).expand(3, -1, -1)
    return orient(image, decoded.metadata.orientation).contiguous()
