"""What finishing needs to know of the whole picture, found on a small copy of it."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.errors import warn
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.mosaic import join_planes, period_of, split_planes
from torch_hdrplus.finishing.operands import Camera, Operands
from torch_hdrplus.finishing.overview import Overview
from torch_hdrplus.finishing.settings import Values
from torch_hdrplus.finishing.stages.auto_gain import automatic_gain
from torch_hdrplus.finishing.stages.black_level import subtract_black
from torch_hdrplus.finishing.stages.colour_matrix import compress_gamut, correct_colour
from torch_hdrplus.finishing.stages.dehaze import haze_level
from torch_hdrplus.finishing.stages.highlights import clipping_level
from torch_hdrplus.finishing.stages.hot_pixels import remove_hot_pixels
from torch_hdrplus.finishing.stages.lens_shading import shading_gains
from torch_hdrplus.finishing.stages.scenes import Exposures, blend, suit_scene
from torch_hdrplus.finishing.stages.tone_map import (
    brightest_of,
    exposure_gains,
    fusion_maps,
    tone_gain,
)
from torch_hdrplus.finishing.stages.white_balance import clip_balanced, estimate_white_balance
from torch_hdrplus.finishing.stencils import centre, steps_of
from torch_hdrplus.finishing.tiling import cut_mirrored, picture_area


def clean_planes(
    planes: Tensor, box: Box, metadata: Metadata, values: Values, shot: Tensor, read: Tensor
) -> Tensor:
    """`box` of the planes after the black level and hot-pixel stages."""
    pattern, hot = metadata.pattern, values.get("hot_pixels")
    rows, columns = period_of(pattern)
    step = (max(rows, 2), max(columns, 2))
    margins = (0, 0) if hot is None else (-(-(step[0] + 1) // rows), -(-(step[1] + 1) // columns))
    planes = cut_mirrored(planes, pattern, box.grown(*margins))
    if "black_level" in values:
        planes = subtract_black(planes, values["black_level"]["offset"])
    if hot is None:
        return planes
    mosaic = planes if pattern is None else join_planes(planes, pattern).unsqueeze(-3)
    mosaic = remove_hot_pixels(mosaic, step, shot, read, hot["threshold"], hot["spread"])
    mosaic = centre(mosaic, box.rows * rows, box.columns * columns)
    return mosaic if pattern is None else split_planes(mosaic.squeeze(-3), pattern)


class Metering:
    """The gains, levels and smooth maps that every tile of one picture shares.

    Attributes:
        metadata: Of any item. Only its layout is read; the numbers come from the operands.
        scale: Pixels to one of the sensor, along each side.
        shot, read: `(..., 1, 1, 1)` noise that is left in the planes.
        shading: `(..., C, h, w)` lens-shading gains, or None.
        clipping: `(..., 1, 1, 1)` the level at which the planes clip, or None.
        gains: `(..., C, 1, 1)` white balance, scaled so that clipped pixels reach 1.
        floor: `(..., 1, 1, 1)` how far below 0 the noise of the balanced planes reaches.
        matrix: `(..., 3, K)`, to linear sRGB.
        short, long: `(..., 1, 1, 1)` gains of the synthetic exposures; None for no gain.
        maps: `fusion_maps` on the cells in `cells`, or None.
        haze: `(..., 1, 1, 1)` level for `dehaze`, or None.
    """

    def __init__(self, overview: Overview, metadata: Metadata, operands: Operands) -> None:
        values, camera, self.tables = operands
        self.metadata, self.values, self.size = metadata, values, overview.size
        self.scale = metadata.scale or 1
        rows, columns = period_of(metadata.pattern)
        self.cell = (overview.block[0] * rows, overview.block[1] * columns)
        self.cells = picture_area(overview.size, metadata).in_units(*self.cell)
        letters = colours_of_planes(metadata)
        self._colour_of_plane = [metadata.colours.index(letter) for letter in letters]
        self.luma_weights = [letters.count(letter) / len(letters) for letter in metadata.colours]

        small = overview.planes
        self.shot, self.read = camera.noise[..., None, None, None, :].unbind(-1)
        count = max(overview.block[0] * overview.block[1] // self.scale**2, 1)
        small = clean_planes(
            small, self.cells, metadata, values, self.shot / count, self.read / count
        )

        self.shading = None
        shaded = small
        if camera.shading is not None:
            self.shading = camera.shading.clamp(min=1e-3) ** values["lens_shading"]["strength"]
            y, x = steps_of(self.cells)
            y, x = y.in_cells(1 / overview.block[0]), x.in_cells(1 / overview.block[1])
            shaded = small * shading_gains(self.shading, self.size, y, x)

        self.clipping: Tensor | None = None
        self.gains = self._balance(camera, self._by_colour(small), self._by_colour(shaded))
        self.floor = 0.003 + 6 * (self.read + 1e-12).sqrt() * self.gains.amax(-3, keepdim=True)
        self.matrix = self._colour_matrix(camera.matrix)
        balanced = self.clipped(shaded * self.gains)
        self._meter(self.in_srgb(self._by_colour(balanced)), count, camera.brightening)

    @property
    def compresses(self) -> bool:
        """Whether the gamut is compressed. A finished picture has been fitted to one already."""
        return "compress" in self.values.get("colour_matrix", {}) and not self.metadata.developed

    def clipped(self, planes: Tensor) -> Tensor:
        """White-balanced planes after the stage `highlights`."""
        letters = colours_of_planes(self.metadata) if self.compresses else ""
        greens = [at for at, letter in enumerate(letters) if letter == "G"]
        return clip_balanced(planes, greens) if "highlights" in self.values else planes

    def in_srgb(self, image: Tensor) -> Tensor:
        """White-balanced camera colours as linear sRGB, with none below 0."""
        colour = correct_colour(image, self.matrix).relu_()
        return compress_gamut(colour, image) if self.compresses else colour

    def tensors(self) -> list[Tensor]:
        """All that a tile's gradient reaches, besides the planes."""
        measured = [value for value in vars(self).values() if isinstance(value, Tensor)]
        return measured + [value for stage in self.values.values() for value in stage.values()]

    def with_tensors(self, tensors: Iterable[Tensor]) -> "Metering":
        """A copy that has these in the place of `tensors()`."""
        other, given = copy.copy(self), iter(tensors)
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(other, name, next(given))
        other.values = {
            name: {key: next(given) for key in stage} for name, stage in self.values.items()
        }
        return other

    def _by_colour(self, planes: Tensor) -> Tensor:
        """`(..., K, h, w)`: the mean of each colour's planes."""
        pairs = list(zip(planes.unbind(-3), self._colour_of_plane, strict=True))
        groups = ([p for p, c in pairs if c == k] for k in range(len(self.metadata.colours)))
        return torch.stack([sum(group[1:], group[0]) / len(group) for group in groups], -3)

    def _balance(self, camera: Camera, raw: Tensor, shaded: Tensor) -> Tensor:
        metadata, tint = self.metadata, self.values.get("white_balance")
        gains = raw.new_ones(len(metadata.colours), 1, 1)
        if tint is not None and len(metadata.colours) > 1:
            gains = camera.white_balance
            if camera.unbalanced is not None and not metadata.developed:
                warn("there is no white balance, so it was estimated from the picture")
                estimate = estimate_white_balance(shaded / camera.saturation)
                gains = torch.where(camera.unbalanced, estimate, gains)
            factors = {"R": tint["red"], "B": tint["blue"]}
            one = raw.new_ones(())
            gains = gains * torch.stack([factors.get(c, one) for c in metadata.colours]).view(
                -1, 1, 1
            )
        of_planes = torch.stack([gains[..., k, :, :] for k in self._colour_of_plane], -3)
        least = gains.amin(-3, keepdim=True)
        if "highlights" not in self.values:
            return of_planes / least
        if self.shading is not None:
            # A map with gains under 1 would leave clipped pixels short of white.
            lowest = (self.shading * of_planes).amin((-3, -2, -1), keepdim=True)
            least = torch.minimum(least, lowest)
        self.clipping = self._clipping_level(raw, gains, camera.saturation)
        return of_planes / (least * self.clipping * self.values["highlights"]["level"])

    def _clipping_level(self, raw: Tensor, gains: Tensor, saturation: Tensor) -> Tensor:
        return clipping_level(raw, gains, saturation)

    def _colour_matrix(self, matrix: Tensor) -> Tensor:
        stage = self.values.get("colour_matrix")
        if stage is None:
            return matrix
        grey = (self.tables.luma[:, None] * matrix).sum(-2, keepdim=True)
        return torch.lerp(grey, matrix, stage["saturation"])

    def _meter(self, image: Tensor, pooled: int, brightening: Tensor) -> None:
        values = self.values
        read = self.read * self.gains.mean(-3, keepdim=True) ** 2
        gain = image.new_ones(())
        self.short = self.long = self.maps = self.haze = None
        if "auto_gain" in values:
            stage = values["auto_gain"]
            gain = self.short = self.long = automatic_gain(
                image, stage["key"], stage["limit"], read
            )
        if "tone_map" in values:
            stage = values["tone_map"]
            self.short, self.long = exposure_gains(
                image, gain * stage["gain"] * brightening, stage["compression"]
            )
            if "scenes" in values.get("auto_gain", {}):
                usual = Exposures(self.short, self.long)
                self.short, self.long = self._for_scene(image, gain, usual, read, pooled)
            self.maps = fusion_maps(image, self.short, self.long, stage["midtone"])
        if "dehaze" in values:
            if self.short is not None and self.long is not None:
                grey = brightest_of(image)
                image = image * tone_gain(grey, self.short, self.long, self.maps)
            stage = values["dehaze"]
            self.haze = haze_level(image, stage["limit"]) * stage["strength"]

    def _for_scene(
        self, image: Tensor, gain: Tensor, usual: Exposures, read: Tensor, pooled: int
    ) -> Exposures:
        """`usual`, unless the scene wants other exposures than the automatic `gain` gives it."""
        meter, tone = self.values["auto_gain"], self.values["tone_map"]
        metered = Exposures(*exposure_gains(image, gain, tone["compression"]))
        noise = self.shot * self.gains.mean(-3, keepdim=True), read
        suited, degree = suit_scene(image, metered, meter["key"], meter["limit"], noise, pooled)
        # The user's gain moves both, so that it shows in the subject as well.
        return blend(usual, Exposures(*(each * tone["gain"] for each in suited)), degree)
