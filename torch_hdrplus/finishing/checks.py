"""Refuses planes and metadata that do not describe one picture."""

import math

import torch
from torch import Tensor

from torch_hdrplus.core.burst import MAX_SCALE, Metadata, has_sound_scale
from torch_hdrplus.core.checks import broadcasts
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.sensor.noise.model import NoiseMap


def check_tensor(planes: Tensor, name: str = "merged") -> None:
    """Raise `ArgumentError` unless `planes` are `(..., C, H, W)` and floating-point."""
    if not isinstance(planes, Tensor) or not planes.is_floating_point():
        kind = planes.dtype if isinstance(planes, Tensor) else type(planes).__name__
        raise ArgumentError(f"{name} must be a floating-point tensor, not {kind}")
    if planes.ndim < 3 or planes.numel() == 0:
        raise ArgumentError(
            f"{name} must be (..., C, H, W) and not empty, not {tuple(planes.shape)}"
        )


def check_planes(planes: torch.Size, metadata: Metadata) -> None:
    """Raise `ArgumentError` unless `metadata` is sound and fits planes of this shape."""
    count = _check_colours(metadata)
    if planes[-3] != count:
        hint = "; for the result of super_resolve, use metadata.at_scale" if planes[-3] == 3 else ""
        raise ArgumentError(
            f"merged must be (..., {count}, H, W) for the pattern {metadata.pattern} and the "
            f"colours {metadata.colours!r}, not {tuple(planes)}{hint}"
        )
    if metadata.orientation not in range(1, 9):
        raise ArgumentError(f"orientation must be 1 to 8, not {metadata.orientation!r}")
    for name in ("saturation", "frame_count"):
        if not 0 < getattr(metadata, name) < math.inf:
            raise ArgumentError(f"{name} must be positive, not {getattr(metadata, name)!r}")
    if not has_sound_scale(metadata):
        raise ArgumentError(
            f"scale must be 1 to {MAX_SCALE} and go with no pattern, not {metadata.scale!r} with "
            f"{metadata.pattern}; `metadata.at_scale` sets both"
        )
    batch = planes[:-3]
    if metadata.shading is not None:
        shape = metadata.shading.shape
        if len(shape) < 3 or 0 in shape or not broadcasts(shape[:-2], (*batch, count)):
            raise ArgumentError(f"shading must be ({count}, h, w), not {tuple(shape)}")
    if not 0 < metadata.brightening < math.inf:
        raise ArgumentError(f"brightening must be above 0 and finite, not {metadata.brightening}")
    if isinstance(metadata.noise, NoiseMap):
        raise ArgumentError("noise must be (shot, read) here; only the merges take a NoiseMap")
    if metadata.noise is not None:
        shape = torch.as_tensor(metadata.noise).shape
        if shape[-1:] != (2,) or not broadcasts(shape[:-1], (*batch, count)):
            raise ArgumentError(f"noise must be ({count}, 2), not {tuple(shape)}")


def check_area(size: tuple[int, int], metadata: Metadata) -> None:
    """Raise `ArgumentError` unless the visible area and the crop lie within planes of `size`."""
    period = period_of(metadata.pattern)
    rows, columns = size[0] * period[0], size[1] * period[1]
    advice = "; to finish a part of a picture, pass its overview"
    if metadata.size is not None:
        if not (0 < metadata.size[0] <= rows and 0 < metadata.size[1] <= columns):
            raise ArgumentError(f"the size {metadata.size} does not fit {rows}x{columns}{advice}")
        rows, columns = metadata.size
    if metadata.crop is not None:
        top, left, height, width = metadata.crop
        if not (0 <= top < top + height <= rows and 0 <= left < left + width <= columns):
            raise ArgumentError(f"the crop {metadata.crop} does not fit {rows}x{columns}{advice}")


def _check_colours(metadata: Metadata) -> int:
    """Returns the number of planes."""
    colours, pattern = metadata.colours, metadata.pattern
    if not colours or len(set(colours)) != len(colours):
        raise ArgumentError(f"colours must be distinct letters, not {colours!r}")
    if pattern is not None and (
        not isinstance(pattern, tuple)
        or len({len(row) for row in pattern}) != 1
        or set("".join(pattern)) != set(colours)
    ):
        raise ArgumentError(
            f"the pattern must be a tuple of equal rows of the colours {colours!r}, not {pattern!r}"
        )
    gains, matrix = metadata.white_balance, metadata.colour_matrix
    if gains is not None and (
        len(gains) != len(colours) or not all(0 < g < math.inf for g in gains)
    ):
        raise ArgumentError(f"white_balance must be {len(colours)} positive gains, not {gains}")
    if matrix is not None and (
        [len(row) for row in matrix] != [len(colours)] * 3
        or not all(math.isfinite(entry) for row in matrix for entry in row)
    ):
        raise ArgumentError(f"colour_matrix must be 3 rows of {len(colours)} numbers, not {matrix}")
    return len(colours) if pattern is None else len("".join(pattern))
