"""Luma and chroma of sRGB."""

import torch
from torch import Tensor

from torch_hdrplus.finishing.stencils import weighted_sum

LUMA = (0.2126, 0.7152, 0.0722)


def split_luma(image: Tensor) -> tuple[Tensor, Tensor]:
    """RGB to its luma and a two-channel chroma: red and blue, each less the luma."""
    luma = weighted_sum(image, LUMA)
    return luma, image[..., ::2, :, :] - luma


def join_luma(luma: Tensor, chroma: Tensor) -> Tensor:
    """The inverse of `split_luma`."""
    red, blue = chroma.split(1, -3)
    green = weighted_sum(chroma, (-LUMA[0] / LUMA[1], -LUMA[2] / LUMA[1]))
    return torch.cat([red, green, blue], -3).add_(luma)
