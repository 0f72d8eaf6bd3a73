"""The user's own noisy frames with their ground truths, as research datasets lay them out."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.errors import ArgumentError, ReadError, warn
from torch_hdrplus.core.system.text import counted
from torch_hdrplus.io.darks import dark_files
from torch_hdrplus.io.folders.likeness import alike, sketch_of_planes
from torch_hdrplus.io.folders.listing import absolute
from torch_hdrplus.io.folders.pairs import Pair, find_pairs
from torch_hdrplus.io.formats.detection import read_header
from torch_hdrplus.io.guessing import complete_bare_frames
from torch_hdrplus.io.loading import load_frames
from torch_hdrplus.io.metadata import sidecars
from torch_hdrplus.io.read import checked_overrides, read_as_one
from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.example import Example

_SURVEYED_FRAMES, _SHOWN_PAIRS = 6, 3
# Such a part of a folder's name tells takes of one scene apart.
_TAKE = re.compile(r"(?i)(?<![a-z])(iso|take|gain|noisy|noise|sigma)[-_ ]?\d+")
# Two sketches that correlate by this much, with no shift, are of one view.
_SAME_VIEW = 0.6
# A truth may be this many times as bright as its frame. Noise that is cut at black makes a few %.
_BRIGHTER = 1.3


class PairedDataset(BurstDataset):
    """The frames in or below `root`, each burst with the truth that the glob `truth` names.

    Args:
        radius: A numbered truth gets this many frames on each side of its own.
        reading: Keywords of `read_burst`. Levels that are missing are guessed once for all files.
    """

    def __init__(self, root: Path, truth: str, radius: int, reading: Mapping[str, Any]) -> None:
        self._root = absolute(root)
        self._pairs, self._remarks = find_pairs(root, truth, radius)
        self.names = [self._name(pair) for pair in self._pairs]
        self.description = "your own frames, with their truths"
        self._reading = dict(reading)
        self._reference = self._reading.pop("reference", None)
        if self._reference is not None and any(x.reference is not None for x in self._pairs):
            raise ArgumentError("--reference does not go with numbered truths, which name theirs")
        self._survey()
        self._scenes: dict[str, str] = {}
        self._views: dict[str, np.ndarray] = {}

    def _name(self, pair: Pair) -> str:
        folder = pair.frames[0].parent.relative_to(self._root)
        return "/".join(filter(None, (*folder.parts, pair.take))) or self._root.name

    def _survey(self) -> None:
        """Decide what the files leave open, so that all frames and truths are read alike."""
        given = (self._reading.get(name) for name in ("pattern", "white_level", "black_level"))
        overrides = checked_overrides(*given)
        spread = self._pairs[:: -(-len(self._pairs) // _SURVEYED_FRAMES)]
        headers = [read_header(pair.frames[0]) for pair in spread]
        headers = [each for each in headers if each.size == headers[0].size]
        if overrides.pattern is None and headers[0].format != "FITS":
            headers = headers[:1]  # Only bare frames leave anything open.
        frames, metadata, _ = load_frames(headers, overrides)
        _, self._overrides = complete_bare_frames(frames, metadata, overrides, headers[0].path)
        self._reading |= self._overrides._asdict()
        # No score depends on it, so there is no need to estimate one and to warn of that.
        if metadata[0].white_balance is None and not self._reading.get("white_balance"):
            self._reading["white_balance"] = (1.0,) * len(metadata[0].colours)

    def pairing(self) -> list[str]:
        """Lines that show how the files were paired, and which were left out."""
        truths = len({pair.truth for pair in self._pairs})
        frames = len({path for pair in self._pairs for path in pair.frames})
        lines = [f"Paired {counted(truths, 'truth')} with {counted(frames, 'frame')}:"]
        shown = np.linspace(0, len(self) - 1, min(len(self), _SHOWN_PAIRS)).round().astype(int)
        for pair in (self._pairs[index] for index in shown):
            reference = self._stated_reference(pair)
            own = "the most similar frame" if reference is None else pair.frames[reference].name
            truth, first = (os.path.relpath(x, self._root) for x in (pair.truth, pair.frames[0]))
            lines.append(
                f"  {truth} is the truth of {own}, among {counted(len(pair.frames), 'frame')} "
                f"from {first} to {pair.frames[-1].name}"
            )
        if len(self) > len(shown):
            lines.append(f"  and {len(self) - len(shown)} more in the same way")
        return lines + self._remarks

    def files(self, index: int) -> list[Path]:
        pair, dark = self._pairs[index], self._reading.get("dark")
        sidecar = sidecars.find_sidecar(pair.frames[0].parent, sidecars.REFERENCE_FRAME)
        return [
            *pair.frames,
            pair.truth,
            *filter(None, [sidecar]),
            *(dark_files(dark) if dark else ()),
        ]

    def _recipe(self, index: int) -> str:
        return repr(
            (super()._recipe(index), self._stated_reference(self._pairs[index]), self._reading)
        )

    def holds(self, folder: Path) -> bool:
        own = {path.parent for pair in self._pairs for path in (pair.frames[0], pair.truth)}
        return folder.resolve() in {each.resolve() for each in own}

    def scene(self, index: int) -> str:
        """Takes are of one scene if their folders' names say so, or their truths show one view."""
        pair = self._pairs[index]
        folder = pair.frames[0].parent
        name = _TAKE.sub("", folder.relative_to(self._root).as_posix())
        if name not in self._scenes:
            first = next(each for each in self._pairs if each.frames[0].parent == folder)
            self._scenes[name] = self._scene_showing(first.truth) or name
        return self._scenes[name]

    def _scene_showing(self, truth: Path) -> str | None:
        try:
            planes, metadata = self._load(truth)
        except ReadError:
            return None
        if (view := sketch_of_planes(planes.numpy(), metadata)) is None:
            return str(truth)
        for scene, other in self._views.items():
            if other.shape == view.shape and (other * view).sum() > _SAME_VIEW:
                return scene
        self._views[str(truth)] = view
        return str(truth)

    def example(self, index: int) -> Example:
        pair = self._pairs[index]
        reference = self._stated_reference(pair)
        burst = self._read(pair, reference or 0)
        truth, metadata = self._load(pair.truth)
        if truth.shape != burst.frames.shape[1:] or metadata.pattern != burst.metadata.pattern:
            raise ReadError(
                f"the truth {pair.truth} has another size or layout than {pair.frames[0].name}"
            )
        errors = torch.stack([(frame - truth).square().mean() for frame in burst.frames])
        closest = int(errors.argmin())
        if reference is None and errors[closest] < 0.98 * errors[0]:
            burst = self._read(pair, closest)
        _check_match(burst, truth, pair.truth)
        # A longer exposure is closer to any truth.
        if burst.bracket is None and errors[closest] < 0.5 * errors[burst.reference]:
            warn(
                f"the truth {pair.truth} is far closer to {pair.frames[closest].name} than to "
                f"{pair.frames[burst.reference].name}, with which it is paired; check their numbers"
            )
        return Example(burst=burst, target=truth)

    def _stated_reference(self, pair: Pair) -> int | None:
        if pair.reference is not None:
            return pair.reference
        if (given := self._reference) is not None:
            if given >= len(pair.frames):
                raise ReadError(f"{pair.frames[0].parent} has no frame {given}, counted from 0")
            return int(given)
        sidecar = sidecars.find_sidecar(pair.frames[0].parent, sidecars.REFERENCE_FRAME)
        return sidecars.stated_reference(sidecar, len(pair.frames)) if sidecar else None

    def _read(self, pair: Pair, reference: int) -> Burst:
        burst, _ = read_as_one(pair.frames, reference, **self._reading)
        if len(burst.frames) != len(pair.frames):
            raise ReadError(f"{pair.frames[0]} holds several frames; give each a file of its own")
        return burst

    def _load(self, path: Path) -> tuple[Tensor, Metadata]:
        frames, metadata, _ = load_frames([read_header(path)], self._overrides)
        return torch.from_numpy(frames[0]), metadata[0]


def _check_match(burst: Burst, truth: Tensor, path: Path) -> None:
    """Raise `ReadError` where names have paired what the pixels show to be no pair."""
    frame, name = burst.frames[burst.reference], burst.paths[burst.reference].name
    *sketches, of_truth = (
        sketch_of_planes(x.numpy(), burst.metadata) for x in (*burst.frames, truth)
    )
    own = sketches.pop(burst.reference)
    if alike(own, of_truth) is False:
        raise ReadError(f"the truth {path} shows another scene than {name}")
    if sketches and all(alike(own, other) is False for other in sketches):
        raise ReadError(
            f"the frames beside {name} show other scenes; give each scene a folder of its own"
        )
    levels = sorted([float(frame.mean()), float(truth.mean())])
    if levels[1] > _BRIGHTER * levels[0] + 0.5 * float(burst.noise[:, 1].mean().sqrt()) + 1e-4:
        raise ReadError(
            f"the truth {path} has a mean of {truth.mean():.3g}, but {name} has "
            f"{frame.mean():.3g}; a truth needs the levels and the exposure of its frame"
        )
