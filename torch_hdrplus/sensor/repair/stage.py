"""All repairs, in order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.mosaic import BAYER_PATTERNS
from torch_hdrplus.core.system.text import counted
from torch_hdrplus.sensor.repair.cut_noise import CutNoise, cut_noise, restore_cut_noise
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


class SensorFaults(NamedTuple):
    """What was found in some frames of one exposure, and so can be taken out of further ones.

    Attributes:
        defects: `(3, K)` places of hot and dead pixels.
        stripes: `COLUMNS` or `ROWS`, each with its variance.
        offsets, gains: `(C, H, W)` the fixed pattern, and the unequal greens.
        others: The names of all but the defects.
        left: The variance of what is left of the faults.
    """

    cut: CutNoise | None = None
    defects: Tensor = torch.empty(3, 0, dtype=torch.long, device="cpu")
    stripes: tuple[tuple[int, Tensor], ...] = ()
    offsets: Tensor | None = None
    gains: Tensor | None = None
    others: tuple[str, ...] = ()
    left: float = 0.0

    def names(self) -> tuple[str, ...]:
        count = self.defects.shape[1]
        return (counted(count, "hot or dead pixel"),) * (count > 0) + self.others

    def repair(self, frame: Tensor, metadata: Metadata) -> None:
        """Take them out of a `(C, H, W)` frame, in place."""
        if self.cut is not None:
            restore_cut_noise(frame, self.cut)
        if self.defects.numel():
            fill([frame], self.defects, metadata.pattern)
        for kind, variance in self.stripes:
            offset = estimate_stripes(frame, kind, variance, metadata.pattern in BAYER_PATTERNS)
            correct(frame, metadata.saturation, offset=offset)
        if self.offsets is not None or self.gains is not None:
            correct(frame, metadata.saturation, offset=self.offsets, gain=self.gains)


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
            found = repair_sensor(group, metadata, float(read[indices[0]]))
            read[indices] = found.left
            defects.append(found.defects)
            faults += found.others
        gains = find_lamp_bands(group, green, metadata.saturation)
        if gains is not None and frames_agree_better(group, gains, metadata.saturation):
            for frame, gain in zip(group, gains, strict=True):
                correct(frame, metadata.saturation, gain=gain)
            faults.append(LAMP_BANDS)
    if defects:
        faults = [*SensorFaults(defects=torch.cat(defects, 1).unique(dim=1)).names(), *faults]
    return Repairs(tuple(dict.fromkeys(faults)), read)


def _exposure_groups(brightness: Sequence[float]) -> list[list[int]]:
    groups: list[list[int]] = []
    for index in sorted(range(len(brightness)), key=brightness.__getitem__):
        if not groups or math.log2(brightness[index] / brightness[groups[-1][0]]) > _ONE_EXPOSURE:
            groups.append([])
        groups[-1].append(index)
    return groups


def repair_sensor(frames: Frames, metadata: Metadata, known: float) -> SensorFaults:
    """Find and repair the faults one by one, since each would mislead the search for the next."""
    pattern, saturation, names, left = metadata.pattern, metadata.saturation, [], known
    if min(frames[0].shape[1:]) < _SMALLEST_SIDE:
        return SensorFaults(left=known)

    def take_out(faults: SensorFaults) -> None:
        for frame in frames:
            faults.repair(frame, metadata)

    if (cut := cut_noise(frames[0])) is not None:
        take_out(SensorFaults(cut=cut))
        names.append(CUT_NOISE)
    mean = mean_frame(frames)
    defects = find_defects(frames, mean, pattern, saturation)
    if defects.numel():
        fill([*frames, mean], defects, pattern)

    stripes = []
    for kind, name in ((COLUMNS, "column noise"), (ROWS, "row noise")):
        if (variance := stripe_variance(frames[0], kind, pattern)) is not None:
            stripes.append((kind, variance))
            take_out(SensorFaults(stripes=(stripes[-1],)))
            names.append(name)
    if stripes:
        mean = mean_frame(frames)

    offsets, colours = None, colours_of_planes(metadata)
    gains = find_plane_gains(frames, mean, colours, metadata.shading, saturation)
    if floor := find_floor(frames, saturation, known):
        offsets, left = estimate_pattern(mean, pattern, floor)
        names += ["a fixed pattern"] * (floor.pattern > 1.5 * known)
    if gains is not None:
        gains = stretched(gains, mean.shape[1:])
        names.append("unequal greens")
    take_out(SensorFaults(offsets=offsets, gains=gains))
    return SensorFaults(cut, defects, tuple(stripes), offsets, gains, tuple(names), left)
