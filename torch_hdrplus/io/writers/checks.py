"""Checks on the tensors and the metadata that callers hand to the writers."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata, has_sound_scale
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import period_of
from torch_hdrplus.io.metadata.tags import CFA_COLOURS


def finite_array(tensor: Tensor, name: str, layout: str) -> tuple[np.ndarray, float]:
    """A three-dimensional float tensor as float32 on the CPU, and its lowest value."""
    if isinstance(tensor, np.ndarray):
        tensor = torch.from_numpy(np.ascontiguousarray(tensor))
    if not isinstance(tensor, Tensor) or not tensor.is_floating_point() or tensor.is_meta:
        kind = f"{tensor.dtype} on {tensor.device}" if isinstance(tensor, Tensor) else type(tensor)
        raise ArgumentError(f"{name} must be a floating-point tensor with data, not {kind}")
    if tensor.ndim < 3 or math.prod(tensor.shape[:-3]) != 1 or not tensor.numel():
        raise ArgumentError(f"{name} must be {layout} for one file, not {tuple(tensor.shape)}")
    values = tensor.detach().reshape(tensor.shape[-3:]).cpu().float()
    lowest, highest = map(float, torch.aminmax(values))
    if not math.isfinite(lowest + highest):
        raise ArgumentError(f"{name} must be finite, without NaN or infinity")
    return values.numpy(), lowest


def visible_size(shape: tuple[int, ...], metadata: Metadata) -> tuple[int, int]:
    down, across = period_of(metadata.pattern)
    return metadata.size or (shape[1] * down, shape[2] * across)


def checked_planes(planes: Tensor, metadata: Metadata) -> tuple[np.ndarray, float]:
    """`finite_array` of planes that fit a sound `metadata`."""
    if not isinstance(metadata, Metadata):
        raise ArgumentError(f"metadata must be a Metadata, not {type(metadata).__name__}")
    values, lowest = finite_array(planes, "planes", "(C, H, W)")
    colours, pattern, period = metadata.colours, metadata.pattern, period_of(metadata.pattern)
    count = math.prod(period) if pattern else len(colours)
    if len(values) != count:
        raise ArgumentError(
            f"the metadata describes {count} planes, not {len(values)}; for the result of "
            "super_resolve use metadata.at_scale, and for other RGB or grey planes "
            'use Metadata(pattern=None) or Metadata(pattern=None, colours="L")'
        )
    size = visible_size(values.shape, metadata)
    top, left, rows, columns = metadata.crop or (0, 0, *size)
    noise = _array_or(metadata.noise, np.zeros(2))
    gains = _array_or(metadata.white_balance, np.ones(len(colours)))
    matrix = _array_or(metadata.colour_matrix, np.eye(3, len(colours)))
    shading = _array_or(metadata.shading, np.ones((count, 1, 1)))
    sound = {
        "pattern": not pattern or set("".join(pattern)) == set(colours) <= set(CFA_COLOURS),
        "size": tuple(-(-np.array(size) // period)) == values.shape[1:],
        "crop": 0 <= top < top + rows <= size[0] and 0 <= left < left + columns <= size[1],
        "orientation": metadata.orientation in range(1, 9),
        "scale": has_sound_scale(metadata),
        "saturation": 1e-6 < metadata.saturation < 1e6,
        "frame_count": 0 < metadata.frame_count < math.inf,
        "noise": noise.shape in ((2,), (1, 2), (count, 2))
        and 0 <= noise.min() <= noise.max() < 1e6,
        "white_balance": gains.shape == (len(colours),) and 0 < gains.min() <= gains.max() < 1e6,
        "colour_matrix": matrix.shape == (3, len(colours))
        and (np.abs(matrix) < 1e4).all()
        and np.linalg.matrix_rank(matrix) == min(matrix.shape),
        "shading": shading.ndim == 3
        and len(shading) == count
        and shading.size
        and 0 < shading.min() <= shading.max() < 1e6,
    }
    for name, holds in sound.items():
        if not holds:
            raise ArgumentError(
                f"metadata.{name} is out of range, or does not fit planes of shape {values.shape}"
            )
    return values, lowest


def _array_or(values: object, default: np.ndarray) -> np.ndarray:
    return default if values is None else as_array(values)


def as_array(values: object) -> np.ndarray:
    """Numbers in tuples, an array or a tensor on any device, as float64."""
    try:
        return np.array(values.detach().tolist() if isinstance(values, Tensor) else values, float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"the metadata holds {values!r} where numbers belong") from error
