"""What a merge remembers of its source file, so that the writers can pass it on."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.io.metadata.calibration import Matrix
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.opcodes import Opcode, enlarged
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import LONG, RATIONAL, Directory, Field

_CROP_PIXELS = (Tag.DefaultCropOrigin, Tag.DefaultCropSize)
_PIXELS_PER_LENGTH = (Tag.FocalPlaneXResolution, Tag.FocalPlaneYResolution)
_OF_THE_MOSAIC = (Tag.BayerGreenSplit, Tag.ChromaBlurRadius)


class Bare(NamedTuple):
    """What is known of a file that holds a sensor's numbers, but does not state their levels.

    Attributes:
        top: The highest value, where its format is no mere container of 16 or 32 bits.
        packed: It holds the four planes of a mosaic as channels.
        sky: It comes from a telescope, so its background is what should be grey.
    """

    top: float | None = None
    floating: bool = False
    packed: bool = False
    sky: bool = False


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What the writers need from the source file. It travels as `Metadata.tags["origin"]`.

    Attributes:
        black, white: Its mean levels, in sensor numbers.
        scale: Its `Metadata.scale`.
        inputs: Every file of the burst, which no output may replace.
        shadow_variance: In a bracket, the noise of its best frame in the picture's shadows.
        tags: DNG tags that stay true of the merge; its crops, as long as the metadata has theirs.
        calibration: DNG tags of colour, true as long as the metadata has `colour_matrix`.
        profiles: Its further camera profiles, which go with `calibration`.
        opcodes: What is left to do of opcode lists 2 and 3. Their gains are true as long as the
            metadata has `shading`.
    """

    shot: Shot = field(default_factory=Shot)
    black: float = 0.0
    white: float = 1.0
    bare: Bare | None = None
    scale: int | None = None
    inputs: tuple[Path, ...] = ()
    shadow_variance: float | None = None
    tags: Directory = field(default_factory=Directory)
    calibration: Directory = field(default_factory=Directory)
    profiles: tuple[bytes, ...] = ()
    colour_matrix: Matrix | None = None
    opcodes: tuple[list[Opcode], list[Opcode]] = field(default_factory=lambda: ([], []))
    shading: np.ndarray | None = None

    def without_location(self) -> "Origin":
        """XMP goes whole, since each maker and editor has its own names for places in it."""
        shot = replace(self.shot, gps=Directory())
        return replace(self, shot=shot, tags=self.tags.without([Tag.XMP]))

    def at_scale(self, scale: int) -> "Origin":
        """For a full-colour merge of the source: all that counts pixels counts the new ones."""
        factor = max(scale // (self.scale or 1), 1)
        tags = _multiplied(self.tags, _CROP_PIXELS, LONG, factor).without(_OF_THE_MOSAIC)
        exif = _multiplied(self.shot.exif, _PIXELS_PER_LENGTH, RATIONAL, factor)
        linear, demosaicked = ([enlarged(x, factor) for x in each] for each in self.opcodes)
        return replace(
            self,
            shot=replace(self.shot, exif=exif),
            scale=scale,
            tags=tags,
            opcodes=(linear, demosaicked),
            shading=None,
        )


def _multiplied(tags: Directory, codes: tuple[Tag, ...], kind: int, factor: int) -> Directory:
    values = {code: factor * tags.numbers(code) for code in codes if code in tags}
    sound = {code: x for code, x in values.items() if ((x >= 0) & (x < 2**31)).all()}
    return Directory(tags.without(codes) | {code: Field.of(kind, x) for code, x in sound.items()})


def origin_of(metadata: Metadata) -> Origin:
    origin: Origin = metadata.tags.get("origin") or Origin()
    if metadata.scale is None or metadata.scale == origin.scale:
        return origin
    return origin.at_scale(metadata.scale)
