"""A clip, frame by frame: each is merged with its neighbours, finished and written."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from torch_hdrplus.alignment.dispatch import motion_from_pyramids
from torch_hdrplus.alignment.pyramid import grey_pyramid
from torch_hdrplus.alignment.settings import fitting_levels
from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.system.staging import together
from torch_hdrplus.finishing.overview import make_overview
from torch_hdrplus.finishing.steady import steady_exposure
from torch_hdrplus.io.clip import Clip, Frame
from torch_hdrplus.io.writers.dng import write_dng
from torch_hdrplus.io.writers.picture import write_picture
from torch_hdrplus.pipeline.averaging import metadata_of_merge
from torch_hdrplus.pipeline.job import Workplace
from torch_hdrplus.pipeline.processor import Processor

Pyramid = list[Tensor]


def steadied_for(clip: Clip, processor: Processor, radius: int) -> Processor:
    """With the one exposure of the clip. Call it before any frame is read."""
    samples = []
    for frame in clip.samples:
        metadata = clip.burst([frame], 0).metadata
        metadata = replace(metadata, frame_count=min(2 * radius + 1, len(clip.entries)))
        samples.append((make_overview(frame.planes, metadata), metadata))
    return replace(processor, steady=steady_exposure(processor.finisher, samples))


@torch.inference_mode()
def merge_clip(
    clip: Clip, targets: dict[int, Path], radius: int, processor: Processor, device: torch.device
) -> Iterator[Burst]:
    """Write the result of each frame in `targets`, and yield its window with no pixels.

    Only the frames of one window are in memory, each with its pyramid.
    """
    held: dict[int, tuple[Frame, Pyramid]] = {}
    workplace = Workplace(device, clip.entries[0].path.parent)
    for index, target in sorted(targets.items()):
        near = range(max(index - radius, 0), min(index + radius + 1, len(clip.entries)))
        held = {at: each for at, each in held.items() if at in near}
        held |= {at: _with_pyramid(clip.read(at), processor) for at in near if at not in held}
        members = [
            at for at in near if at == index or not held[at][0].is_across_a_cut(held[index][0])
        ]
        burst = clip.burst([held[at][0] for at in members], members.index(index))
        burst = replace(burst, metadata=metadata_of_merge(processor.model, burst))
        result = workplace.run(
            partial(_result, burst, [held[at][1] for at in members], target, processor)
        )
        burst = replace(burst, frames=burst.frames.to("meta"))
        with together(target) as staging:
            place, metadata, location = staging.place(target), burst.metadata, processor.location
            if target.suffix == ".dng":
                write_dng(place, result, metadata, compress=processor.compress, location=location)
            else:
                write_picture(place, result, metadata, quality=processor.quality, location=location)
        yield burst


def _with_pyramid(frame: Frame, processor: Processor) -> tuple[Frame, Pyramid]:
    levels = fitting_levels(processor.alignment(frame.planes), *frame.planes.shape[-2:])
    return frame, grey_pyramid(frame.planes, levels)


def _result(
    burst: Burst,
    pyramids: Sequence[Pyramid],
    target: Path,
    processor: Processor,
    device: torch.device,
) -> Tensor:
    """The merged planes for a DNG, and else the finished picture."""
    burst = replace(burst, frames=burst.frames.to(device))
    levels = [torch.stack(images).to(device) for images in zip(*pyramids, strict=True)]
    if burst.bracket is not None:
        gains = (burst.bracket.white / burst.bracket.white[burst.reference]).to(device)
        levels = [images * gains[:, None, None] for images in levels]
    settings, backend = processor.alignment(burst.frames), processor.model.backend
    motion = motion_from_pyramids(burst.frames, levels, burst.reference, settings, backend)
    merged = processor.merge(burst, device, motion if settings.subpixel else motion.long())
    return (merged if target.suffix == ".dng" else processor.picture(merged, burst.metadata)).cpu()
