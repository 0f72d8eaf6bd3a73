"""What a merge remembers of its source file, so that the writers can pass it on."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.io.metadata.calibration import Matrix
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.opcodes import Opcode
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What the writers need from the source file. It travels as `Metadata.tags["origin"]`.

    Attributes:
        black, white: Its mean levels, in sensor numbers.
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


def origin_of(metadata: Metadata) -> Origin:
    return metadata.tags.get("origin") or Origin()
