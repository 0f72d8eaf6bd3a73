"""Grey Gaussian pyramids (sections 3.1 and 3.2)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.kernels.arguments import Level


def downsample(images: Tensor, factor: int) -> Tensor:
    """Blur `(..., H, W)` images by a Gaussian of σ = factor / 2, and keep one pixel in `factor`.

    The edges are repeated. kornia's blur has no stride, so it would compute every pixel.
    """
    if factor == 1:
        return images
    places = torch.arange(3 * factor, dtype=images.dtype, device=images.device)
    taps = (-2 * ((places - (3 * factor - 1) / 2) / factor).square()).softmax(0)
    planes = F.pad(images.reshape(1, -1, *images.shape[-2:]), (factor,) * 4, mode="replicate")
    kernels = (taps[:, None] * taps).expand(planes.shape[1], 1, -1, -1)
    small = F.conv2d(planes, kernels, stride=factor, groups=planes.shape[1])
    return small.reshape(*images.shape[:-2], *small.shape[-2:])


def grey(frames: Tensor) -> Tensor:
    """`(..., C, H, W)` to `(..., H, W)`. For Bayer planes it is the paper's 2x2 box filter."""
    return finite(torch.mean(frames, -3)).contiguous()


def grey_pyramid(frames: Tensor, levels: list[Level]) -> list[Tensor]:
    """`(..., C, H, W)` to one `(..., h, w)` image per level, from fine to coarse."""
    pyramid = [grey(frames)]
    for level in levels[1:]:
        pyramid.append(downsample(pyramid[-1], level.factor))
    return pyramid
