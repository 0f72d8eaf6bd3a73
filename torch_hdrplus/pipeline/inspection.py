"""One burst kept in memory, to look at what `hdrplus process` would make of it.

Pictures are `(3, rows, columns)` sRGB, upright and on the CPU.
"""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.alignment.settings import AlignSettings
from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.geometry import ORIENTATIONS, Box, before_orienting, orient
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.finishing.crops import CropFinisher
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.overview import Overview
from torch_hdrplus.finishing.stage_order import finishing_reach
from torch_hdrplus.finishing.tiling import picture_area
from torch_hdrplus.io.folders.bursts import Source
from torch_hdrplus.io.writers.preview import small_picture
from torch_hdrplus.merging.spectrum import shaping_curve
from torch_hdrplus.model import HDRPlus
from torch_hdrplus.pipeline import full_colour
from torch_hdrplus.pipeline.averaging import metadata_of_merge
from torch_hdrplus.pipeline.job import Job, run_job
from torch_hdrplus.pipeline.outputs import Outputs
from torch_hdrplus.pipeline.overlays import (
    Explanation,
    Key,
    Kind,
    Overlay,
    explain_merge,
    make_key,
    paint,
)
from torch_hdrplus.pipeline.parts import details_of_part, merge_part
from torch_hdrplus.pipeline.processor import read_source
from torch_hdrplus.pipeline.recipe import Recipe
from torch_hdrplus.pipeline.sky_glow import SkyGlow, find_sky_glow
from torch_hdrplus.pipeline.wide_bracket import relative_to, sharp_long_frame

Announce = Callable[[str], None]
PRESET_NAME = "preset.json"


class _Whole(NamedTuple):
    """A whole merge. `burst` has the reference whose view it shows, and the merge's metadata."""

    recipe: Recipe
    planes: Tensor
    glow: SkyGlow
    overview: Overview
    burst: Burst

    @classmethod
    def of(cls, recipe: Recipe, planes: Tensor, burst: Burst) -> "_Whole":
        glow = find_sky_glow(planes, burst.metadata)
        overview = Finisher.overview(glow.taken_from(planes), burst.metadata)
        return cls(recipe, planes, glow, overview, burst)


class Inspector:
    """Reads a burst, aligns it once, and then merges only what is looked at.

    One thread may ask for crops while another works on the whole.

    Args:
        reading: Keywords for `read_burst`.
    """

    def __init__(self, source: Source, reading: Mapping[str, Any], device: torch.device) -> None:
        self._source, self._device = source, device
        with torch.inference_mode():
            burst = read_source(source, dict(reading))
            self.burst = replace(burst, frames=burst.frames.to(device))
            # Whether a wide bracket is merged into its longest frame depends on the whole picture.
            self._indivisible = sharp_long_frame(self.burst) is not None
        self._planes = Box(0, 0, *burst.frames.shape[-2:])
        self._area = picture_area(self._planes[2:], burst.metadata)
        self._processor = lru_cache(4)(lambda recipe: recipe.processor(reading))
        self._motions: dict[tuple[AlignSettings, int], Tensor] = {}
        self._wholes: list[_Whole] = []
        self._explained: tuple[Recipe, Explanation] | None = None
        self._resolved: _Whole | None = None
        self._metadata = lru_cache(8)(
            lambda recipe: metadata_of_merge(self._model(recipe), self.burst)
        )
        self._metered: list[tuple[Overview, Recipe, CropFinisher]] = []
        self._merging = threading.RLock()

    @property
    def size(self) -> tuple[int, int]:
        """Rows and columns of the upright picture."""
        rows, columns = self._area[2:]
        transposed = ORIENTATIONS[self.burst.metadata.orientation][1]
        return (columns, rows) if transposed else (rows, columns)

    @torch.inference_mode()
    def reference(self, recipe: Recipe) -> int:
        """The frame whose view the result shows."""
        return self._shown_burst(recipe).reference

    @torch.inference_mode()
    def thumbnails(self, side: int) -> list[Tensor]:
        """A small picture of each frame."""
        metadata = self.burst.metadata
        pictures = (small_picture(frame.cpu(), metadata, side) for frame in self.burst.frames)
        return [orient(picture, metadata.orientation) for picture in pictures]

    @torch.inference_mode()
    def key(self, recipe: Recipe, overlay: Overlay) -> Key:
        """What the overlay's colours mean."""
        burst = self._shown_burst(recipe)
        return make_key(overlay, burst, self._motion(self._model(recipe), burst))

    @torch.inference_mode()
    def shaping_curve(self, recipe: Recipe) -> list[float]:
        """The noise shaping at the ends of its segments. The paper's ends at 1."""
        slopes = self._model(recipe).slopes.cpu()
        radii = torch.linspace(0, 1, len(slopes) + 1)
        return shaping_curve(slopes, radii * math.sqrt(2), 2).div(math.sqrt(2)).tolist()

    @torch.inference_mode()
    def whole(
        self, recipe: Recipe, side: int, overlay: Overlay | None, announce: Announce
    ) -> Tensor:
        """The finished picture, shrunk to at most `side` pixels."""
        announce("merging")
        whole = self._whole(recipe) if recipe.scale is None else self._in_full_colour(recipe)
        announce("finishing")
        picture = self._processor(recipe).picture(whole.planes, whole.burst.metadata)
        size = [max(round(each * min(side / max(self.size), 1)), 1) for each in self.size]
        # MPS pools only by whole factors.
        picture = functional.adaptive_avg_pool2d(picture.cpu(), (size[0], size[1]))
        if overlay is None:
            return picture
        announce("drawing the overlay")
        key, facts = self.key(recipe, overlay), self._explain(recipe, overlay, self._planes)
        return paint(picture, self._area, overlay, key, facts, self._shown_burst(recipe))

    @torch.inference_mode()
    def crop(self, recipe: Recipe, box: Box, overlay: Overlay | None = None) -> Tensor:
        """`box` of the finished picture, in pixels of the sensor. A scale multiplies its size."""
        part = self._part(self._stored(box), self.burst.metadata, self._planes)
        if recipe.scale is None:
            picture = self._finish_merge(recipe, box, recipe)
        else:
            whole = self._in_full_colour(recipe)
            area = self._stored(box).in_pixels(recipe.scale, recipe.scale)
            picture = self._finish(whole, area, recipe, lambda part: part.of(whole.planes))
        if overlay is None:
            return picture
        key, facts = self.key(recipe, overlay), self._explain(recipe, overlay, part)
        return paint(picture, self._stored(box), overlay, key, facts, self._shown_burst(recipe))

    @torch.inference_mode()
    def crop_before(self, recipe: Recipe, box: Box, preset: str | None) -> Tensor:
        """The same of the reference, or of another preset's usual merge, in the recipe's look."""
        if preset is None:
            frame, whole = self.burst.frames[self.reference(recipe)], self._metering_whole(recipe)
            picture = self._finish(whole, self._stored(box), recipe, lambda part: part.of(frame), 1)
        else:
            picture = self._finish_merge(Recipe(preset), box, recipe)
        if (recipe.scale or 1) == 1:
            return picture
        return functional.interpolate(picture[None], None, recipe.scale, "bicubic")[0].clamp(0, 1)

    def save(self, recipe: Recipe, outputs: Outputs, announce: Announce) -> None:
        """Write what `hdrplus process` would, and beside it the recipe as a preset."""
        processor = self._processor(recipe)
        if recipe.scale is not None:
            self._in_full_colour(recipe)  # for its checks
        run_job(Job(self._source, outputs), lambda: self.burst, processor, self._device, announce)
        processor.model.save_preset(outputs.folder / PRESET_NAME, finisher=processor.finisher)

    def _model(self, recipe: Recipe) -> HDRPlus:
        return self._processor(recipe).model.to(self._device)

    def _motion(self, model: HDRPlus, burst: Burst) -> Tensor:
        key = model.alignment, burst.reference
        if key not in self._motions:
            motion = model.align(burst.frames, burst.reference)
            self._motions[key] = motion if model.alignment.subpixel else motion.long()
        return self._motions[key]

    def _whole(self, recipe: Recipe) -> _Whole:
        with self._merging:
            if whole := self._kept(recipe):
                return whole
            burst, motion = self.burst, self._motion(self._model(recipe), self.burst)
            planes, shown = self._processor(recipe).best_merge(burst, self._device, motion)
            burst = burst if shown == burst.reference else relative_to(burst, shown)
            burst = replace(burst, metadata=self._metadata(recipe.without_look()))
            whole = _Whole.of(recipe.without_look(), planes, burst)
            # Two are enough for a before and an after.
            self._wholes = [whole, *self._wholes[:1]]
            return whole

    def _in_full_colour(self, recipe: Recipe) -> _Whole:
        assert recipe.scale is not None
        wanted, name = replace(recipe.without_look(), scale=recipe.scale), self._source.name
        with self._merging:
            if self._resolved is None or self._resolved.recipe != wanted:
                self._resolved = None
                full_colour.check_mosaic(name, self.burst, recipe.scale)
                full_colour.check_room(name, self.size, len(self.burst.frames), recipe.scale, 0)
                usual = self._whole(recipe)
                burst, metadata = usual.burst, usual.burst.metadata
                given = usual.planes, burst.reference, self._motion(self._model(recipe), self.burst)
                own = replace(self.burst, metadata=metadata)
                picture = self._processor(recipe).resolve(own, *given, self._device)
                burst = replace(burst, metadata=metadata.at_scale(recipe.scale))
                self._resolved = _Whole.of(wanted, picture, burst)
            return self._resolved

    def _kept(self, recipe: Recipe) -> _Whole | None:
        return next((each for each in self._wholes if each.recipe == recipe.without_look()), None)

    def _shown_burst(self, recipe: Recipe) -> Burst:
        return self._whole(recipe).burst if self._indivisible else self.burst

    def _merged(self, recipe: Recipe, part: Box) -> Tensor:
        if whole := self._whole(recipe) if self._indivisible else self._kept(recipe):
            return part.of(whole.planes)
        if len(self.burst.frames) == 1 and not self._processor(recipe).denoise_single:
            return part.of(self.burst.frames[0])
        model = self._model(recipe)
        return merge_part(model, self.burst, self._motion(model, self.burst), part)

    def _explain(self, recipe: Recipe, overlay: Overlay, part: Box) -> Explanation:
        model, burst = self._model(recipe), self._shown_burst(recipe)
        motion, tile = self._motion(model, burst), model.alignment.tiles[0]
        if overlay.kind is Kind.motion:
            return Explanation(self._planes, tile, motion.cpu().float())
        if (kept := self._explained) and kept[0] == recipe.without_look():
            return kept[1]
        details, box = details_of_part(model, burst, motion, part)
        facts = explain_merge(details, burst, box, tile)
        if box == self._planes:
            self._explained = recipe.without_look(), facts
        return facts

    def _stored(self, box: Box) -> Box:
        return before_orienting(box, self._area, self.burst.metadata.orientation)

    @staticmethod
    def _part(area: Box, metadata: Metadata, planes: Box) -> Box:
        """The pixels of the planes that finishing `area` needs."""
        periods = area.in_units(*period_of(metadata.pattern))
        return periods.grown(*finishing_reach(metadata.pattern, metadata.scale or 1)).within(planes)

    def _metering_whole(self, recipe: Recipe) -> _Whole:
        # The gain and the tone mapping see the merge in block means, which its factors hardly
        # change. So until the recipe's own whole is there, the latest one serves.
        return self._kept(recipe) or (self._wholes or [self._whole(recipe)])[0]

    def _finish_merge(self, merge: Recipe, box: Box, look: Recipe) -> Tensor:
        count = self._metadata(merge.without_look()).frame_count
        whole, area = self._metering_whole(look), self._stored(box)
        return self._finish(whole, area, look, partial(self._merged, merge), count)

    def _finish(
        self,
        whole: _Whole,
        area: Box,
        look: Recipe,
        cut: Callable[[Box], Tensor],
        frame_count: float | None = None,
    ) -> Tensor:
        """`area` of the planes that `cut` gives, metered as `whole` is."""
        metadata, wanted = whole.glow.metadata, look.only_look()
        kept = (f for seen, own, f in self._metered if seen is whole.overview and own == wanted)
        if (finisher := next(kept, None)) is None:
            stages = self._processor(look).finisher.to(self._device)
            finisher = CropFinisher(stages, whole.overview, metadata)
            self._metered = [(whole.overview, wanted, finisher), *self._metered[:1]]
        part = self._part(area, metadata, Box(0, 0, *whole.planes.shape[-2:]))
        variance = metadata.frame_count / (frame_count or metadata.frame_count)
        return finisher(whole.glow.taken_from(cut(part)), part, area, variance).cpu()
