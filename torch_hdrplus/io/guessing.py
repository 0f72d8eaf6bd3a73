"""What bare frames leave open, decided once for all frames: the levels and the order of planes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import warn
from torch_hdrplus.io.formats.bare import SCALED_NOTE
from torch_hdrplus.io.formats.frame import Overrides, checked_white
from torch_hdrplus.io.metadata.origin import Bare, origin_of
from torch_hdrplus.io.read_errors import reading
from torch_hdrplus.sensor.bare_layout import plane_order
from torch_hdrplus.sensor.bare_levels import HIGHEST_SCALED, guess_black, guess_white


def complete_bare_frames(
    frames: np.ndarray, metadata: list[Metadata], overrides: Overrides, path: Path
) -> tuple[list[Metadata], Overrides]:
    """Finish in place the `(N, C, H, W)` frames that were loaded with `overrides`.

    Returns:
        Their metadata, and the overrides with which further files are read in the same way.
    """
    bare, pattern = origin_of(metadata[0]).bare, metadata[0].pattern
    if bare is None:
        return metadata, overrides
    if bare.packed and pattern and not overrides.order:
        words, order = plane_order(frames[0], "".join(pattern))
        if order != (0, 1, 2, 3):
            warn(f"{path}: by their pixels, its four planes are taken to be {words}")
            for frame in frames:
                frame[:] = frame[list(order)]
        overrides = overrides._replace(order=order)
    if overrides.black_level is not None and overrides.white_level is not None:
        return metadata, overrides

    black, white = _levels(frames, bare, overrides, path)
    frames -= np.float32(black)
    frames /= np.float32(white - black)
    origins = (replace(origin_of(each), black=black, white=white) for each in metadata)
    metadata = [
        replace(each, tags={"origin": o}) for each, o in zip(metadata, origins, strict=True)
    ]
    return metadata, overrides._replace(black_level=black, white_level=white)


def _levels(
    frames: np.ndarray, bare: Bare, overrides: Overrides, path: Path
) -> tuple[float, float]:
    black, white, highest = overrides.black_level, overrides.white_level, float(frames.max())
    scaled = bare.floating and highest <= HIGHEST_SCALED
    guessed = {}
    if scaled and (black or 0) < 1 and (white or 1) > 16 * HIGHEST_SCALED:
        warn(f"{path}: {SCALED_NOTE}")
        return 0.0, 1.0
    if black is None:
        black = guessed["black"] = 0.0 if scaled else guess_black(frames)
    if white is None and bare.top is not None:
        white = bare.top
    if white is None:
        white = guessed["white"] = 1.0 if scaled else guess_white(max(highest, black + 1))
    with reading(path):
        checked_white(np.array([white]), black, Overrides())
    if guessed:
        found = " and ".join(f"a {name} level of {level:g}" for name, level in guessed.items())
        flags = " and ".join(f"--{name}-level" for name in guessed)
        verb = "were" if len(guessed) > 1 else "was"
        warn(f"{path}: {found} {verb} guessed; {flags} can correct that")
    return black, white
