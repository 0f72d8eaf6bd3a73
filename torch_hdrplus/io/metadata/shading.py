"""Lens shading: DNG's GainMap and FixVignetteRadial opcodes to `Metadata.shading`, and back."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.mosaic import plane_sites
from torch_hdrplus.io.metadata.opcodes import AREA_BYTES, GAIN_MAP, SHADING_OPCODES, Area, Opcode
from torch_hdrplus.io.read_errors import FormatError

MAX_GAIN = 100.0
# Samples a side, for gains that are not already a grid from corner to corner.
_RESAMPLED = 65
_GRID = "2I4dI"
_DAMAGED = "its lens-shading opcode is damaged"


class _GainMap(NamedTuple):
    area: Area
    spacing: tuple[float, float]
    origin: tuple[float, float]
    gains: np.ndarray  # (h, w, planes)

    @classmethod
    def parse(cls, opcode: Opcode, size: tuple[int, int]) -> "_GainMap":
        height, width, *place, planes = opcode.unpack(_GRID, AREA_BYTES)
        start = AREA_BYTES + struct.calcsize(">" + _GRID)
        gains = opcode.array("f4", height * width * planes, start)
        # The spacing of a single point is unused, and writers leave anything in it.
        spacing = (place[0] if height > 1 else 1.0, place[1] if width > 1 else 1.0)
        if not (gains.size and all(1e-9 < step < 1e9 for step in spacing)):
            raise FormatError(_DAMAGED)
        if not all(abs(offset) < 1e9 for offset in place[2:]):
            raise FormatError(_DAMAGED)
        shaped = gains.reshape(height, width, planes)
        return cls(opcode.area(*size), spacing, (place[2], place[3]), shaped)

    def own_grid(self, size: tuple[int, int]) -> tuple[int, int] | None:
        """The grid from corner to corner on which its points lie, if it covers the image."""
        steps, area = 1 / np.array(self.spacing), self.area
        fits = (
            np.allclose([*self.origin, *(steps - steps.round())], 0, atol=1e-4)
            and (steps < 2 * np.array(self.gains.shape[:2])).all()
            and area.top < area.row_pitch
            and area.left < area.column_pitch
            and area.bottom + area.row_pitch > size[0]
            and area.right + area.column_pitch > size[1]
        )
        return (round(steps[0]) + 1, round(steps[1]) + 1) if fits else None

    def at(self, plane: int, places: Sequence[np.ndarray]) -> np.ndarray:
        """Its gains at these rows and columns, which run from 0 to 1 across the image."""
        gains = self.gains[..., min(plane - self.area.plane, self.gains.shape[2] - 1)]
        for axis, at in enumerate(places):
            points = self.origin[axis] + self.spacing[axis] * np.arange(gains.shape[axis])
            index = np.interp(at, points, np.arange(len(points)))
            low = index.astype(int)
            lines = np.moveaxis(gains, axis, 0)
            share = (index - low)[:, None]
            lines = lines[low] * (1 - share) + lines[np.minimum(low + 1, len(lines) - 1)] * share
            gains = np.moveaxis(lines, 0, axis)
        return gains

    def sample(self, plane: int, grid: tuple[int, int], size: tuple[int, int]) -> np.ndarray:
        """Its gains on a grid from corner to corner, and 1 outside its area."""
        places, inside = [np.linspace(0, 1, points) for points in grid], []
        for axis, at in enumerate(places):
            first, end, pitch = self.area[axis], self.area[2 + axis], self.area[6 + axis]
            inside.append((at * size[axis] > first - pitch) & (at * size[axis] <= end + pitch))
        return np.where(np.outer(*inside), self.at(plane, places), 1)

    def covers(self, site: tuple[int, int] | None, plane: int) -> bool:
        area = self.area
        on_site = site is None or not (
            (site[0] - area.top) % area.row_pitch or (site[1] - area.left) % area.column_pitch
        )
        return on_site and area.plane <= plane < area.plane + area.planes


def shading_from_opcodes(
    linear: list[Opcode], demosaicked: list[Opcode], metadata: Metadata, size: tuple[int, int]
) -> np.ndarray | None:
    """`(C, h, w)`: the product of the gains in opcode lists 2 and 3, or None if there are none."""
    pattern, colours = metadata.pattern, metadata.colours
    by_colour = [(None, colours.index(each)) for each in colours_of_planes(metadata)]
    by_site = [(site, 0) for site in plane_sites(pattern)] if pattern else by_colour
    maps = [
        (_GainMap.parse(opcode, size), places)
        for opcodes, places in ((linear, by_site), (demosaicked, by_colour))
        for opcode in opcodes
        if opcode.id == GAIN_MAP
    ]
    shading_opcodes = [each for each in linear + demosaicked if each.id in SHADING_OPCODES]
    if not shading_opcodes:
        return None
    radial = [opcode for opcode in shading_opcodes if opcode.id != GAIN_MAP]
    grids = {gain_map.own_grid(size) for gain_map, _ in maps}
    grid = grids.pop() if len(grids) == 1 and not radial else None
    if grid is None:
        finest = np.max([(0, 0), *(gain_map.gains.shape[:2] for gain_map, _ in maps)], 0)
        rows, columns = np.clip(4 * finest, _RESAMPLED, 4 * _RESAMPLED).tolist()
        grid = (rows, columns)
    shading = np.ones((len(by_colour), *grid))
    with np.errstate(all="ignore"):
        for gain_map, places in maps:
            for gains, (site, plane) in zip(shading, places, strict=True):
                if gain_map.covers(site, plane):
                    gains *= gain_map.sample(plane, grid, size)
        for opcode in radial:
            shading *= _radial_gains(opcode, grid, size)
        stored = shading.astype(np.float32)
    if not ((stored > 0) & (stored <= MAX_GAIN)).all():
        raise FormatError(_DAMAGED)
    return stored


def apply_gains(opcode: Opcode, image: np.ndarray) -> None:
    """Apply one of `SHADING_OPCODES` to float `(rows, columns, samples)`, in place."""
    size = (image.shape[0], image.shape[1])
    if opcode.id != GAIN_MAP:
        image *= _radial_gains(opcode, size, size)[..., None]
        return
    gain_map = _GainMap.parse(opcode, size)
    area = gain_map.area
    centres = [
        (np.arange(side)[area[axis] : area[2 + axis] : area[6 + axis]] + 0.5) / side
        for axis, side in enumerate(size)
    ]
    for index, plane in enumerate(area.of(image).transpose(2, 0, 1)):
        plane *= gain_map.at(area.plane + index, centres)


def regrouped(values: np.ndarray, old: Metadata, new: Metadata) -> np.ndarray:
    """What each of `old`'s planes has, for the planes of another pattern of the same colours."""
    before, after = colours_of_planes(old), colours_of_planes(new)
    if before == after:
        return values
    return np.stack([values[[each == colour for each in before]].mean(0) for colour in after])


def _radial_gains(opcode: Opcode, grid: tuple[int, int], size: tuple[int, int]) -> np.ndarray:
    """1 + k0 r^2 + ... + k4 r^10, where r is 1 at the corner farthest from the centre."""
    *terms, centre_x, centre_y = opcode.array("f8", 7, 0)
    y = (np.linspace(0, 1, grid[0]) - centre_y) * size[0]
    x = (np.linspace(0, 1, grid[1]) - centre_x) * size[1]
    squared = y[:, None] ** 2 + x**2
    return np.polyval([*terms[::-1], 1], squared / squared.max())


def gain_map_opcodes(
    shading: np.ndarray, metadata: Metadata, size: tuple[int, int]
) -> list[Opcode]:
    """One GainMap of list 2 for each plane of `(C, h, w)` gains."""
    pattern = metadata.pattern
    if pattern:
        pitch = (len(pattern), len(pattern[0]))
        # In raster order, which some raw developers take for granted.
        places = sorted((site, index) for index, site in enumerate(plane_sites(pattern)))
        areas = {index: Area(*site, *size, 0, 1, *pitch) for site, index in places}
    else:
        areas = {index: Area(0, 0, *size, index, 1, 1, 1) for index in range(len(shading))}
    height, width = shading.shape[1:]
    spacing = (1 / max(height - 1, 1), 1 / max(width - 1, 1))
    grid = struct.pack(">" + _GRID, height, width, *spacing, 0, 0, 1)
    return [
        Opcode(GAIN_MAP, struct.pack(">8I", *area) + grid + shading[index].astype(">f4").tobytes())
        for index, area in areas.items()
    ]
