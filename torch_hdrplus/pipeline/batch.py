"""Many jobs in turn: decoded ahead, and none stopped by another's fault."""

import errno
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import torch

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import HDRPlusError
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.core.system.memory import available_memory
from torch_hdrplus.core.system.processes import local_size
from torch_hdrplus.io.loading import burst_headers
from torch_hdrplus.pipeline.full_colour import bytes_at_scale
from torch_hdrplus.pipeline.job import Job, run_job
from torch_hdrplus.pipeline.processor import Processor
from torch_hdrplus.pipeline.resume import describe_work, record

# What merging and finishing need beside the frames, counted in frames.
_WORKING_FRAMES = 12


def run_jobs(
    jobs: Sequence[Job],
    processor: Processor,
    device: torch.device,
    announce: Callable[[Job, str], None],
) -> Iterator[tuple[Job, Burst | Exception]]:
    """Do each job, and yield it with what `run_job` returned or raised. A full disk ends it."""
    reader, fingerprint = _ReadAhead(processor), processor.fingerprint()
    for job, following in zip(jobs, [*jobs[1:], None], strict=False):
        try:
            job.check_outputs(processor.darks())
            work = describe_work(job, fingerprint)
            read = partial(reader.read, job, following)
            burst = run_job(job, read, processor, device, partial(announce, job))
            record(job, work)
        except Exception as error:
            yield job, error
            if _is_full_disk(error):
                return
        else:
            yield job, burst


class _ReadAhead:
    """Reads the next burst in a thread while this one is merged, if memory holds both."""

    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self._thread = ThreadPoolExecutor(1)
        self._ahead: dict[Job, Future[Burst]] = {}

    def read(self, job: Job, following: Job | None) -> Burst:
        early, self._ahead = self._ahead.get(job), {}
        burst = early.result() if early else self._processor.read(job.source)
        frame = burst.frames[0]
        reserved = _WORKING_FRAMES * frame.nbytes + self._processor.merging_bytes(frame)
        if (scale := self._processor.scale) is not None:
            pixels = frame[0].numel() * math.prod(period_of(burst.metadata.pattern))
            reserved += bytes_at_scale(pixels, len(burst.frames), scale)
        if following and self._fits(following, reserved):
            self._ahead[following] = self._thread.submit(self._processor.read, following.source)
        return burst

    def _fits(self, job: Job, reserved: int) -> bool:
        try:
            headers = burst_headers(job.source.files)
        except (HDRPlusError, OSError):
            return False
        frame_bytes = 4 * headers[0].samples * math.prod(headers[0].size)
        needed = reserved + (len(headers) + _WORKING_FRAMES) * frame_bytes
        return needed * local_size() < (available_memory() or 0)


def _is_full_disk(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return True
        error = error.__cause__
    return False
