"""Files that hold an array and nothing else: NumPy's `.npy`, and PGM."""

import math
import os
import re
from tokenize import TokenError
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from torch_hdrplus.io.formats.picture_headers import SEVERAL_PICTURES, PictureHeader
from torch_hdrplus.io.read_errors import TRUNCATED, FormatError

NPY_START = npy.MAGIC_PREFIX
PGM_START = re.compile(rb"P[25][\s#]")

# The kind, the width, the height and the value of white, between spaces and comments.
_PGM_HEADER = re.compile(rb"P([25])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})" * 3 + rb"\s")
_LONGEST_PGM_HEADER = 1 << 16
# A number of a PGM in text, with the space around it, never needs more bytes than this.
_LONGEST_NUMBER = 16


class _Pgm(NamedTuple):
    binary: bool
    size: tuple[int, int]
    top: int
    start: int

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(">u2" if self.top > 255 else "u1")


def npy_size(file: BinaryIO) -> tuple[int, int]:
    """Rows and columns of the mosaic that the array holds, or that its four planes are of."""
    sides = _frame_shape(_npy_header(file)[0])
    if len(sides) == 2:
        return sides[0], sides[1]
    rows, columns = sides[:2] if sides[2] == 4 else sides[1:]
    return 2 * rows, 2 * columns


def npy_samples(file: BinaryIO) -> np.ndarray:
    """`(rows, columns, 1 or 4)`. Only numbers are read, so no pickle is ever loaded."""
    shape, fortran, dtype = _npy_header(file)
    values = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype)
    array = np.atleast_3d(values.reshape(_frame_shape(shape), order="F" if fortran else "C"))
    return array if array.shape[2] in (1, 4) else np.moveaxis(array, 0, -1)


def _npy_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """It leaves the file at the array's first value."""
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    try:
        old = npy.read_magic(file) == (1, 0)
        header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    except (ValueError, SyntaxError, TokenError, TypeError, RecursionError) as error:
        raise FormatError("it is truncated or damaged: its header cannot be read") from error
    shape, _, dtype = header
    if dtype.kind not in "uif":
        raise FormatError(f"its values are of the type {dtype}, and not integers or floats")
    if file.tell() + math.prod(_frame_shape(shape)) * dtype.itemsize > end:
        raise FormatError(TRUNCATED)
    return header


def _frame_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    sides = tuple(side for side in shape if side != 1)
    packed = len(sides) == 3 and 4 in (sides[0], sides[2])
    if not (len(sides) == 2 or packed) or min(sides) < 1:
        raise FormatError(
            f"its shape is {shape}, but a frame is (rows, columns), or four planes as "
            "(4, H, W) or (H, W, 4); save each frame to a file of its own"
        )
    return sides


def pgm_header(file: BinaryIO) -> PictureHeader:
    pgm = _pgm_header(file)
    header = PictureHeader("PGM", pgm.size, samples=1)
    if pgm.binary:
        end = pgm.start + math.prod(pgm.size) * pgm.dtype.itemsize
        header.whole = end <= file.seek(0, os.SEEK_END)
        file.seek(end)
        header.notes += [SEVERAL_PICTURES] * bool(PGM_START.match(file.read(16).lstrip()))
    return header


def pgm_samples(file: BinaryIO) -> tuple[np.ndarray, int]:
    """`(rows, columns, 1)`, and the value of white."""
    pgm = _pgm_header(file)
    count = math.prod(pgm.size)
    file.seek(pgm.start)
    if pgm.binary:
        data = file.read(count * pgm.dtype.itemsize)
        values = np.frombuffer(data, pgm.dtype, len(data) // pgm.dtype.itemsize)
    else:
        text = re.sub(rb"#[^\r\n]*", b"", file.read(count * _LONGEST_NUMBER))
        # A last number with no space after it may have been cut.
        if not text[-1:].isspace() or re.search(rb"[^\d\s]|\d{6}", text):
            raise FormatError(TRUNCATED)
        values = np.fromstring(text, np.uint32, sep=" ")
    if len(values) != count:
        raise FormatError(TRUNCATED)
    if values.max() > pgm.top:
        raise FormatError(f"it is damaged: some of its values pass its stated white, {pgm.top}")
    return values.astype(np.uint16).reshape(*pgm.size, 1), pgm.top


def _pgm_header(file: BinaryIO) -> _Pgm:
    file.seek(0)
    match = _PGM_HEADER.match(file.read(_LONGEST_PGM_HEADER))
    if match is None or not 0 < int(match[4]) <= 65535:
        raise FormatError("it is truncated or damaged: its header cannot be read")
    kind, columns, rows, top = map(int, match.groups())
    return _Pgm(kind == 5, (rows, columns), top, match.end())
