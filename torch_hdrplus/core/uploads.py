"""Many small values sent to a device in few copies, since each copy costs as much as a launch.

A CUDA graph cannot record a copy from a temporary. So while one is recorded, the values that an
earlier call sent are used again, and are then kept for as long as the graph may be replayed.
"""

from collections import deque
from collections.abc import Mapping
from typing import TypeVar

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed
from torch_hdrplus.core.errors import ArgumentError

Key = TypeVar("Key")

# The latest parcels of constants on the host, each with its copy on a GPU.
_sent: deque[tuple[Tensor, Tensor]] = deque(maxlen=32)
_in_graphs: dict[int, Tensor] = {}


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
        parts = _send(parcel, like).split([tensors[key].numel() for key in keys])
        for key, part in zip(keys, parts, strict=True):
            tensors[key] = part.view(tensors[key].shape)
    return tensors


def _send(parcel: Tensor, like: Tensor) -> Tensor:
    if not (like.is_cuda and parcel.is_cpu) or is_transformed([parcel, like]):
        return parcel.to(like.device, non_blocking=like.is_cuda)
    if torch.cuda.is_current_stream_capturing():
        return _sent_before(parcel, like.device)
    if parcel.requires_grad:
        return parcel.to(like.device, non_blocking=True)
    # Only from pinned memory does the copy leave the host free.
    _sent.append((parcel, arrived := parcel.pin_memory().to(like.device, non_blocking=True)))
    return arrived


def _sent_before(parcel: Tensor, device: torch.device) -> Tensor:
    for earlier, arrived in reversed(list(_sent)):
        alike = arrived.device == device and earlier.dtype == parcel.dtype
        if alike and not parcel.requires_grad and torch.equal(earlier, parcel):
            return _in_graphs.setdefault(id(arrived), arrived)
    raise ArgumentError(
        f"to record a CUDA graph, first move the Finisher to {device} and call it once with the "
        "same metadata, as a warm-up"
    )


def _as_tensor(value: object, dtype: torch.dtype) -> Tensor:
    if isinstance(value, Tensor):
        return value.to(dtype)
    return torch.as_tensor(value, dtype=dtype, device="cpu")


def _has_arrived(tensor: Tensor, like: Tensor) -> bool:
    return tensor.device == like.device
