"""`Processor`: a way to read, merge and finish a burst."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.alignment.align import align
from torch_hdrplus.alignment.settings import AlignSettings, with_reach
from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.errors import (
    ArgumentError,
    LimitError,
    UsageError,
    warn,
)
from torch_hdrplus.core.system.memory import available_memory
from torch_hdrplus.core.version import __version__
from torch_hdrplus.finishing.finisher import Finisher
from torch_hdrplus.finishing.settings import DEVELOPED
from torch_hdrplus.finishing.simplified import finish_minimal, finish_paper
from torch_hdrplus.finishing.steady import SteadyExposure, SteadyFinisher
from torch_hdrplus.io.darks import dark_files
from torch_hdrplus.io.folders.bursts import Source
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.libraw_develop import develop
from torch_hdrplus.io.loading import burst_headers
from torch_hdrplus.io.metadata.sidecars import stated_reference
from torch_hdrplus.io.read import SHARPEST, read_as_one, read_burst
from torch_hdrplus.model import HDRPlus
from torch_hdrplus.pipeline import full_colour
from torch_hdrplus.pipeline.choices import Finish
from torch_hdrplus.pipeline.refusals import warn_of_refused_frames
from torch_hdrplus.pipeline.sky_glow import find_sky_glow
from torch_hdrplus.pipeline.wide_bracket import merge_into_longest, relative_to

# For each pixel: the paper's finishing holds several whole pictures at once.
_DEVELOPING_BYTES = 72
# What the deep merge needs beside the frames: for each sample, and for each pixel of a plane.
_DEEP_BYTES = 70, 120


@dataclass(frozen=True, kw_only=True)
class Processor:
    """Everything but the files that decides what a burst's results look like.

    Attributes:
        reading: Keywords for `read_burst`.
        scale: Of the full-colour merge, or None for the usual one.
        search_range: The reach to give the search, in pixels of a plane.
        denoise_single: Whether a lone frame goes through the merge's spatial filter.
        changed_stages: The finishing stages that `--set` names.
        steady: The exposure of every picture, or None to meter each.
        quality, compress, location: For the writers.
    """

    model: HDRPlus
    finisher: Finisher
    finish: Finish = Finish.full
    reading: dict[str, Any] = field(default_factory=dict)
    scale: int | None = None
    search_range: int | None = None
    denoise_single: bool = False
    changed_stages: tuple[str, ...] = ()
    steady: SteadyExposure | None = None
    quality: int = 95
    compress: bool = True
    location: bool = True
    diagnostics: bool = False

    def read(self, source: Source) -> Burst:
        if self.finish is not Finish.full:
            _check_room_to_develop(source, self.scale or 1)
        if self.scale is None:
            return read_source(source, self.reading)
        header, *others = burst_headers(source.files)
        count, frame_bytes = 1 + len(others), 4 * header.samples * math.prod(header.size)
        full_colour.check_room(
            source.name, header.size, count, self.scale, (count + 1) * frame_bytes
        )
        burst = read_source(source, self.reading)
        full_colour.check_mosaic(source.name, burst, self.scale)
        return burst

    def darks(self) -> list[Path]:
        """The files of the dark frames."""
        dark = self.reading.get("dark")
        return [] if dark is None else dark_files(dark)

    def alignment(self, frames: Tensor) -> AlignSettings:
        """The model's settings, with the coarsest level's radius set by `search_range`."""
        settings = self.model.alignment
        if self.search_range is None:
            return settings
        return with_reach(settings, self.search_range, frames.shape[-2], frames.shape[-1])

    def merging_bytes(self, frame: Tensor) -> int:
        """What the merge of such frames needs beyond the allowance that reading makes."""
        if self.model.network is None:
            return 0
        return _DEEP_BYTES[0] * frame.numel() + _DEEP_BYTES[1] * frame[0].numel()

    def motion(self, burst: Burst, device: torch.device) -> Tensor:
        """What the model's search finds, with the reach of `search_range`."""
        frames, settings = burst.frames.to(device), self.alignment(burst.frames)
        motion = align(frames, burst.reference, settings=settings, backend=self.model.backend)
        return motion if settings.subpixel else motion.long()

    def merge(self, burst: Burst, device: torch.device, motion: Tensor | None = None) -> Tensor:
        frames = burst.frames.to(device)
        if len(frames) == 1 and not self.denoise_single:
            return frames[0]
        needed = self.merging_bytes(frames[0]) if frames.is_cpu else 0
        if needed and (available := available_memory()) is not None and needed > available:
            raise LimitError(
                f"{burst.paths[0].parent}: the deep merge would need {needed / 1e9:.1f} GB of "
                f"memory beside the frames, but {available / 1e9:.1f} GB is available; "
                "--preset adaptive needs far less"
            )
        if motion is None:
            motion = self.motion(replace(burst, frames=frames), device)
        return self.model.to(device)(
            frames, burst.noise, burst.reference, motion=motion, bracket=burst.bracket
        )

    def best_merge(
        self, burst: Burst, device: torch.device, motion: Tensor | None = None
    ) -> tuple[Tensor, int]:
        """The merge and its reference. Unless one was named, a wide bracket gets its longest."""

        def merge(each: Burst) -> Tensor:
            return self.merge(each, device)

        settings, named = self.alignment(burst.frames), self.reading.get("reference") is not None
        burst = replace(burst, frames=burst.frames.to(device))
        if len(burst.frames) > 1:
            motion = self.motion(burst, device) if motion is None else motion.to(device)
            warn_of_refused_frames(self.model.to(device), burst, motion)
        first = self.merge(burst, device, motion)
        return merge_into_longest(burst, first, merge, settings, keep_view=named)

    def resolve(
        self,
        burst: Burst,
        merged: Tensor,
        reference: int,
        motion: Tensor | None,
        device: torch.device,
    ) -> Tensor:
        """The full-colour merge that goes on from what `best_merge` gave with this motion."""
        assert self.scale is not None
        merged = full_colour.without_hot_pixels(merged.to(device), burst, self.finisher)
        burst = replace(burst, frames=burst.frames.to(device))
        if reference != burst.reference:
            burst, motion = relative_to(burst, reference), None
        motion = self.motion(burst, device) if motion is None else motion.to(device)
        return full_colour.resolve_burst(self.model.to(device), burst, motion, merged, self.scale)

    def picture(self, planes: Tensor, metadata: Metadata) -> Tensor:
        """`(3, rows, columns)` sRGB."""
        idle = [stage for stage in self.changed_stages if stage not in DEVELOPED]
        if metadata.developed and idle:
            warn(f"--set has no effect on {', '.join(idle)}: finished pictures keep their look")
        if self.steady is not None:
            return SteadyFinisher(self.finisher, self.steady).to(planes.device)(planes, metadata)
        if self.finish is Finish.full:
            glow = find_sky_glow(planes, metadata)
            return self.finisher.to(planes.device)(glow.taken_from(planes), glow.metadata)
        linear = develop(planes, metadata).to(planes.device)
        return finish_paper(linear) if self.finish is Finish.paper else finish_minimal(linear)

    def fingerprint(self) -> str:
        """Differs between processors whose results may differ."""
        state = {name: value.tolist() for name, value in self.model.state_dict().items()}
        own = {
            name: value for name, value in vars(self).items() if name not in ("model", "finisher")
        }
        own["darks"] = [
            (each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in self.darks()
        ]
        facts = [__version__, state, self.model.alignment, self.finisher.settings(), own]
        return hashlib.sha256(json.dumps(facts, sort_keys=True, default=repr).encode()).hexdigest()


def _check_room_to_develop(source: Source, scale: int) -> None:
    header = read_header(source.files[0])
    needed, available = _DEVELOPING_BYTES * math.prod(header.size) * scale**2, available_memory()
    if available is not None and needed > available:
        raise LimitError(
            f"{header.path}: --finish paper and minimal need {needed / 1e9:.1f} GB of memory for "
            f"it, but {available / 1e9:.1f} GB is available; --finish full needs less"
        )


def read_source(source: Source, reading: dict[str, Any]) -> Burst:
    """`read_burst`, with the reference that Google's dataset names unless `reading` names one."""
    if reading.get("reference") is None and (stated := source.googles_reference):
        reading = reading | {"reference": stated_reference(stated, len(source.files))}
    if reading.get("reference") is None:
        reading = reading | {"reference": SHARPEST}
    try:
        if source.settled:
            return read_as_one(source.content, **reading)[0]
        return read_burst(source.content, **reading)
    except ArgumentError as error:
        raise UsageError(f"{source.name}: {error}") from error
