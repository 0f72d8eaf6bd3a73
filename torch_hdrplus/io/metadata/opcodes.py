"""DNG opcode lists: parsing, writing, and the opcodes that change single samples.

A list is big-endian in any file. Lists 1, 2 and 3 apply to the stored samples, to the linear ones,
and after demosaicking.
"""

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from torch_hdrplus.io.read_errors import FormatError

FIX_VIGNETTE, FIX_CONSTANT, FIX_LIST, MAP_TABLE, MAP_POLYNOMIAL, GAIN_MAP = 3, 4, 5, 7, 8, 9
TRIM_BOUNDS = 6
DELTA_PER_ROW, DELTA_PER_COLUMN, SCALE_PER_ROW, SCALE_PER_COLUMN = 10, 11, 12, 13

SAMPLE_OPCODES = (
    MAP_TABLE, MAP_POLYNOMIAL, DELTA_PER_ROW, DELTA_PER_COLUMN, SCALE_PER_ROW, SCALE_PER_COLUMN
)  # fmt: skip
REPAIR_OPCODES = (FIX_CONSTANT, FIX_LIST)
SHADING_OPCODES = (FIX_VIGNETTE, GAIN_MAP)

_DAMAGED = "one of its opcode lists is damaged"
_MAX_OPCODES = 1024
_DNG_1_3 = 0x01030000
OPTIONAL = 1


class Area(NamedTuple):
    """The samples that an opcode changes."""

    top: int
    left: int
    bottom: int
    right: int
    plane: int
    planes: int
    row_pitch: int
    column_pitch: int

    def of(self, image: np.ndarray) -> np.ndarray:
        """A view of them in `(rows, columns, samples)`."""
        return image[
            self.top : self.bottom : self.row_pitch,
            self.left : self.right : self.column_pitch,
            self.plane : self.plane + self.planes,
        ]


AREA_BYTES = 32


class Opcode(NamedTuple):
    id: int
    data: bytes
    version: int = _DNG_1_3
    flags: int = OPTIONAL

    def unpack(self, layout: str, offset: int = 0) -> tuple[Any, ...]:
        try:
            return struct.unpack_from(">" + layout, self.data, offset)
        except struct.error as error:
            raise FormatError(_DAMAGED) from error

    def array(self, dtype: str, count: int, offset: int) -> np.ndarray:
        if offset + count * np.dtype(dtype).itemsize > len(self.data):
            raise FormatError(_DAMAGED)
        values = np.frombuffer(self.data, ">" + dtype, count, offset)
        if not np.isfinite(values).all():
            raise FormatError(_DAMAGED)
        return values.astype(dtype)

    def area(self, rows: int, columns: int) -> Area:
        """Its area in an image of this size. An empty one stands for the whole image."""
        area = Area(*self.unpack("8I"))
        if not (area.row_pitch and area.column_pitch and area.planes):
            raise FormatError(_DAMAGED)
        if area.top >= area.bottom or area.left >= area.right:
            return area._replace(top=0, left=0, bottom=rows, right=columns)
        return area


def parse_opcodes(data: bytes) -> list[Opcode]:
    if not data:
        return []
    whole, opcodes, offset = Opcode(0, data), [], 4
    (count,) = whole.unpack("I")
    if count > _MAX_OPCODES:
        raise FormatError(_DAMAGED)
    for _ in range(count):
        id, version, flags, size = whole.unpack("4I", offset)
        offset += 16 + size
        if offset > len(data):
            raise FormatError(_DAMAGED)
        opcodes.append(Opcode(id, data[offset - size : offset], version, flags))
    return opcodes


def opcode_bytes(opcodes: Iterable[Opcode]) -> bytes:
    parts = [
        struct.pack(">4I", opcode.id, opcode.version, opcode.flags, len(opcode.data)) + opcode.data
        for opcode in opcodes
    ]
    return struct.pack(">I", len(parts)) + b"".join(parts)


def enlarged(opcode: Opcode, factor: int) -> Opcode:
    """The same for an image with `factor` times the rows and columns.

    Warps and vignettes need no change, since their coordinates run from 0 to 1.
    """
    if opcode.id not in (TRIM_BOUNDS, *SAMPLE_OPCODES) or len(opcode.data) < 16:
        return opcode
    bounds = (min(factor * bound, 2**32 - 1) for bound in opcode.unpack("4I"))
    rest = opcode.data[16:]
    if opcode.id >= DELTA_PER_ROW and len(opcode.data) > AREA_BYTES + 4:
        count = (len(opcode.data) - AREA_BYTES - 4) // 4
        lines = np.frombuffer(opcode.data, ">f4", count, AREA_BYTES + 4).repeat(factor)
        rest = rest[:16] + struct.pack(">I", len(lines)) + lines.tobytes()
    return opcode._replace(data=struct.pack(">4I", *bounds) + rest)


def apply_to_samples(opcode: Opcode, image: np.ndarray, full_scale: float) -> None:
    """Apply one of `SAMPLE_OPCODES` to float `(rows, columns, samples)`, in place.

    `full_scale` is 65535 for the stored integers of list 1, and 1 for list 2.
    """
    view = opcode.area(*image.shape[:2]).of(image)
    (count,) = opcode.unpack("I", AREA_BYTES)
    start = AREA_BYTES + 4
    if opcode.id == MAP_POLYNOMIAL:
        if count > 8:
            raise FormatError(_DAMAGED)
        total = np.zeros_like(view)
        for coefficient in opcode.array("f8", count + 1, start)[::-1]:
            total *= view
            total += coefficient
        view[:] = total
    elif opcode.id == MAP_TABLE:
        if not count:
            raise FormatError(_DAMAGED)
        table = opcode.array("u2", count, start) * np.float32(full_scale / 65535)
        index = np.nan_to_num(view * (65535 / full_scale)).clip(0, count - 1)
        view[:] = table[np.rint(index).astype(np.int32)]
    else:
        per_row = opcode.id in (DELTA_PER_ROW, SCALE_PER_ROW)
        lines = view if per_row else view.swapaxes(0, 1)
        if count < len(lines):
            raise FormatError(_DAMAGED)
        values = opcode.array("f4", len(lines), start)[:, None, None]
        if opcode.id in (DELTA_PER_ROW, DELTA_PER_COLUMN):
            lines += values
        else:
            lines *= values


def repair_pixels(opcode: Opcode, mosaic: np.ndarray, period: tuple[int, int]) -> None:
    """Fill in the pixels that one of `REPAIR_OPCODES` marks."""
    if opcode.id == FIX_CONSTANT:
        bad = mosaic == opcode.unpack("I")[0]
    else:
        _, point_count, box_count = opcode.unpack("3I")
        points = opcode.array("u4", 2 * point_count, 12).reshape(-1, 2)
        boxes = opcode.array("u4", 4 * box_count, 12 + 8 * point_count).reshape(-1, 4)
        bad = np.zeros(mosaic.shape, bool)
        bad[tuple(points[(points < mosaic.shape).all(1)].T)] = True
        for top, left, bottom, right in boxes.tolist():
            bad[top:bottom, left:right] = True
    fill_in(mosaic, bad, period)


def fill_in(mosaic: np.ndarray, bad: np.ndarray, period: tuple[int, int]) -> None:
    """Replace the `bad` pixels by the mean of their good neighbours, in place.

    The neighbours are one period away, so they have the same colour.
    """
    rows, columns = np.divmod(np.flatnonzero(bad), mosaic.shape[1])
    total, count = np.zeros((2, len(rows)), np.float32)
    for dy, dx in ((-period[0], 0), (period[0], 0), (0, -period[1]), (0, period[1])):
        y, x = rows + dy, columns + dx
        inside = (y >= 0) & (y < mosaic.shape[0]) & (x >= 0) & (x < mosaic.shape[1])
        # Outside the image, look at the bad pixel itself, which does not count.
        y, x = np.where(inside, y, rows), np.where(inside, x, columns)
        total += np.where(bad[y, x], 0, mosaic[y, x])
        count += ~bad[y, x]
    known = count > 0
    means = total[known] / count[known]
    mosaic[rows[known], columns[known]] = means if mosaic.dtype.kind == "f" else np.rint(means)
