"""How the commands describe a burst."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from torch_hdrplus.core.system.text import counted

if TYPE_CHECKING:
    from torch_hdrplus.core.burst import Burst
    from torch_hdrplus.io.folders.bursts import Source

NOISE_SOURCES = {
    "given": "given with --noise",
    "profile": "from the file's noise profile",
    "estimated": "estimated from the frames",
    "iso": "guessed from the ISO",
    "default": "set to a default",
}


def shared_folders(sources: "Sequence[Source]") -> list[str]:
    """For each folder that holds several bursts, a sentence on where each begins."""
    lines = []
    for folder, group in groupby(sources, lambda source: source.shared):
        if folder is not None:
            bursts = [source.files for source in group]
            starts = ", ".join(f"{each[0].name} ({counted(len(each), 'file')})" for each in bursts)
            lines.append(f"{folder} holds {len(bursts)} bursts, which begin at {starts}")
    return lines


def frame_size(burst: "Burst") -> str:
    """Columns x rows of the sensor's visible area."""
    pattern = burst.metadata.pattern or ("L",)
    height, width = burst.frames.shape[-2:]
    rows, columns = burst.metadata.size or (height * len(pattern), width * len(pattern[0]))
    return f"{columns} x {rows}"


def summary(burst: "Burst") -> str:
    count = len(burst.frames)
    parts = [f"{counted(count, 'frame')} of {frame_size(burst)}"]
    if burst.bracket is not None:
        parts.append("mixed exposures")
    if count > 1:
        parts.append(f"reference {burst.reference} ({burst.paths[burst.reference].name})")
    return _with_noise_and_repairs(parts, burst)


def clip_summary(window: "Burst", count: int, radius: int) -> str:
    """Of a clip of `count` frames, from any of its windows."""
    parts = [f"{counted(count, 'frame')} of {frame_size(window)}", f"radius {radius}"]
    return _with_noise_and_repairs(parts, window)


def _with_noise_and_repairs(parts: list[str], burst: "Burst") -> str:
    parts.append(f"noise {NOISE_SOURCES[burst.noise_source]}")
    if burst.darks:
        parts.append(f"{counted(len(burst.darks), 'dark frame')} subtracted")
    repairs = f"; repaired {', '.join(burst.repairs)}" if burst.repairs else ""
    return ", ".join(parts) + repairs
