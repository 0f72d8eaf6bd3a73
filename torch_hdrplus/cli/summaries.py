"""How the commands describe a burst."""

from typing import TYPE_CHECKING

from torch_hdrplus.core.system.text import counted

if TYPE_CHECKING:
    from torch_hdrplus.core.burst import Burst

NOISE_SOURCES = {
    "given": "given with --noise",
    "profile": "from the file's noise profile",
    "estimated": "estimated from the frames",
    "iso": "guessed from the ISO",
    "default": "set to a default",
}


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
    parts.append(f"noise {NOISE_SOURCES[burst.noise_source]}")
    return ", ".join(parts)
