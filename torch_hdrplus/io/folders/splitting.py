"""Where one burst ends and the next begins, by the camera's clock and by what the frames show."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import LimitError, ReadError, warn
from torch_hdrplus.core.system.text import listed
from torch_hdrplus.io.folders.likeness import alike, changed_share, sketch_of_file, sketch_of_planes
from torch_hdrplus.io.formats.detection import decode, read_header
from torch_hdrplus.io.formats.frame import Header, Overrides
from torch_hdrplus.io.limits import check_limits
from torch_hdrplus.io.metadata.exif import seconds_of
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.read_errors import reading

Sketches = Callable[[Sequence[int]], list[np.ndarray | None]]

# Seconds between frames. Up to the first, they may be of one fast pan. A pause is a gap so many
# times as long as one beside it. From the second up it ends a burst unless the scene is seen to
# stay, and from the third up in any case.
_QUICK, _SHORT_PAUSE, _LONG_PAUSE, _OUTSTANDING = 2, 30, 300, 20
# Between quick bursts, this many seconds are a pause. A camera's full buffer stalls it for fewer.
_BETWEEN_BURSTS = 10
# Nobody takes two bursts of different subjects within fewer seconds.
_TURN = 1.5
# Another subject before the same background changes at least this share of the frame.
_SUBJECT = 0.02
# Where the clock does not help, every so many frames are looked at, and at first no more than this.
_STRIDE, _MOST_SAMPLES = 4, 24
_MAX_THREADS = 4


def split_bursts(files: Sequence[Path]) -> list[list[Path]]:
    """The files, burst by burst. Only those are decoded that the decision depends on."""
    # A file that cannot be read joins the one before it, whose burst then fails by its name.
    headers, members = list[Header](), dict[Path, list[Path]]()
    for path in files:
        with suppress(ReadError, LimitError):
            headers.append(read_header(path))
        if headers:
            members.setdefault(headers[-1].path, []).append(path)
    if len(headers) < 2:
        return [list(files)]
    members[headers[0].path][:0] = files[: files.index(headers[0].path)]
    if all(_taken(header) is not None for header in headers):
        # A camera's counter starts again at 9999, and exports may have any names.
        headers.sort(key=lambda header: (header.camera, _taken(header)))
    sketch = functools.cache(lambda index: _sketch_or_none(headers[index]))
    pool = ThreadPoolExecutor(min(torch.get_num_threads(), _MAX_THREADS))
    try:
        starts = _Sequence(headers, lambda indices: list(pool.map(sketch, indices))).starts()
    finally:
        pool.shutdown(cancel_futures=True)
    bounds = itertools.pairwise([*starts, len(headers)])
    return [[path for each in headers[a:b] for path in members[each.path]] for a, b in bounds]


def warn_of_several_bursts(
    headers: Sequence[Header], frames: np.ndarray, metadata: Metadata
) -> None:
    """Warn if these `(N, C, H, W)` frames would not be taken for one burst in a folder."""
    firsts = [at for at, each in enumerate(headers) if not at or each.path != headers[at - 1].path]
    sketch = functools.cache(lambda index: sketch_of_planes(frames[firsts[index]], metadata))
    files = [headers[at] for at in firsts]
    starts = _Sequence(files, lambda indices: list(map(sketch, indices))).starts()
    if len(starts) > 1:
        warn(
            f"{files[0].path.parent}: these frames are read as one burst, but seem to be "
            f"{len(starts)}, which begin at {listed([files[at].path.name for at in starts])}"
        )


def _sketch_or_none(header: Header) -> np.ndarray | None:
    with suppress(ReadError, LimitError), reading(header.path):
        check_limits(header.path, 1, header.size, header.samples)
        return sketch_of_file(decode(header, Overrides()))
    return None


def _taken(header: Header) -> float | None:
    # A picture's DateTime is that of its last edit.
    stated = seconds_of(header.shot.main.text(Tag.DateTime)) if header.is_raw else None
    return header.shot.taken or stated


class _Sequence:
    """Frames in order. Boundary `at` lies just before frame `at`."""

    def __init__(self, headers: Sequence[Header], sketches: Sketches) -> None:
        self.headers, self.sketches = headers, sketches
        times = [_taken(header) for header in headers]
        # NaN where the clock says nothing: it is missing, or stands still throughout.
        self.gaps = [math.nan] * (len(headers) + 1)
        # The gaps with the exposures in them.
        self.intervals = list(self.gaps)
        for at in range(1, len(headers) if len(set(times)) > 1 else 0):
            if (before := times[at - 1]) is not None and (after := times[at]) is not None:
                exposures = (each.exposure.time or 0 for each in headers[at - 1 : at + 1])
                self.intervals[at] = abs(after - before)
                self.gaps[at] = max(0, self.intervals[at] - max(exposures))

    def starts(self) -> list[int]:
        """The first frame of each burst."""
        boundaries = range(1, len(self.headers))
        found = {at for at in boundaries if self.gaps[at] > _LONG_PAUSE and self._stands_out(at)}
        found |= set(filter(self._lies_between_bursts, boundaries))
        slow = [at for at in boundaries if self.gaps[at] > _QUICK and at not in found]
        self.sketches(sorted({index for at in slow for index in (at - 1, at)}))
        found |= {at for at in slow if self._changes_after_a_wait(at)}
        for waited, run in itertools.groupby(boundaries, lambda at: self.gaps[at] > _QUICK):
            if not waited:
                found |= set(filter(self._changes_for_good, self._suspects(list(run))))
        # Two cameras may fire in the same second.
        mixed = (at for at in boundaries if self._differ_in_kind(at - 1, at))
        return sorted({0} | found | set(filter(self._changes_for_good, mixed)))

    def _stands_out(self, at: int, factor: float = _OUTSTANDING) -> bool:
        beside = (self.gaps[at - 1], self.gaps[at + 1])
        return any(self.gaps[at] > factor * gap + _QUICK for gap in beside)

    def _lies_between_bursts(self, at: int) -> bool:
        """Whether a gap is far longer than the time from frame to frame on both sides of it."""
        if not self.gaps[at] > _BETWEEN_BURSTS:
            return False
        # A single shot has another pause beside it, or nothing.
        paces = [pace for step in (-1, 1) if (pace := self._pace(at, step)) is not None]
        return bool(paces) and self.gaps[at] > _OUTSTANDING * max(paces) + _QUICK

    def _pace(self, at: int, step: int) -> float | None:
        """The mean of a few intervals to one side of a gap, as many clocks count whole seconds."""
        near = range(at + step, at + 4 * step, step)
        inside = list(itertools.takewhile(lambda n: self.gaps[n] <= _BETWEEN_BURSTS, near))
        times = [self.intervals[n] for n in inside]
        return max(sum(times) / len(times), times[0] - 1) if times else None

    def _subject_changes(self, at: int) -> bool:
        """Whether a part of the scene differs across a pause, far more than from frame to frame."""

        def unlikeness(at: int) -> float:
            if not 0 < at < len(self.headers) or self._differ_in_kind(at - 1, at):
                return math.nan
            first, second = self.sketches([at - 1, at])
            return math.nan if first is None or second is None else changed_share(first, second)

        usual = [unlikeness(n) for n in (at - 1, at + 1) if self.gaps[n] < self.gaps[at] / 3]
        if not usual:
            return self.gaps[at] > _LONG_PAUSE and unlikeness(at) > _SUBJECT
        return all(unlikeness(at) > 2 * each + _SUBJECT for each in usual)

    def _differ_in_kind(self, first: int, second: int) -> bool:
        a, b = self.headers[first], self.headers[second]
        return a.size != b.size or (bool(a.camera and b.camera) and a.camera != b.camera)

    def _alike(self, first: int, second: int) -> bool | None:
        if first < 0 or second >= len(self.headers):
            return None
        if self._differ_in_kind(first, second):
            return False
        sketches = self.sketches([first, second])
        wait = max((gap for gap in self.gaps[first + 1 : second + 1] if gap > 0), default=0)
        # After a wait, a frame with no detail is not assumed to belong to one that has some.
        blank = sum(sketch is None for sketch in sketches)
        if blank and wait > (_SHORT_PAUSE if blank == 1 else _LONG_PAUSE):
            return False
        return alike(*sketches)

    def _changes(self, at: int) -> bool:
        """False too for a single frame in which something passes before the lens."""
        if self._alike(at - 1, at) is not False:
            return False
        if self._alike(at - 1, at + 1):
            odd = self.headers[at]
            if not self._differ_in_kind(at - 1, at):
                warn(f"{odd.path} shows something else than the frames around it")
            return False
        return not self._alike(at - 2, at)

    def _changes_after_a_wait(self, at: int) -> bool:
        if (self._stands_out(at, 3) or self.gaps[at] > _LONG_PAUSE) and self._subject_changes(at):
            return True
        if self.gaps[at] > _SHORT_PAUSE and self._stands_out(at):
            return not self._alike(at - 1, at)
        if self._stands_out(at, 3) or self._differ_in_kind(at - 1, at):
            return self._alike(at - 1, at) is False
        return self._changes(at)

    def _suspects(self, run: list[int]) -> list[int]:
        """The boundaries of a run between any two of its sampled frames that are not alike."""
        steps = min(max(len(run) // _STRIDE, 1), _MOST_SAMPLES)
        if not math.isnan(seconds := sum(self.gaps[at] for at in run)):
            steps = min(steps, int(seconds // _TURN))
        if not steps:
            return []
        samples = [run[0] - 1 + step * len(run) // steps for step in range(steps + 1)]
        self.sketches(samples)
        pairs = [pair for pair in itertools.pairwise(samples) if self._alike(*pair) is False]
        self.sketches([index for first, last in pairs for index in range(first, last)])
        return [at for first, last in pairs for at in range(first + 1, last + 1)]

    def _changes_for_good(self, at: int) -> bool:
        """Without a wait, it takes two frames on each side to tell bursts from a fast pan."""
        if not self._changes(at):
            return False
        if self._differ_in_kind(at - 1, at):
            inside = 2 <= at < len(self.headers) - 1
            return inside and not any(self._differ_in_kind(n, n + 1) for n in (at - 2, at))
        sides = [self._alike(at - 2, at - 1), self._alike(at, at + 1)]
        if not all(sides):
            odd, other = (at, at - 1) if sides[0] else (at - 1, at)
            warn(
                f"{self.headers[odd].path} shows something else than "
                f"{self.headers[other].path.name}; move it away if it is not of this burst"
            )
        return all(sides)
