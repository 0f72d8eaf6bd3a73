"""Files to a `Burst`."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.alignment.reference import sharpest_frame
from torch_hdrplus.core.burst import Burst, colours_of_planes
from torch_hdrplus.core.errors import ArgumentError, warn
from torch_hdrplus.core.mosaic import FILE_PATTERNS, Pattern, file_pattern_named
from torch_hdrplus.io.colour_source import with_colours
from torch_hdrplus.io.correction import check_black_level, repaired, with_added_noise
from torch_hdrplus.io.darks import dark_headers, subtract_darks
from torch_hdrplus.io.folders.frames import Paths, burst_files
from torch_hdrplus.io.folders.splitting import warn_of_several_bursts
from torch_hdrplus.io.formats.frame import Header, Overrides
from torch_hdrplus.io.guessing import complete_bare_frames
from torch_hdrplus.io.loading import burst_headers, check_headers, load_frames
from torch_hdrplus.io.metadata import sidecars
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.io.noise_source import best_noise
from torch_hdrplus.sensor.bracket import (
    effective_frames,
    equalise,
    relative_exposures,
    shadow_variance,
    shortest_frames,
)
from torch_hdrplus.sensor.clipping import clipping_level
from torch_hdrplus.sensor.noise.model import Noise, as_noise
from torch_hdrplus.sensor.tone_curves import match_tones

SHARPEST = "sharpest"


def read_burst(
    source: Paths,
    *,
    reference: int | str | None = None,
    noise: Noise | None = None,
    pattern: str | None = None,
    white_level: float | None = None,
    white_balance: Sequence[float] | None = None,
    dark: Paths | None = None,
    black_level: float | None = None,
    repair: bool = False,
) -> Burst:
    """Read the frames of one shot: raw files of any camera, FITS, bare mosaics, or pictures.

    Frames come back linear, with black at 0 and white at 1, and scaled to the reference's
    exposure. The metadata's `frame_count` is set for their merge. Whatever has to be guessed is
    reported as an `HDRPlusWarning`, and so are frames that seem to be of several bursts.

    Args:
        source: A folder, whose frames are taken in the natural order of their names; a list of
            files, in its own order; or one file. A file of several frames gives them all.
        reference: The frame, from 0, that the others are merged into. By default the one that a
            `reference_frame.txt` beside them names, else the sharpest of the first three that have
            the shortest exposure. "sharpest" also takes a later one, if it is clearly sharper.
        noise: The reference's (shot, read), or `(C, 2)` of them. By default from the file's
            NoiseProfile, else estimated from the burst, else guessed from the ISO.
        pattern: "RGGB", "GRBG", "GBRG" or "BGGR", or quad Bayer row by row, such as
            "RRGGRRGGGGBBGGBB", where the files name the wrong one or none. It makes a TIFF, PNG,
            PGM or `.npy` file of one channel, or of four planes, a raw frame. "MONO" does that for
            a monochrome sensor.
        white_level: The sensor number at which the camera clips, in place of the files'.
        white_balance: One gain per colour, such as (red, green, blue), in place of the files'.
        dark: Dark frames to subtract, named as `source` is. They must match the burst's camera,
            ISO and exposure time. The noise model gains what they add.
        black_level: The sensor number that stands for no light, in place of the files'.
        repair: Take out hot and dead pixels, a fixed pattern, column and row noise, unequal greens
            and a lamp's bands, where the frames show them. `Burst.repairs` names what was found.

    Raises:
        ReadError: A file is missing, damaged or unsupported, or does not match the others.
        LimitError: The burst passes the limits, or does not fit in memory.
        ArgumentError: An argument is out of range.

    Examples:
        >>> burst = read_burst("folder")  # doctest: +SKIP
        >>> burst.frames.shape, burst.noise_source  # doctest: +SKIP
        (torch.Size([8, 4, 1512, 2016]), 'profile')
    """
    burst, headers = read_as_one(
        source, reference, noise, pattern, white_level, white_balance, dark, black_level, repair
    )
    warn_of_several_bursts(headers, burst.frames.numpy(), burst.metadata)
    return burst


def read_as_one(
    source: Paths,
    reference: int | str | None = None,
    noise: Noise | None = None,
    pattern: str | None = None,
    white_level: float | None = None,
    white_balance: Sequence[float] | None = None,
    dark: Paths | None = None,
    black_level: float | None = None,
    repair: bool = False,
    order: tuple[int, ...] = (),
) -> tuple[Burst, list[Header]]:
    """`read_burst` for frames that are known to be one burst. Also gives the header of each.

    `order` is that of `Overrides`.
    """
    overrides = checked_overrides(pattern, white_level, black_level)._replace(order=order)
    headers = burst_headers(burst_files(source))
    paths = [header.path for header in headers]
    later = isinstance(reference, str) and reference == SHARPEST
    reference = _named_reference(paths, None if later else reference)
    check_headers(headers)
    darks = [] if dark is None else dark_headers(dark, headers)
    values, each_metadata, notes = load_frames(headers, overrides)
    each_metadata, overrides = complete_bare_frames(values, each_metadata, overrides, paths[0])
    frames = torch.from_numpy(values)

    first = each_metadata[0]
    green = max(colours_of_planes(first).find("G"), 0)
    saturation = first.saturation
    if white_level is None and not first.developed and not headers[0].ours:
        brightest = int(values[:, green, ::16].mean((1, 2)).argmax())
        saturation = clipping_level(values[brightest], saturation)
    sensor = replace(first, saturation=saturation)
    added = frames.new_zeros(len(frames))
    if darks:
        added = subtract_darks(frames, headers, sensor, darks, overrides)
    exposures = [origin_of(each).shot.exposure for each in each_metadata]
    brightness = relative_exposures(values[:, green], exposures, paths, saturation, first.developed)
    faults: tuple[str, ...] = ()
    # Our own results have been through this, or were meant not to be.
    if not headers[0].ours:
        if black_level is None and not first.developed:
            check_black_level(frames, brightness.tolist(), sensor, paths[0], repair)
        if repair:
            faults, added = repaired(frames, brightness.tolist(), sensor, added, paths[0])
    if reference is None:
        reference = _sharpest(frames, brightness, later)
    isos, profiles = [each.iso for each in exposures], [each.noise for each in each_metadata]
    brightening = each_metadata[reference].brightening
    if first.developed:
        brightening *= match_tones(frames, brightness, reference)
    bracket = equalise(frames, brightness, reference, saturation, isos, profiles)

    path = paths[reference]
    for note in notes[reference]:
        warn(f"{path}: {note}")
    metadata = replace(each_metadata[reference], saturation=saturation, brightening=brightening)
    metadata = with_colours(
        metadata, white_balance, frames[reference], headers[reference], overrides
    )
    if noise is not None:
        noise, noise_source = as_noise(noise, frames).detach().clone(), "given"
    else:
        noise, noise_source = best_noise(frames, reference, bracket, metadata, path)
    noise, bracket = with_added_noise(noise, bracket, added, reference)
    inputs = tuple(header.path.absolute() for header in (*headers, *darks))
    origin = replace(
        origin_of(metadata), inputs=inputs, shadow_variance=shadow_variance(frames, bracket, noise)
    )
    effective = effective_frames(len(paths), bracket, noise)
    burst = Burst(
        frames=frames,
        noise=noise,
        reference=reference,
        metadata=replace(metadata, noise=noise, frame_count=effective, tags={"origin": origin}),
        bracket=bracket,
        noise_source=noise_source,
        paths=tuple(paths),
        darks=tuple(header.path for header in darks),
        repairs=faults,
    )
    return burst, headers


def checked_overrides(
    pattern: str | Pattern | None, white_level: float | None, black_level: float | None
) -> Overrides:
    """Of these arguments of `read_burst`."""
    levels = _checked_white_level(white_level), _checked_black_level(black_level)
    return Overrides(_checked_pattern(pattern), *levels)


def _checked_pattern(pattern: str | Pattern | None) -> Pattern | None:
    if pattern is None:
        return None
    name = "".join(map(str, pattern)) if isinstance(pattern, tuple) else str(pattern)
    if not (rows := file_pattern_named(name)):
        raise ArgumentError(f"pattern must be one of {FILE_PATTERNS}, not {pattern!r}")
    return rows


def _checked_white_level(level: float | None) -> float | None:
    if level is not None and not (isinstance(level, numbers.Real) and 0 < level < math.inf):
        raise ArgumentError(f"white_level must be a number above 0, not {level!r}")
    return level


def _checked_black_level(level: float | None) -> float | None:
    if level is not None and not (isinstance(level, numbers.Real) and 0 <= level < math.inf):
        raise ArgumentError(f"black_level must be a number of 0 or more, not {level!r}")
    return level


def _named_reference(paths: list[Path], given: int | str | None) -> int | None:
    if given is not None:
        if not isinstance(given, numbers.Integral) or not 0 <= int(given) < len(paths):
            raise ArgumentError(f"reference must be from 0 to {len(paths) - 1}, not {given!r}")
        return int(given)
    sidecar = sidecars.find_sidecar(paths[0].parent, sidecars.REFERENCE_FRAME)
    if sidecar is None or len(set(paths)) == 1:
        return None
    # It counts the folder's frames, of which the caller may have named only some.
    whole = burst_files(sidecar.parent)
    index = sidecars.stated_reference(sidecar, len(whole))
    return paths.index(whole[index]) if whole[index] in paths else None


def _sharpest(frames: Tensor, brightness: np.ndarray, later: bool) -> int:
    shortest = shortest_frames(brightness)
    return shortest[
        sharpest_frame([frames[at] for at in shortest], brightness[shortest].tolist(), later)
    ]
