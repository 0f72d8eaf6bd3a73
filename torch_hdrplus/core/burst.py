"""A burst in memory, and what is known about the camera that took it.

Shape letters, used throughout the package: N frames, C planes, H x W pixels of a plane,
Ty x Tx tiles. Frames are linear, with black at 0 and white at 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.mosaic import RGGB, Pattern, plane_colours

# A result can be merged again, and the scales then multiply.
MAX_SCALE = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Metadata:
    """What turns planes into a picture or a DNG. The defaults describe an ideal RGGB sensor.

    Attributes:
        pattern: One period of the colour filter at the top left of the visible area, row by
            row, such as `("GR", "BG")`. None if the planes are full-size channels.
        colours: The camera's distinct colours, one letter each. It orders `white_balance`, the
            columns of `colour_matrix`, and the planes when there is no pattern. "L" is monochrome.
        size: Rows and columns of the visible area, if it is not a whole number of periods.
        saturation: The level at which the sensor clips, in the units of the frames.
        white_balance: One gain per colour. None if unknown, and finishing then estimates it.
        colour_matrix: Three rows, from white-balanced camera colours to linear sRGB. None if the
            camera's colours are taken as sRGB.
        shading: `(C, h, w)` lens-shading gains. Its corner samples lie on the planes' corners.
        crop: Top, left, rows and columns of the picture within the visible area.
        orientation: The TIFF orientation, 1 to 8, that turns the cropped picture upright.
        developed: The frames were finished pictures (JPEG, PNG), so they have a look already.
        brightening: The gain that tone mapping adds. A bracket of finished pictures is merged at
            its shortest exposure, and this brings it to the middle one.
        noise: `(C, 2)` shot and read noise of the reference frame.
        frame_count: How many such frames the planes are worth once merged.
        scale: If the planes come from `super_resolve`, their pixels to one of the sensor along each
            side. The Finisher's radii follow it. `at_scale` sets it.
        tags: Facts of the source file that only the readers and writers interpret.
    """

    pattern: Pattern | None = RGGB
    colours: str = "RGB"
    size: tuple[int, int] | None = None
    saturation: float = 1.0
    white_balance: tuple[float, ...] | None = None
    colour_matrix: tuple[tuple[float, ...], ...] | None = None
    shading: Tensor | None = None
    crop: tuple[int, int, int, int] | None = None
    orientation: int = 1
    developed: bool = False
    brightening: float = 1.0
    noise: Tensor | None = None
    frame_count: float = 1
    scale: int | None = None
    tags: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def at_scale(self, scale: int) -> "Metadata":
        """The metadata of what `super_resolve` makes of this burst, for the Finisher and writers.

        Examples:
            >>> Metadata(crop=(4, 6, 100, 200)).at_scale(2).crop
            (8, 12, 200, 400)
        """
        letters = colours_of_planes(self)

        def by_colour(values: Tensor | None, dim: int) -> Tensor | None:
            """The mean of each colour's planes, unless one value serves them all."""
            if values is None or self.pattern is None:
                return values
            values = torch.as_tensor(values)
            if values.dim() < -dim or values.shape[dim] != len(letters):
                return values
            pairs = list(zip(values.unbind(dim), letters, strict=True))
            groups = ([x for x, letter in pairs if letter == each] for each in self.colours)
            return torch.stack([torch.stack(group).mean(0) for group in groups], dim)

        # A cut last period was filled in, so the picture may be a pixel larger than the sensor.
        crop = self.crop or (self.size and (0, 0, *self.size))
        return replace(
            self,
            pattern=None,
            size=None,
            crop=crop and Box(*crop).in_pixels(scale, scale)[:],
            shading=by_colour(self.shading, -3),
            noise=by_colour(self.noise, -2),
            scale=scale * (self.scale or 1),
        )


class Bracket(NamedTuple):
    """How frames of mixed exposures differ after they were scaled to the reference's.

    Each field is `(..., N)`, and 1 for a frame exposed like the reference. A frame exposed four
    times as long at the same ISO has white 1/4, shot 1/4 and read 1/16.

    Attributes:
        white: The level at which the frame clips.
        shot: Its shot noise over the reference's.
        read: Its read noise over the reference's.
    """

    white: Tensor
    shot: Tensor
    read: Tensor


@dataclass(frozen=True, eq=False, kw_only=True)
class Burst:
    """The frames of one shot, as `read_burst` returns them.

    Attributes:
        frames: `(N, C, H, W)` float32, all scaled to the reference's exposure.
        noise: `(C, 2)` shot and read noise of the reference: variance = shot * x + read.
        reference: Index of the frame that the others are merged into.
        metadata: The reference frame's.
        bracket: None unless the exposures differ.
        noise_source: "given", "profile", "estimated", "iso" or "default".
        paths: The file of each frame.
        darks: The file of each dark frame that was subtracted.
        repairs: The faults that were found and repaired, in words.
    """

    frames: Tensor
    noise: Tensor
    reference: int = 0
    metadata: Metadata = field(default_factory=Metadata)
    bracket: Bracket | None = None
    noise_source: str = "given"
    paths: tuple[Path, ...] = ()
    darks: tuple[Path, ...] = ()
    repairs: tuple[str, ...] = ()


def colours_of_planes(metadata: Metadata) -> str:
    """The colour of each plane, one letter each."""
    return plane_colours(metadata.pattern) if metadata.pattern else metadata.colours


def has_sound_scale(metadata: Metadata) -> bool:
    scale = metadata.scale
    return scale is None or (type(scale) is int and 0 < scale <= MAX_SCALE and not metadata.pattern)
