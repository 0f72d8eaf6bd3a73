"""The best that is known of a frame's colours: its white balance, its sidecars and its pattern."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, colours_of_planes
from torch_hdrplus.core.errors import ArgumentError, warn
from torch_hdrplus.core.mosaic import BAYER_PATTERNS
from torch_hdrplus.finishing.stages.white_balance import estimate_white_balance
from torch_hdrplus.io.formats.frame import Header, Overrides
from torch_hdrplus.io.metadata import sidecars
from torch_hdrplus.io.metadata.calibration import dng_matrix, unit_gains
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.sensor.bayer_layout import likelier_pattern


def with_colours(
    metadata: Metadata,
    white_balance: Sequence[float] | None,
    frame: Tensor,
    header: Header,
    overrides: Overrides,
    scene: Tensor | None = None,
) -> Metadata:
    """The metadata of a `(C, H, W)` frame, with these gains or others, and with its sidecars.

    Gains that nothing states are estimated from the planes `scene`, or else from the frame.
    """
    scene = frame if scene is None else scene
    metadata = _with_white_balance(metadata, white_balance, scene, header.path)
    metadata = metadata if header.ours else with_sidecars(metadata, header.path)
    # Whoever overrules a camera's pattern knows better, but that of a bare frame may be a guess.
    doubted = overrides.pattern is None or origin_of(metadata).bare is not None
    if doubted and (likelier := likelier_pattern(frame.numpy(), metadata)):
        kind = "Bayer" if len(likelier) == 4 else "quad Bayer"
        source = "it names" if overrides.pattern is None else "was given"
        warn(
            f"{header.path}: its pixels look like the {kind} pattern {likelier}, not the one that "
            f"{source}; give that pattern if the colour is off"
        )
    return metadata


def with_sidecars(metadata: Metadata, frame: Path) -> Metadata:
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
        return rebalanced(metadata, gains)
    if metadata.white_balance is not None:
        return metadata
    step = max(1, min(frame.shape[1:]) // 256)
    small, planes = frame[:, ::step, ::step] / metadata.saturation, colours_of_planes(metadata)
    image = torch.stack([small[[plane == each for plane in planes]].mean(0) for each in colours])
    if (bare := origin_of(metadata).bare) and bare.sky:
        warn(f"{path} has no white balance, so the sky is made grey; --white-balance changes that")
        return rebalanced(metadata, _gains_for_sky(image))
    # Pooling keeps noise, which is stronger in the weak colours, from counting as signal.
    pooled = torch.nn.functional.max_pool2d(image, 4, ceil_mode=True)
    means = torch.nn.functional.avg_pool2d(image, 4, ceil_mode=True)
    estimate = estimate_white_balance(torch.where(pooled < 0.95, means, pooled))
    warn(f"{path} has no white balance, so it is estimated; if it is off, give --white-balance")
    return rebalanced(metadata, estimate.flatten().double().numpy())


def _gains_for_sky(image: Tensor) -> np.ndarray:
    """Those that make the background grey, or the lit parts if the background is black."""
    means = torch.nn.functional.avg_pool2d(image, 8, ceil_mode=True).flatten(1)
    sky = means.median(1).values
    if sky.amin() > 3 * (means - sky[:, None]).abs().median():
        return (sky.amax() / sky).clamp(max=8).double().numpy()
    return estimate_white_balance(means[:, None]).flatten().double().numpy()


def rebalanced(metadata: Metadata, gains: np.ndarray) -> Metadata:
    """Other gains stand for another light, under which the calibration gives another matrix."""
    origin, colours = origin_of(metadata), metadata.colours
    balanced = replace(metadata, white_balance=unit_gains(gains, colours))
    if metadata.colour_matrix != dng_matrix(origin.calibration, colours, metadata.white_balance):
        return balanced
    matrix = dng_matrix(origin.calibration, colours, balanced.white_balance)
    origin = replace(origin, colour_matrix=matrix)
    return replace(balanced, colour_matrix=matrix, tags={"origin": origin})
