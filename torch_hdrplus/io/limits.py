"""The largest bursts that are read, checked before anything is decoded."""

from pathlib import Path

from torch_hdrplus.core.errors import LimitError
from torch_hdrplus.core.system.memory import available_memory
from torch_hdrplus.core.system.text import counted

MAX_FRAMES = 1024
MAX_PIXELS = 400_000_000
MAX_SIDE = 64_000  # LibRaw's own limit.

# Beside the frames, a value of one frame needs about this much to be decoded and merged.
_WORKING_BYTES = 16
# The number of frames that a refusal names has to hold on the next try. Free memory changes from
# run to run, and threads and libraries take their part of it later.
_SURE_SHARE, _RESERVED_BYTES = 0.97, 200 << 20


def check_frame_count(name: Path, frames: int) -> None:
    if frames > MAX_FRAMES:
        raise LimitError(f"{name}: {frames} frames pass the limit of {MAX_FRAMES} in a burst")


def check_limits(
    name: Path, frames: int, size: tuple[int, int], samples: int, available: int | None = None
) -> None:
    """Raise `LimitError` unless so many frames of this size are allowed and fit in memory.

    `available` is what was free before any of them was decoded, if that is no longer so.
    """
    rows, columns = size
    if rows * columns > MAX_PIXELS or max(size) > MAX_SIDE:
        raise LimitError(
            f"{name}: {columns} x {rows} pixels pass the limit of {MAX_PIXELS // 10**6} MP "
            f"a frame and {MAX_SIDE} pixels a side"
        )
    values = rows * columns * samples
    needed = values * (4 * frames + _WORKING_BYTES)
    available = available_memory() if available is None else available
    if available is not None and needed > available:
        fitting = (int(_SURE_SHARE * available - _RESERVED_BYTES) // values - _WORKING_BYTES) // 4
        advice = f"at most {fitting} frames fit" if fitting > 0 else "not even one frame fits"
        raise LimitError(
            f"{name}: {counted(frames, 'frame')} of {rows * columns / 1e6:.0f} MP would need "
            f"{needed / 1e9:.1f} GB of memory, but {available / 1e9:.1f} GB is available; {advice}"
        )
