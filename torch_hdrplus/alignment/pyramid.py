"""Grey Gaussian pyramids (sections 3.1 and 3.2)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.sums import norms_pay
from torch_hdrplus.kernels.arguments import Level


def gaussian_taps(factor: int) -> list[float]:
    """3 * factor weights of a Gaussian with sigma = factor / 2, centred on the middle third."""
    centre = (3 * factor - 1) / 2
    taps = [math.exp(-2 * ((i - centre) / factor) ** 2) for i in range(3 * factor)]
    return [tap / sum(taps) for tap in taps]


def downsample(images: Tensor, factor: int) -> Tensor:
    """Blur and shrink `(..., H, W)` images by a factor, repeating the edges."""
    if factor == 1:
        return images
    height, width = images.shape[-2] // factor, images.shape[-1] // factor
    taps = gaussian_taps(factor)
    padded = F.pad(images, (factor,) * 4, mode="replicate")
    if norms_pay(images):
        # One pass. Each image is a group, as in the search's own correlation.
        line, planes = _taps_on_device(factor, images), padded.reshape(1, -1, *padded.shape[-2:])
        kernels = (line[:, None] * line).expand(planes.shape[1], 1, -1, -1)
        small = F.conv2d(planes, kernels, stride=factor, groups=planes.shape[1])
        return small.view(*images.shape[:-2], height, width)
    # Strided sums compute only the pixels that are kept, unlike a blur followed by decimation.
    rows = _weighted_sum(
        [padded[..., i::factor, :][..., :height, :] for i in range(len(taps))], taps
    )
    return _weighted_sum([rows[..., i::factor][..., :width] for i in range(len(taps))], taps)


def _taps_on_device(factor: int, like: Tensor) -> Tensor:
    """`gaussian_taps`, with no upload."""
    places = torch.arange(3 * factor, dtype=like.dtype, device=like.device) - (3 * factor - 1) / 2
    return (-2 * (places / factor).square()).softmax(0)


def _weighted_sum(terms: list[Tensor], weights: list[float]) -> Tensor:
    total = terms[0] * weights[0]
    for term, weight in zip(terms[1:], weights[1:], strict=True):
        total.add_(term, alpha=weight)
    return total


def grey(frames: Tensor) -> Tensor:
    """`(..., C, H, W)` to `(..., H, W)`. For Bayer planes it is the paper's 2x2 box filter."""
    return finite(torch.mean(frames, -3)).contiguous()


def grey_pyramid(frames: Tensor, levels: list[Level]) -> list[Tensor]:
    """`(..., C, H, W)` to one `(..., h, w)` image per level, from fine to coarse."""
    pyramid = [grey(frames)]
    for level in levels[1:]:
        pyramid.append(downsample(pyramid[-1], level.factor))
    return pyramid
