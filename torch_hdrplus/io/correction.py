"""What the reader says of the sensor's faults, and what they do to the noise model."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Bracket, Metadata
from torch_hdrplus.core.errors import warn
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.sensor.black_level import black_error
from torch_hdrplus.sensor.repair.cut_noise import cut_noise
from torch_hdrplus.sensor.repair.stage import LAMP_BANDS, Repairs, repair_frames

_CHECKED_FRAMES = 8


def repaired(
    frames: Tensor, brightness: Sequence[float], metadata: Metadata, known: Tensor, path: Path
) -> Repairs:
    """`repair_frames`, with a word on what it cannot be sure to have removed."""
    repairs = repair_frames(frames, brightness, metadata, known)
    if LAMP_BANDS in repairs.faults:
        warn(
            f"{path.parent}: a flickering lamp laid bands across the frames. They were evened out, "
            "but some may remain; expose for a multiple of 1/100 or 1/120 s to avoid them"
        )
    return repairs


def check_black_level(
    frames: Tensor, brightness: Sequence[float], metadata: Metadata, path: Path, repair: bool
) -> None:
    """Warn if the shadows of the shortest frames contradict the black level, or were cut at it."""
    shortest = [frame for frame, each in zip(frames, brightness, strict=True) if each < 1.2]
    if cut_noise(shortest[0]) is not None:
        if not repair:
            warn(
                f"{path}: the camera cut its noise off at black, which lifts the shadows and turns "
                "them magenta; the repairs undo that"
            )
        return
    if (error := black_error(shortest[:_CHECKED_FRAMES], metadata)) is None:
        return
    origin = origin_of(metadata)
    likely = origin.black + error * (origin.white - origin.black)
    if likely < 0.5:  # Such areas were filled with zeros, and hold no picture.
        return
    if abs(likely - origin.black) < 2:  # A faintly lit sky is as likely, and the harm is slight.
        return
    sign = (
        "no pixel comes near it, and the shadows are magenta"
        if error > 0
        else "the shadows lie below it"
    )
    warn(
        f"{path} states the black level {origin.black:g}, but {sign}; if the picture shows that, "
        f"give the true black level (--black-level), which may be about {likely:.4g}"
    )


def with_added_noise(
    noise: Tensor, bracket: Bracket | None, added: Tensor, reference: int
) -> tuple[Tensor, Bracket | None]:
    """The reference's `(C, 2)` noise and the bracket, once the frames gain `(N,)` variance."""
    if not added.any():
        return noise, bracket
    total = noise + torch.stack([added.new_zeros(()), added[reference]])
    if bracket is None:
        return total, None
    scales = bracket.white / bracket.white[reference]
    read = bracket.read * noise[:, 1].mean() + added * scales.square()
    return total, bracket._replace(read=read / read[reference]) if read.all() else bracket
