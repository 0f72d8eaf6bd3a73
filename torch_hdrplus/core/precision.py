"""The precision that the tensor code runs in."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor


def working_precision(tensor: Tensor) -> Tensor:
    """Raise half precision to float32: it has too few bits for a noise variance or an FFT."""
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def finite(tensor: Tensor, in_place: bool = False) -> Tensor:
    """The values with 0 for each NaN and infinity, which then gets no gradient."""
    return (tensor.nan_to_num_ if in_place else tensor.nan_to_num)(0.0, 0.0, 0.0)


def without_autocast(tensor: Tensor) -> AbstractContextManager[object]:
    """A context in which autocast leaves the work on `tensor` in full precision."""
    if tensor.device.type == "meta" or not torch.is_autocast_enabled(tensor.device.type):
        return nullcontext()
    return torch.autocast(tensor.device.type, enabled=False)


def constant(values: object, like: Tensor) -> Tensor:
    """`values` with the device and type of `like`, sent without waiting for the device."""
    tensor = torch.as_tensor(values, dtype=like.dtype)
    return tensor.to(like.device, non_blocking=like.is_cuda)
