"""The largest bursts that are read, checked before anything is decoded."""

from pathlib import Path

from torch_hdrplus.core.errors import LimitError
from torch_hdrplus.core.system.memory import available_memory

MAX_FRAMES = 1024
MAX_PIXELS = 400_000_000
MAX_SIDE = 64_000  # LibRaw's own limit.

# Beside the frames, a value of one frame needs about this much to be decoded and merged.
_WORKING_BYTES = 16


def check_frame_count(name: Path, frames: int) -> None:
    if frames > MAX_FRAMES:
        raise LimitError(f"{name}: {frames} frames pass the limit of {MAX_FRAMES} in a burst")


def check_limits(name: Path, frames: int, size: tuple[int, int], samples: int) -> None:
    """Raise `LimitError` unless so many frames of this size are allowed and fit in memory."""
    rows, columns = size
    if rows * columns > MAX_PIXELS or max(size) > MAX_SIDE:
        raise LimitError(
            f"{name}: {columns} x {rows} pixels pass the limit of {MAX_PIXELS // 10**6} MP "
            f"a frame and {MAX_SIDE} pixels a side"
        )
    values = rows * columns * samples
    needed, available = values * (4 * frames + _WORKING_BYTES), available_memory()
    if available is not None and needed > available:
        fitting = (available // values - _WORKING_BYTES) // 4
        advice = f"at most {fitting} frames fit" if fitting > 0 else "not even one frame fits"
        raise LimitError(
            f"{name}: {frames} frames of {rows * columns / 1e6:.0f} MP need {needed / 1e9:.1f} GB "
            f"of memory, but {available / 1e9:.1f} GB is available; {advice}"
        )
