"""A clip: frames that are read one at a time, all in the way that a survey of a few decides."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Burst, Metadata, colours_of_planes
from torch_hdrplus.core.errors import ReadError, warn
from torch_hdrplus.io.colour_source import rebalanced, with_colours, with_sidecars
from torch_hdrplus.io.correction import check_black_level, with_added_noise
from torch_hdrplus.io.darks import Combined, dark_headers, subtract_darks
from torch_hdrplus.io.folders.frames import Paths, burst_files
from torch_hdrplus.io.folders.likeness import alike, sketch_of_planes
from torch_hdrplus.io.formats.detection import read_headers
from torch_hdrplus.io.formats.frame import Header
from torch_hdrplus.io.guessing import complete_bare_frames
from torch_hdrplus.io.limits import check_limits
from torch_hdrplus.io.loading import check_alike, load_frames
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.io.noise_source import best_noise
from torch_hdrplus.io.read import checked_overrides
from torch_hdrplus.sensor.bracket import Exposure, effective_frames, equalise, relative_exposures
from torch_hdrplus.sensor.clipping import clipping_level
from torch_hdrplus.sensor.noise.model import Noise, as_noise
from torch_hdrplus.sensor.repair.stage import SensorFaults, repair_sensor
from torch_hdrplus.sensor.tone_curves import match_tones

# The survey reads frames from all over the clip, and a run from its middle for the noise.
SPREAD_FRAMES, RUN_FRAMES = 8, 4


class Entry(NamedTuple):
    """A frame of a clip. A header can be large, so it is read again when it is needed."""

    name: str
    path: Path
    image: int
    exposure: Exposure

    def header(self) -> Header:
        headers = read_headers(self.path)
        if self.image >= len(headers):
            raise ReadError(f"{self.path} changed while it was being read")
        return headers[self.image]


class Frame(NamedTuple):
    """A repaired frame. `added` is the variance that darks and repairs have left in it."""

    entry: Entry
    planes: Tensor
    metadata: Metadata
    added: float
    sketch: np.ndarray | None

    def is_across_a_cut(self, other: "Frame") -> bool:
        return alike(self.sketch, other.sketch) is False


def list_clip(source: Paths) -> list[Entry]:
    """The frames in their order. Files that do not belong together are refused."""
    entries: dict[str, Entry] = {}
    first: list[Header] = []
    for path in burst_files(source):
        headers = read_headers(path)
        first = first or headers[:1]
        check_alike([*first, *headers])
        for image, header in enumerate(headers):
            name = path.stem if len(headers) == 1 else f"{path.stem}-{image:05}"
            if other := entries.get(name.casefold()):
                raise ReadError(f"the results of {other.path} and {path.name} would share a name")
            entries[name.casefold()] = Entry(name, path, image, header.exposure)
    return list(entries.values())


class Clip:
    """Frames that are merged `window` at a time. The keywords are those of `read_burst`.

    Attributes:
        samples: The frames of the survey that lie all over the clip, until they are `read`.
        faults: What is repaired in every frame.
        noise_source: As in `Burst`.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        window: int,
        *,
        noise: Noise | None = None,
        pattern: str | None = None,
        white_level: float | None = None,
        white_balance: Sequence[float] | None = None,
        dark: Paths | None = None,
        black_level: float | None = None,
        repair: bool = False,
    ) -> None:
        self.entries, self._noise_is_given = entries, noise is not None
        self._exposure = Counter(entry.exposure for entry in entries).most_common(1)[0][0]
        usual = [at for at, entry in enumerate(entries) if entry.exposure == self._exposure]
        places = np.linspace(0, len(usual) - 1, min(len(usual), SPREAD_FRAMES)).round()
        spread = [usual[int(place)] for place in places]
        run = usual[max(len(usual) - RUN_FRAMES, 0) // 2 :][:RUN_FRAMES]
        indices = list(dict.fromkeys(spread + run))

        headers = [entries[at].header() for at in indices]
        # The survey's frames are kept until their turn, and a window is copied to be merged.
        held = len(indices) + max(len(indices), 2 * min(window, len(entries)))
        check_limits(headers[0].path.parent, held, headers[0].size, headers[0].samples)
        of_each_exposure = {entry.exposure: entry for entry in entries}.values()
        self._darks = dark_headers(dark, [x.header() for x in of_each_exposure]) if dark else []
        self._combined: Combined = {}
        given = checked_overrides(pattern, white_level, black_level)
        values, each_metadata, notes = load_frames(headers, given)
        path = headers[0].path
        each_metadata, self._overrides = complete_bare_frames(values, each_metadata, given, path)
        for note in notes[0]:
            warn(f"{path}: {note}")
        frames, sensor = torch.from_numpy(values), each_metadata[0]
        from_a_sensor = not sensor.developed and not headers[0].ours
        if white_level is None and from_a_sensor:
            level = min(clipping_level(planes, sensor.saturation) for planes in values)
            sensor = replace(sensor, saturation=level)
        self._sensor, self._shape = sensor, frames.shape[1:]

        added = self._without_darks(frames, headers)
        if black_level is None and from_a_sensor:
            check_black_level(frames, [1.0] * len(frames), sensor, path, repair)
        self.faults = SensorFaults(left=added)
        if repair and from_a_sensor:
            self.faults = repair_sensor(list(frames), sensor, added)
        self._white_balance = self._survey_colours(frames, each_metadata, headers, white_balance)
        # Copies, so that each frame's memory is freed when it has been used.
        self._surveyed = {
            at: self._frame(at, planes.clone(), metadata, self.faults.left)
            for at, planes, metadata in zip(indices, frames, each_metadata, strict=True)
        }
        self._spread = spread
        self._noise, self.noise_source = self._survey_noise([self._surveyed[x] for x in run], noise)

    @property
    def samples(self) -> list[Frame]:
        return [self._surveyed[at] for at in self._spread if at in self._surveyed]

    def _survey_colours(
        self,
        frames: Tensor,
        each_metadata: list[Metadata],
        headers: list[Header],
        given: Sequence[float] | None,
    ) -> np.ndarray:
        """The one white balance. A camera's automatic one may wander from frame to frame."""
        stated = [each.white_balance for each in each_metadata if each.white_balance]
        if given is None and stated:
            given = np.median(stated, 0).tolist()
        # The frames one above the other, so that an estimate sees all of the clip.
        step = max(1, min(frames.shape[2:]) // 256)
        all_frames = torch.cat(list(frames[..., ::step, ::step]), 1)
        balanced = with_colours(
            self._sensor, given, frames[0], headers[0], self._overrides, all_frames
        )
        return np.array(balanced.white_balance)

    def _survey_noise(self, run: list[Frame], given: Noise | None) -> tuple[Tensor, str]:
        own = run[len(run) // 2]
        if given is not None:
            return as_noise(given, own.planes[None]).detach().clone(), "given"
        others = [x.planes for x in run if x is not own and not x.is_across_a_cut(own)]
        return best_noise(torch.stack([own.planes, *others]), 0, None, own.metadata, own.entry.path)

    def _without_darks(self, frames: Tensor, headers: list[Header]) -> float:
        if not self._darks:
            return 0.0
        given = self._sensor, self._darks, self._overrides, self._combined
        return float(subtract_darks(frames, headers, *given)[0])

    def _frame(self, index: int, planes: Tensor, metadata: Metadata, added: float) -> Frame:
        entry = self.entries[index]
        metadata = replace(metadata, saturation=self._sensor.saturation)
        if metadata.white_balance != tuple(self._white_balance):
            metadata = rebalanced(metadata, self._white_balance)
        metadata = with_sidecars(metadata, entry.path)
        return Frame(entry, planes, metadata, added, sketch_of_planes(planes.numpy(), metadata))

    def read(self, index: int) -> Frame:
        """Decode and repair a frame, or hand over the survey's."""
        if index in self._surveyed:
            return self._surveyed.pop(index)
        entry = self.entries[index]
        header = entry.header()
        values, (metadata,), _ = load_frames([header], self._overrides)
        frames = torch.from_numpy(values)
        if frames.shape[1:] != self._shape or metadata.pattern != self._sensor.pattern:
            raise ReadError(f"{entry.path} has another size or colour filter than the other frames")
        added, faults = self._without_darks(frames, [header]), self.faults
        if entry.exposure != self._exposure:
            # The strength of the other faults depends on the ISO and the exposure time.
            faults = SensorFaults(defects=faults.defects, gains=faults.gains, left=added)
        faults.repair(frames[0], self._sensor)
        return self._frame(index, frames[0], metadata, faults.left)

    def burst(self, window: Sequence[Frame], reference: int) -> Burst:
        """These frames as `read_burst` would give them, but with the clip's noise model."""
        own, frames = window[reference], torch.stack([frame.planes for frame in window])
        paths, metadata = [frame.entry.path for frame in window], own.metadata
        exposures, saturation = [frame.entry.exposure for frame in window], metadata.saturation
        green = frames[:, max(colours_of_planes(metadata).find("G"), 0)].numpy()
        brightness = relative_exposures(green, exposures, paths, saturation, metadata.developed)
        if metadata.developed:
            match_tones(frames, brightness, reference)
        isos, profiles = [x.iso for x in exposures], [x.metadata.noise for x in window]
        bracket = equalise(frames, brightness, reference, saturation, isos, profiles)

        noise = self._noise
        if metadata.noise is not None and not self._noise_is_given:
            noise = metadata.noise
        elif (iso := own.entry.exposure.iso) and self._exposure.iso:
            gain = iso / self._exposure.iso
            noise = noise * noise.new_tensor([gain, gain**2])
        added = torch.tensor([frame.added for frame in window])
        noise, bracket = with_added_noise(noise, bracket, added, reference)
        origin = replace(origin_of(metadata), inputs=tuple(path.absolute() for path in paths))
        count = effective_frames(len(window), bracket, noise)
        return Burst(
            frames=frames,
            noise=noise,
            reference=reference,
            metadata=replace(metadata, noise=noise, frame_count=count, tags={"origin": origin}),
            bracket=bracket,
            noise_source=self.noise_source,
            paths=tuple(paths),
            darks=tuple(header.path for header in self._darks),
            repairs=self.faults.names(),
        )
