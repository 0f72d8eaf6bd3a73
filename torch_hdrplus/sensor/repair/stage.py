"""All repairs, in order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.mosaic import BAYER_PATTERNS
from torch_hdrplus.core.system.text import counted
from torch_hdrplus.sensor.repair.cut_noise import cut_noise, restore_cut_noise
from torch_hdrplus.sensor.repair.defects import find_defects
from torch_hdrplus.sensor.repair.filling import fill
from torch_hdrplus.sensor.repair.fixed_pattern import estimate_pattern, find_floor
from torch_hdrplus.sensor.repair.lamp_bands import find_lamp_bands
from torch_hdrplus.sensor.repair.plane_gains import find_plane_gains, stretched
from torch_hdrplus.sensor.repair.proofs import frames_agree_better
from torch_hdrplus.sensor.repair.stripes import COLUMNS, ROWS, estimate_stripes, stripe_variance
from torch_hdrplus.sensor.repair.tools import Frames, correct, mean_frame

LAMP_BANDS, CUT_NOISE = "lamp bands", "noise that was cut off at black"

# Frames within this many stops are repaired together.
_ONE_EXPOSURE = 0.5
_SMALLEST_SIDE = 16


class Repairs(NamedTuple):
    """What was taken out of a burst.

    Attributes:
        faults: Their names, for the user.
        read: `(N,)` variance of what is left of them in each frame, to add to its read noise.
    """

    faults: tuple[str, ...]
    read: Tensor


def repair_frames(
    frames: Tensor, brightness: Sequence[float], metadata: Metadata, known: Tensor | None = None
) -> Repairs:
    """Repair `(N, C, H, W)` frames in place, before they are scaled by their `brightness`.

    Args:
        known: `(N,)` variance of a fixed pattern that is known to be there, as dark frames leave.
    """
    faults: list[str] = []
    read, defects = frames.new_zeros(len(frames)) if known is None else known.clone(), []
    if min(frames.shape[2:]) < _SMALLEST_SIDE:
        return Repairs((), read)
    green = max(colours_of_planes(metadata).find("G"), 0)
    for indices in _exposure_groups(brightness):
        group = [frames[index] for index in indices]
        # Demosaicking and compression smear a sensor's faults beyond repair.
        if not metadata.developed:
            places, names, read[indices] = _repair_sensor(group, metadata, float(read[indices[0]]))
            defects.append(places)
            faults += names
        gains = find_lamp_bands(group, green, metadata.saturation)
        if gains is not None and frames_agree_better(group, gains, metadata.saturation):
            for frame, gain in zip(group, gains, strict=True):
                correct(frame, metadata.saturation, gain=gain)
            faults.append(LAMP_BANDS)
    if count := len({tuple(place) for places in defects for place in places.T.tolist()}):
        faults.insert(0, counted(count, "hot or dead pixel"))
    return Repairs(tuple(dict.fromkeys(faults)), read)


def _exposure_groups(brightness: Sequence[float]) -> list[list[int]]:
    groups: list[list[int]] = []
    for index in sorted(range(len(brightness)), key=brightness.__getitem__):
        if not groups or math.log2(brightness[index] / brightness[groups[-1][0]]) > _ONE_EXPOSURE:
            groups.append([])
        groups[-1].append(index)
    return groups


def _repair_sensor(
    frames: Frames, metadata: Metadata, known: float
) -> tuple[Tensor, list[str], float]:
    """The places of the defects, the names of the other faults, and the variance that is left."""
    pattern, saturation, names, left = metadata.pattern, metadata.saturation, [], known
    if (cut := cut_noise(frames[0])) is not None:
        for frame in frames:
            restore_cut_noise(frame, cut)
        names.append(CUT_NOISE)
    mean = mean_frame(frames)
    defects = find_defects(frames, mean, pattern, saturation)
    if defects.numel():
        fill([*frames, mean], defects, pattern)

    lines = len(names)
    for kind, name in ((COLUMNS, "column noise"), (ROWS, "row noise")):
        if (variance := stripe_variance(frames[0], kind, pattern)) is not None:
            for frame in frames:
                correct(
                    frame,
                    saturation,
                    offset=estimate_stripes(frame, kind, variance, pattern in BAYER_PATTERNS),
                )
            names.append(name)
    if len(names) > lines:
        mean = mean_frame(frames)

    colours = colours_of_planes(metadata)
    gains = find_plane_gains(frames, mean, colours, metadata.shading, saturation)
    if floor := find_floor(frames, saturation, known):
        offsets, left = estimate_pattern(mean, pattern, floor)
        for frame in frames:
            correct(frame, saturation, offset=offsets)
        names += ["a fixed pattern"] * (floor.pattern > 1.5 * known)
    if gains is not None:
        gains = stretched(gains, mean.shape[1:])
        for frame in frames:
            correct(frame, saturation, gain=gains)
        names.append("unequal greens")
    return defects, names, left
