"""The precision that the tensor code runs in."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_readable

# Above any 32-bit sensor number. The power of a larger value can overflow, and counts as infinite.
LARGEST = 1e10


def working_precision(tensor: Tensor) -> Tensor:
    """Raise half precision to float32: it has too few bits for a noise variance or an FFT."""
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def finite(tensor: Tensor) -> Tensor:
    """The values with 0 for each NaN and each beyond ±`LARGEST`, which then gets no gradient."""
    if is_readable(tensor) and tensor.numel():
        lowest, highest = tensor.detach().aminmax()
        if lowest >= -LARGEST and highest <= LARGEST:
            return tensor
    return tensor.where(tensor.abs() <= LARGEST, 0)


def without_autocast(tensor: Tensor) -> AbstractContextManager[object]:
    """A context in which autocast leaves the work on `tensor` in full precision."""
    if tensor.device.type == "meta" or not torch.is_autocast_enabled(tensor.device.type):
        return nullcontext()
    return torch.autocast(tensor.device.type, enabled=False)
