"""Files of dark frames, checked against a burst and taken from it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import ReadError
from torch_hdrplus.io.folders.frames import Paths, burst_files
from torch_hdrplus.io.formats.frame import Header, Overrides
from torch_hdrplus.io.loading import burst_headers, load_frames
from torch_hdrplus.sensor.darks import Dark, combine_darks, shows_light, subtract_dark

# In stops. Cameras round their settings, and automatic exposure drifts within a burst.
_SAME_SETTING = 0.2
_ADVICE = "take the dark frames with the lens covered, and with the burst's camera and settings"

# By the places of the dark frames that were combined.
Combined = dict[tuple[int, ...], Dark]


def dark_files(source: Paths) -> list[Path]:
    try:
        return burst_files(source)
    except ReadError as error:
        raise ReadError(f"cannot read the dark frames: {error}") from error


def dark_headers(source: Paths, burst: Sequence[Header]) -> list[Header]:
    """A header for each dark frame. Before anything is decoded, it refuses what does not fit."""
    darks = burst_headers(dark_files(source))
    own = {header.path.resolve() for header in burst}
    for dark in darks:
        if dark.path.resolve() in own:
            raise ReadError(f"the dark frame {dark.path} is also a frame of the burst; {_ADVICE}")
        if all(_difference(dark, header) for header in burst):
            its, theirs = _difference(dark, burst[0]) or ("", "")
            raise ReadError(
                f"the dark frame {dark.path} is {its}, but {burst[0].path.name} is {theirs}; "
                f"{_ADVICE}"
            )
    for header in burst:
        if all(_difference(dark, header) for dark in darks):
            its, theirs = _difference(header, darks[0]) or ("", "")
            raise ReadError(
                f"{header.path} is {its}, but no dark frame is ({darks[0].path.name} is {theirs}); "
                "a bracket needs dark frames for each of its exposures"
            )
    return darks


def _difference(first: Header, second: Header) -> tuple[str, str] | None:
    """The first fact in which two frames differ, of those that both state."""

    def apart(a: float | None, b: float | None) -> bool:
        return bool(a and b and abs(math.log2(a / b)) > _SAME_SETTING)

    one, other = first.exposure, second.exposure
    checks = (
        (
            first.is_raw != second.is_raw,
            lambda h: "a raw file" if h.is_raw else "a finished picture",
        ),
        (
            first.camera and second.camera and first.camera != second.camera,
            lambda h: f"from a {h.camera}",
        ),
        (first.size != second.size, lambda h: f"of the size {h.size[1]} x {h.size[0]} pixels"),
        (apart(one.iso, other.iso), lambda h: f"at ISO {h.exposure.iso:.0f}"),
        (apart(one.time, other.time), lambda h: f"an exposure of {h.exposure.time:.3g} s"),
    )
    return next(((name(first), name(second)) for differs, name in checks if differs), None)


def subtract_darks(
    frames: Tensor,
    headers: Sequence[Header],
    metadata: Metadata,
    darks: Sequence[Header],
    overrides: Overrides,
    combined: Combined | None = None,
) -> Tensor:
    """Take from each frame the darks of its exposure. Returns the `(N,)` variance that they add.

    Args:
        combined: Keeps the combined darks from one call to the next.
    """
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, header in enumerate(headers):
        matching = tuple(at for at, dark in enumerate(darks) if not _difference(dark, header))
        groups.setdefault(matching, []).append(index)
    added = frames.new_zeros(len(frames))
    for matching, indices in groups.items():
        if (dark := (combined or {}).get(matching)) is None:
            stated = metadata.noise if 0 in indices else None
            loaded = _loaded(
                [darks[at] for at in matching], overrides, frames[indices[0]], metadata
            )
            dark = combine_darks(loaded, None if stated is None else float(stated[:, 1].mean()))
        if combined is not None:
            combined[matching] = dark
        subtract_dark([frames[index] for index in indices], dark, metadata)
        added[indices] = dark.error
    return added


def _loaded(
    darks: Sequence[Header], overrides: Overrides, frame: Tensor, metadata: Metadata
) -> Iterator[Tensor]:
    for header in darks:
        values, (own,), _ = load_frames([header], overrides)
        dark = torch.from_numpy(values[0])
        if own.pattern != metadata.pattern or dark.shape != frame.shape:
            raise _refusal(header.path, "has another colour filter than the burst")
        if shows_light(dark, frame, metadata):
            raise _refusal(header.path, "is not dark")
        yield dark


def _refusal(path: Path, reason: str) -> ReadError:
    return ReadError(f"the dark frame {path} {reason}; {_ADVICE}")
