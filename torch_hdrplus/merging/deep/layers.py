"""What the two networks are made of."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_hdrplus.core.block_means import block_means

# In units of the noise. Beyond it an edge is plain to see, and its exact height tells little.
_LINEAR_RANGE = 6.0


class Conv(nn.Conv2d):
    """A convolution that runs on the device and in the type of its input, as the merges do."""

    def forward(self, images: Tensor) -> Tensor:
        assert self.bias is not None
        weight, bias = self.weight.to(images), self.bias.to(images)
        return F.conv2d(images, weight, bias, self.stride, self.padding, self.dilation)


class Residual(nn.Module):
    """x + conv(silu(conv(x)))."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (Conv(width, width, 3, padding=1) for _ in range(2))

    def forward(self, images: Tensor) -> Tensor:
        return self.second(F.silu(self.first(images), inplace=True)).add_(images)


def stacked(features: list[Tensor]) -> Tensor:
    """Joined along the channels, which lie innermost for the sake of the convolutions."""
    return torch.cat(features, 1).movedim(1, -1).contiguous().movedim(-1, 1)


def compressed(values: Tensor) -> Tensor:
    """Small values as they are, and about the root of large ones."""
    return values * (1 + (values / _LINEAR_RANGE).square()).rsqrt().sqrt()


def smoothed(images: Tensor, middle: float = 1.0) -> Tensor:
    """The mean of 3x3 pixels, with this weight on the middle row and column.

    kornia's blurs are convolutions, which a GPU may round to TF32: coarser than a low ISO's noise.
    """
    padded = F.pad(images, (1, 1, 1, 1), mode="replicate")
    rows = (padded[..., :-2] + padded[..., 2:]).add_(padded[..., 1:-1], alpha=middle)
    total = (rows[..., :-2, :] + rows[..., 2:, :]).add_(rows[..., 1:-1, :], alpha=middle)
    return total.div_((2 + middle) ** 2)


def shrunk(images: Tensor, factor: int) -> Tensor:
    """The means of square blocks."""
    return block_means(images, factor, factor)


def enlarged(images: Tensor, factor: int) -> Tensor:
    """The way back, by bilinear interpolation."""
    return F.interpolate(images, scale_factor=factor, mode="bilinear")
