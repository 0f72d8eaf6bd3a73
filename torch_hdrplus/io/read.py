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
from torch_hdrplus.core.burst import Burst, Metadata, colours_of_planes
from torch_hdrplus.core.errors import ArgumentError, warn
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, NAMED_PATTERNS, Pattern, pattern_named
from torch_hdrplus.finishing.stages.white_balance import estimate_white_balance
from torch_hdrplus.io.correction import check_black_level, repaired, with_added_noise
from torch_hdrplus.io.darks import dark_headers, subtract_darks
from torch_hdrplus.io.folders.frames import Paths, burst_files
from torch_hdrplus.io.folders.splitting import warn_of_several_bursts
from torch_hdrplus.io.formats.frame import Header, Overrides
from torch_hdrplus.io.loading import burst_headers, check_headers, load_frames
from torch_hdrplus.io.metadata import sidecars
from torch_hdrplus.io.metadata.calibration import dng_matrix, unit_gains
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.io.noise_source import best_noise
from torch_hdrplus.sensor.bayer_layout import likelier_pattern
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
    """Read the frames of one shot: raw files of any camera, or finished pictures.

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
            "RRGGRRGGGGBBGGBB", where the files name the wrong one.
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
) -> tuple[Burst, list[Header]]:
    """`read_burst` for frames that are known to be one burst. Also gives the header of each."""
    overrides = Overrides(
        _checked_pattern(pattern),
        _checked_white_level(white_level),
        _checked_black_level(black_level),
    )
    headers = burst_headers(burst_files(source))
    paths = [header.path for header in headers]
    later = isinstance(reference, str) and reference == SHARPEST
    reference = _named_reference(paths, None if later else reference)
    check_headers(headers)
    darks = [] if dark is None else dark_headers(dark, headers)
    values, each_metadata, notes = load_frames(headers, overrides)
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
    metadata = _with_white_balance(metadata, white_balance, frames[reference], path)
    metadata = metadata if headers[reference].ours else _with_sidecars(metadata, path)
    if pattern is None and (likelier := likelier_pattern(values[reference], metadata)):
        kind = "Bayer" if len(likelier) == 4 else "quad Bayer"
        warn(
            f"{path}: its pixels look like the {kind} pattern {likelier}, not the one that "
            "it names; give that pattern if the colour is off"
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


def _checked_pattern(pattern: str | Pattern | None) -> Pattern | None:
    if pattern is None:
        return None
    name = "".join(map(str, pattern)) if isinstance(pattern, tuple) else str(pattern)
    if not (rows := pattern_named(name)):
        raise ArgumentError(f"pattern must be one of {NAMED_PATTERNS}, not {pattern!r}")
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


def _with_sidecars(metadata: Metadata, frame: Path) -> Metadata:
    if metadata.developed or metadata.colours != "RGB":
        return metadata
    if path := sidecars.find_sidecar(frame.parent, sidecars.COLOUR_MATRIX):
        matrix = sidecars.read_colour_matrix(path)
        # Raw developers get the file's own calibration still, as they do for the reference.
        origin = replace(origin_of(metadata), colour_matrix=matrix)
        metadata = replace(metadata, colour_matrix=matrix, tags={"origin": origin})
    if metadata.pattern in BAYER_PATTERNS and (path := sidecars.shading_map_of(frame)):
        metadata = replace(metadata, shading=torch.from_numpy(sidecars.read_shading_map(path)))
    return metadata


def _with_white_balance(
    metadata: Metadata, given: Sequence[float] | None, frame: Tensor, path: Path
) -> Metadata:
    colours = metadata.colours
    if given is not None:
        try:
            gains = np.array([float(gain) for gain in given])
        except (TypeError, ValueError):
            gains = np.empty(0)
        if colours == "RGB" and len(gains) == 4:
            # As rawpy gives them, R G B G, or as the planes lie, R G G B.
            gains = gains[[0, 1, 3] if gains[3] and gains[1] == gains[2] else [0, 1, 2]]
        if len(gains) != len(colours) or unit_gains(gains, colours) is None:
            raise ArgumentError(
                f"white_balance must be {len(colours)} gains above 0, for {colours}, not {given!r}"
            )
        return _rebalanced(metadata, gains)
    if metadata.white_balance is not None:
        return metadata
    step = max(1, min(frame.shape[1:]) // 256)
    small, planes = frame[:, ::step, ::step] / metadata.saturation, colours_of_planes(metadata)
    image = torch.stack([small[[plane == each for plane in planes]].mean(0) for each in colours])
    # Pooling keeps noise, which is stronger in the weak colours, from counting as signal.
    pooled = torch.nn.functional.max_pool2d(image, 4, ceil_mode=True)
    means = torch.nn.functional.avg_pool2d(image, 4, ceil_mode=True)
    estimate = estimate_white_balance(torch.where(pooled < 0.95, means, pooled))
    warn(f"{path} has no white balance, so it is estimated; give the gains if the colour is off")
    return _rebalanced(metadata, estimate.flatten().double().numpy())


def _rebalanced(metadata: Metadata, gains: np.ndarray) -> Metadata:
    """Other gains stand for another light, under which the calibration gives another matrix."""
    origin, colours = origin_of(metadata), metadata.colours
    balanced = replace(metadata, white_balance=unit_gains(gains, colours))
    if metadata.colour_matrix != dng_matrix(origin.calibration, colours, metadata.white_balance):
        return balanced
    matrix = dng_matrix(origin.calibration, colours, balanced.white_balance)
    origin = replace(origin, colour_matrix=matrix)
    return replace(balanced, colour_matrix=matrix, tags={"origin": origin})
