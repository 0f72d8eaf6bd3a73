"""A network's weights as plain JSON, so that loading them runs no code."""

import base64
import binascii
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError

_TYPES = {"float16": "<f2", "float32": "<f4"}


def encode_weights(weights: Mapping[str, Tensor]) -> dict[str, list[Any]]:
    """[type, shape, Base64 of the little-endian numbers] for each name.

    The type is float16 where that loses nothing.
    """
    encoded = {}
    for name, tensor in weights.items():
        if not tensor.isfinite().all():
            raise ValueError(f"network {name} is not finite")
        kind = "float16" if torch.equal(tensor.half().to(tensor), tensor) else "float32"
        data = tensor.float().numpy(force=True).astype(_TYPES[kind]).tobytes()
        encoded[name] = [kind, list(tensor.shape), base64.b64encode(data).decode()]
    return encoded


def decode_weights(encoded: Mapping[str, Any]) -> dict[str, Tensor]:
    """The inverse, in float32."""
    return {name: _decoded(f"network {name}", entry) for name, entry in encoded.items()}


def _decoded(name: str, entry: object) -> Tensor:
    match entry:
        case ["float16" | "float32" as kind, list(shape), str(text)] if all(
            type(size) is int and size > 0 for size in shape
        ):
            numbers = np.dtype(_TYPES[kind])
        case _:
            raise ArgumentError(f'{name} must be ["float16" or "float32", its shape, its data]')
    try:
        data = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        raise ArgumentError(f"the data of {name} is not Base64") from None
    if len(data) != math.prod(shape) * numbers.itemsize:
        raise ArgumentError(f"{name} has {len(data)} bytes, which do not fit its shape {shape}")
    values = np.frombuffer(data, numbers).astype(np.float32)
    if not np.isfinite(values).all():
        raise ArgumentError(f"{name} must hold finite numbers")
    return torch.from_numpy(values).reshape(shape)
