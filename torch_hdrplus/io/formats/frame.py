"""One file as the readers see it: its header, its decoded samples, and their way into planes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import (
    BAYER_PATTERNS,
    MONOCHROME,
    QUAD_BAYER_PATTERNS,
    Pattern,
    period_of,
    plane_sites,
)
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.opcode_order import apply_opcode
from torch_hdrplus.io.metadata.opcodes import Opcode
from torch_hdrplus.io.metadata.tiff import Tiff
from torch_hdrplus.io.read_errors import FormatError
from torch_hdrplus.sensor.bracket import Exposure

# Samples converted at a time, so that the steps of the conversion meet in the cache.
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Header:
    """What a file says of one of its frames without being decoded.

    Attributes:
        format: "DNG", "raw" for a maker's own format, or a picture's, such as "JPEG".
        size: Rows and columns of the visible area, as stored.
        samples: Values per pixel: 1 for a mosaic or for grey.
        ours: This package wrote it as a result.
        image: Which of the file's images this frame is, as its reader counts them.
        tiff: The directories of a file of several frames, so that they are parsed only once.
        calibrates: "dark", "flat" or "bias", if it says that it is such a frame.
    """

    path: Path
    format: str
    size: tuple[int, int]
    samples: int
    shot: Shot
    ours: bool = False
    image: int = 0
    tiff: Tiff | None = field(default=None, repr=False)
    calibrates: str = ""

    @property
    def is_raw(self) -> bool:
        return self.format in ("DNG", "raw", "FITS")

    @property
    def camera(self) -> str:
        return self.shot.camera

    @property
    def exposure(self) -> Exposure:
        return self.shot.exposure


class Overrides(NamedTuple):
    """What the user knows better than the files.

    Attributes:
        order: In a file of four packed planes, the places of R, Gr, Gb and B, once they are known.
    """

    pattern: Pattern | None = None
    white_level: float | None = None
    black_level: float | None = None
    order: tuple[int, ...] = ()


@dataclass(kw_only=True)
class Decoded:
    """The visible samples of a file, and how they map to linear values from 0 to 1.

    Attributes:
        samples: `(rows, columns, S)`.
        table: `(S or 1, values)` linear value of each stored integer, looked up first.
        black: `(r, c, S)` black levels that repeat from the top left.
        row_black, column_black: What each row and column adds to them.
        white: `(S,)` the level that maps to `scale`, where black is highest. All of a sample's
            sites share that range, or they would differ in gain.
        opcodes: Applied last.
        notes: What had to be guessed, for a warning.
    """

    samples: np.ndarray
    metadata: Metadata
    black: np.ndarray
    white: np.ndarray
    scale: float = 1.0
    table: np.ndarray | None = None
    row_black: np.ndarray | None = None
    column_black: np.ndarray | None = None
    opcodes: list[Opcode] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int, int]:
        """`(C, H, W)` of its planes."""
        rows, columns, count = self.samples.shape
        down, across = period_of(self.metadata.pattern)
        return count * down * across, -(-rows // down), -(-columns // across)

    def fill(self, planes: np.ndarray) -> None:
        """Write the linear values into float32 `(C, H, W)`, as `mosaic.pack` would lay them out."""
        rows, columns, count = self.samples.shape
        pattern = self.metadata.pattern
        down, across = period_of(pattern)
        if rows < down or columns < across:
            raise FormatError("it is smaller than one period of its colour filter")
        sites = plane_sites(pattern) if pattern else [(0, 0)]
        places = [(y, x, sample) for y, x in sites for sample in range(count)]
        whole = self._with_opcodes() if self.opcodes else None
        for plane, (y, x, sample) in zip(planes, places, strict=True):
            height, width = len(range(y, rows, down)), len(range(x, columns, across))
            if whole is None:
                self._linearise(plane[:height, :width], (y, x, sample), (down, across))
            else:
                plane[:height, :width] = whole[y::down, x::across, sample]
            plane[height:, :width] = plane[height - 1, :width]
            plane[:, width:] = plane[:, width - 1 : width]
        if whole is not None or self.samples.dtype.kind == "f":
            for plane in planes:
                if not -1e12 < plane.min() <= plane.max() < 1e12:
                    raise FormatError("it is damaged: some of its pixels are NaN or infinite")

    def _with_opcodes(self) -> np.ndarray:
        whole = np.empty(self.samples.shape, np.float32)
        for sample in range(len(self.white)):
            self._linearise(whole[..., sample], (0, 0, sample), (1, 1))
        with np.errstate(all="ignore"):
            for opcode in self.opcodes:
                apply_opcode(opcode, whole, 1.0, clipped=self.samples.dtype.kind != "f")
        return whole

    def _linearise(self, out: np.ndarray, site: tuple[int, ...], step: tuple[int, int]) -> None:
        (y, x, sample), (down, across) = site, step
        source = self.samples[y::down, x::across, sample]
        height, width = out.shape
        ys, xs = y + down * np.arange(height), x + across * np.arange(width)
        # One line of levels for each row of the repeating pattern.
        levels = self.black[:, xs % self.black.shape[1], sample].astype(np.float32)
        if self.column_black is not None:
            levels += self.column_black[xs]
        which = ys % len(levels)
        uniform = self.row_black is None and np.ptp(levels[which[: len(levels)]]) == 0
        span = np.float32(self.white[sample]) - np.float32(self._highest_black(sample))
        block = max(1, _BLOCK // width)
        for start in range(0, height, block):
            rows = slice(start, start + block)
            black = levels[which[0], 0] if uniform else levels[which[rows]]
            if self.row_black is not None:
                black = black + self.row_black[ys[rows], None].astype(np.float32)
            part = out[rows]
            with np.errstate(all="ignore"):
                if self.table is None:
                    part[:] = source[rows]
                else:
                    part[:] = self.table[sample % len(self.table)].take(source[rows], mode="clip")
                part -= black
                # Dividing, unlike multiplying by the reciprocal, takes white to exactly 1.
                part /= span / np.float32(self.scale)

    def _highest_black(self, sample: int) -> float:
        levels = self.black[..., sample]
        for axis, deltas in enumerate((self.row_black, self.column_black)):
            if deltas is not None:
                period = levels.shape[axis]
                phases = [deltas[at::period].max(initial=-np.inf) for at in range(period)]
                levels = levels + np.expand_dims(phases, 1 - axis)
        return float(levels.max())


def shortest_pattern(letters: np.ndarray) -> Pattern:
    """One period of an array of colour letters that itself repeats."""
    for axis in range(2):
        length = letters.shape[axis]
        period = next(
            step
            for step in range(1, length + 1)
            if length % step == 0 and (letters == np.roll(letters, step, axis)).all()
        )
        letters = letters.take(range(period), axis)
    return tuple("".join(row) for row in letters)


def overridden_pattern(pattern: Pattern | None, overrides: Overrides) -> Pattern | None:
    if overrides.pattern == MONOCHROME:
        if pattern is not None:
            raise FormatError("the pattern MONO was given, but it has a colour filter")
        return None
    if overrides.pattern and pattern not in BAYER_PATTERNS + QUAD_BAYER_PATTERNS:
        raise FormatError("a Bayer pattern was given, but it is not from a Bayer sensor")
    return overrides.pattern or pattern


def checked_white(white: np.ndarray, highest_black: float, overrides: Overrides) -> np.ndarray:
    """The white level of each sample: the user's, else the file's."""
    if overrides.white_level is not None:
        white = np.full_like(white, overrides.white_level, dtype=np.float64)
    margin = 1e-6 * max(abs(highest_black), 1)
    if not (white.min() > highest_black + margin and white.max() < 1e12 and highest_black > -1e12):
        raise FormatError(
            f"the white level {white.min():g} is not above its black level {highest_black:g}"
        )
    return white
