"""Many small values sent to a device in few copies, since each copy costs as much as a launch."""

from collections.abc import Mapping
from typing import TypeVar

import torch
from torch import Tensor

Key = TypeVar("Key")


def send_together(values: Mapping[Key, object], like: Tensor) -> dict[Key, Tensor]:
    """Each tensor or array of numbers with the device and type of `like`, and with its gradient."""
    tensors = {key: _as_tensor(value, like.dtype) for key, value in values.items()}
    # Constants travel apart from what needs a gradient, or autograd would work on them too.
    parcels: dict[tuple[torch.device, bool], list[Key]] = {}
    for key, tensor in tensors.items():
        if not _has_arrived(tensor, like):
            parcels.setdefault((tensor.device, tensor.requires_grad), []).append(key)
    for keys in parcels.values():
        parcel = torch.cat([tensors[key].flatten() for key in keys])
        parts = parcel.to(like.device, non_blocking=like.is_cuda).split(
            [tensors[key].numel() for key in keys]
        )
        for key, part in zip(keys, parts, strict=True):
            tensors[key] = part.view(tensors[key].shape)
    return tensors


def _as_tensor(value: object, dtype: torch.dtype) -> Tensor:
    if isinstance(value, Tensor):
        return value.to(dtype)
    return torch.as_tensor(value, dtype=dtype, device="cpu")


def _has_arrived(tensor: Tensor, like: Tensor) -> bool:
    return tensor.device == like.device
