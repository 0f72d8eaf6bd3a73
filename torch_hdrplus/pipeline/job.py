"""One burst, from its frames to its files."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import UsageError, WriteError, warn
from torch_hdrplus.core.system.atomic import refuse_overwriting
from torch_hdrplus.core.system.faults import is_full_gpu
from torch_hdrplus.core.system.staging import Staging, check_writable, together
from torch_hdrplus.io.folders.bursts import Source
from torch_hdrplus.io.folders.frames import is_result
from torch_hdrplus.io.writers.dng import write_dng
from torch_hdrplus.io.writers.picture import write_picture
from torch_hdrplus.pipeline import diagnostics
from torch_hdrplus.pipeline.averaging import metadata_of_merge
from torch_hdrplus.pipeline.outputs import Outputs
from torch_hdrplus.pipeline.processor import Processor

_Result = TypeVar("_Result")

_LONGEST_NAME = 255


@dataclass(frozen=True)
class Job:
    """A burst, and where its results go."""

    source: Source
    outputs: Outputs

    def check_outputs(self, darks: Sequence[Path] = ()) -> None:
        """Raise `WriteError` if a result cannot be written, or would replace a photograph."""
        check_writable(self.outputs.folder)
        for path in self.outputs.files:
            # Windows would say only that there is no such file.
            if len(path.name) > _LONGEST_NAME:
                raise WriteError(f"cannot write {path}: its name is too long")
            try:
                if not path.exists():
                    continue
            except OSError as error:
                raise WriteError(f"cannot write {path}: {error.strerror}") from error
            if not path.is_file():
                raise WriteError(f"cannot write {path}: it is a folder or a device, not a file")
            frames = [*self.source.files, *darks]
            refuse_overwriting(path, frames)
            # Such as the JPEG of a RAW+JPEG pair, which is not read but is just as irreplaceable.
            beside = any(path.parent.samefile(folder) for folder in {f.parent for f in frames})
            if beside and not is_result(path):
                raise WriteError(
                    f"cannot write {path}: it lies among the inputs and is not an earlier result; "
                    "choose another name"
                )


def jobs_in_folder(sources: Sequence[Source], folder: Path) -> list[Job]:
    """A job for each burst, with its results in a subfolder that is no other burst's."""
    jobs = [Job(source, Outputs.in_folder(folder / source.name)) for source in sources]
    homes = {os.path.realpath(each.folder): each.folder for each in sources if each.folder}
    for job in jobs:
        if (other := homes.get(os.path.realpath(job.outputs.folder))) not in (
            None,
            job.source.content,
        ):
            raise UsageError(
                f"the results of {job.source.name} would land among the frames in {other}; "
                "choose another -o"
            )
    return jobs


class Workplace:
    """The device that does a burst: the chosen one, or the CPU once that has run out of memory."""

    def __init__(self, device: torch.device, burst_name: Path) -> None:
        self._device, self._burst_name = device, burst_name

    def run(self, work: Callable[[torch.device], _Result]) -> _Result:
        try:
            return work(self._device)
        except RuntimeError as error:
            if self._device.type == "cpu" or not is_full_gpu(error):
                raise
        warn(f"{self._burst_name}: {self._device} ran out of memory, so the CPU does this burst")
        # Only now has the error let go of the tensors of the failed attempt.
        getattr(torch, self._device.type).empty_cache()
        self._device = torch.device("cpu")
        return work(self._device)


@torch.inference_mode()
def run_job(
    job: Job,
    read: Callable[[], Burst],
    processor: Processor,
    device: torch.device,
    announce: Callable[[str], None],
) -> Burst:
    """Merge, finish and write the burst that `read` returns.

    The burst comes from a function so that no caller holds on to its frames.

    Returns:
        The burst, of whose frames only the shape is left.
    """
    outputs, workplace = job.outputs, Workplace(device, job.source.name)
    # The writer is shut down first, so it never writes into a folder that is being removed.
    with together(outputs.files[0]) as staging, ThreadPoolExecutor(1) as writer:
        announce("reading")
        burst = read()
        announce("merging")
        motion = workplace.run(partial(processor.motion, burst)) if len(burst.frames) > 1 else None
        merged, reference = workplace.run(partial(processor.best_merge, burst, motion=motion))
        metadata = metadata_of_merge(processor.model, burst)
        burst = replace(burst, metadata=metadata)
        if processor.scale is not None:
            announce("merging to full colour")
            merged = workplace.run(partial(processor.resolve, burst, merged, reference, motion))
            metadata = metadata.at_scale(processor.scale)
        burst = replace(burst, reference=reference)
        if processor.diagnostics:
            announce("drawing the motion")
            before = workplace.run(partial(_draw_motion, burst, processor, outputs, staging))
        burst = replace(burst, frames=burst.frames.to("meta"))

        if outputs.picture or processor.diagnostics:
            announce("finishing")
            picture = workplace.run(lambda on: processor.picture(merged.to(on), metadata).cpu())
        announce("writing")
        # The finishing keeps every core busy, but the picture's encoder only one.
        writing = None
        if outputs.dng:
            write = partial(write_dng, compress=processor.compress, location=processor.location)
            writing = writer.submit(write, staging.place(outputs.dng), merged, metadata)
        if outputs.picture:
            write_picture(
                staging.place(outputs.picture),
                picture,
                metadata,
                quality=processor.quality,
                location=processor.location,
            )
        if processor.diagnostics:
            before = functional.interpolate(before[None], picture.shape[1:], mode="nearest-exact")[
                0
            ]
            comparison = diagnostics.side_by_side(before, picture)
            write_picture(staging.place(outputs.diagnostics / "comparison.png"), comparison)
        if writing:
            writing.result()
    if processor.diagnostics:
        # An earlier run may have had more frames, or another reference.
        for path in set(outputs.diagnostics.glob("motion-*.png")) - set(staging.targets.values()):
            if is_result(path):
                path.unlink()
    return burst


def _draw_motion(
    burst: Burst, processor: Processor, outputs: Outputs, staging: Staging, device: torch.device
) -> Tensor:
    """Write a picture of each frame's motion. Returns the reference, finished by itself."""
    frames, metadata = burst.frames.to(device), burst.metadata
    for index, picture in diagnostics.motion_pictures(
        frames, burst.reference, processor.alignment(frames), metadata
    ):
        write_picture(staging.place(outputs.diagnostics / f"motion-{index}.png"), picture)
    return processor.picture(frames[burst.reference], replace(metadata, frame_count=1)).cpu()
