"""Bare frames: a sensor's own numbers in a file that does not say how to read them."""

from dataclasses import replace

import numpy as np

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, MONOCHROME, Pattern, plane_sites
from torch_hdrplus.io.formats.frame import Decoded, Overrides, checked_white
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.origin import Bare, Origin
from torch_hdrplus.io.read_errors import FormatError
from torch_hdrplus.sensor.bare_layout import fourth_is_a_plane, looks_like_a_mosaic
from torch_hdrplus.sensor.bare_levels import HIGHEST_SCALED

GIVE_PATTERN = "give its layout with --pattern, such as RGGB, or MONO for a monochrome sensor"
MOSAIC_NOTE = (
    "it looks like a Bayer mosaic, but is read as a grey picture; if it is raw, give its layout "
    "with --pattern, such as RGGB"
)
SCALED_NOTE = (
    "its values are scaled to a white of 1 already, so the levels are not used; if its black is "
    "above 0, give --black-level on that scale, such as 0.0586 for 240 of 4095"
)


def decode_bare(
    samples: np.ndarray, pattern: Pattern, overrides: Overrides, shot: Shot, bare: Bare
) -> Decoded:
    """`(rows, columns, S)` samples: a mosaic, its four planes, or grey or RGB with `MONOCHROME`.

    Unless `overrides` has both levels, the planes keep the sensor's numbers, since the levels are
    guessed from all frames together.
    """
    if samples.shape[2] == 4:
        samples, bare = _unpacked(samples, pattern, overrides.order), bare._replace(packed=True)
    count, notes = samples.shape[2], []
    black, white = 0.0, 1.0
    floating = samples.dtype.kind == "f"
    if overrides.black_level is not None and overrides.white_level is not None:
        checked_white(np.ones(1), overrides.black_level, overrides)
        if floating and samples.max() <= HIGHEST_SCALED < overrides.white_level / 16:
            notes.append(SCALED_NOTE)
        else:
            black, white = overrides.black_level, overrides.white_level
    if overrides.white_level is not None:
        notes += _signs_of_a_low_white(samples, overrides.white_level)
    origin = Origin(shot=shot, black=black, white=white, bare=bare._replace(floating=floating))
    metadata = Metadata(pattern=pattern, size=samples.shape[:2], tags={"origin": origin})
    if pattern == MONOCHROME:
        metadata = replace(metadata, pattern=None, size=None)
        if count == 1:
            metadata = replace(metadata, colours="L", white_balance=(1.0,))
            notes += [MOSAIC_NOTE] * looks_like_a_mosaic(samples[..., 0])
    return Decoded(
        samples=samples,
        metadata=metadata,
        black=np.full((1, 1, count), black),
        white=np.full(count, white),
        notes=notes,
    )


def _signs_of_a_low_white(samples: np.ndarray, white: float) -> list[str]:
    """As where 12 bits were shifted into 16. A level a little below the clipping is no fault."""
    if (samples[::3, ::3] > 1.5 * white).mean() < 0.01:
        return []
    return [f"its values reach {samples.max():g}, far above the --white-level of {white:g}"]


def _unpacked(planes: np.ndarray, pattern: Pattern, order: tuple[int, ...]) -> np.ndarray:
    if pattern not in BAYER_PATTERNS:
        raise FormatError("it has four planes, so its pattern must be RGGB, GRBG, GBRG or BGGR")
    mosaic = np.empty((2 * planes.shape[0], 2 * planes.shape[1], 1), planes.dtype)
    for (y, x), channel in zip(plane_sites(pattern), order or range(4), strict=True):
        mosaic[y::2, x::2, 0] = planes[..., channel]
    return mosaic


def signs_of_raw(samples: np.ndarray, channels: int, top: int) -> list[str]:
    """Notes on a picture of so many channels that seems to be a bare frame."""
    if channels == 3:
        if samples.shape[2] == 4 and top > 255 and fourth_is_a_plane(samples):
            return [
                "it looks like the four planes of a mosaic, but is read as RGB with alpha; if it "
                "is raw, give its layout with --pattern, such as RGGB"
            ]
        return []
    if looks_like_a_mosaic(samples[..., 0]):
        return [MOSAIC_NOTE]
    if top == 65535 and 0 < samples[..., 0].max() < 4096:
        return [f"it uses 12 of its 16 bits, and is nearly black; if it is raw, {GIVE_PATTERN}"]
    return []
