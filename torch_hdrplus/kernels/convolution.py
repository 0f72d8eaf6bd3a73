"""A `conv2d` that keeps about six digits on any device."""

import torch
import torch.nn.functional as F
from torch import Tensor

_STEPS = 256


def precise_conv2d(images: Tensor, filters: Tensor) -> Tensor:
    """`F.conv2d` of values below 8. A GPU may round float32 operands to TF32, which has ten bits.

    So there each operand is split into a part that such rounding leaves as it is, and a small rest.
    float64 would do too, but it is slow on most cards, and takes gigabytes of workspace on ROCm.
    """
    if not images.is_cuda or images.dtype != torch.float32:
        return F.conv2d(images, filters)
    return F.conv2d(*split_operands(images, filters))


def split_operands(images: Tensor, filters: Tensor) -> tuple[Tensor, Tensor]:
    """Three times the channels: the coarse parts meet, and each rest meets the other operand."""
    coarse_images, coarse_filters = (
        (each.detach() * _STEPS).round() / _STEPS for each in (images, filters)
    )
    return (
        torch.cat([coarse_images, images - coarse_images, coarse_images], 1),
        torch.cat([coarse_filters, filters, filters - coarse_filters], 1),
    )
