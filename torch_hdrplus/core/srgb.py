"""The sRGB transfer curve (IEC 61966-2-1), with a finite gradient everywhere."""

import torch
from torch import Tensor

_LINEAR_KNEE = 0.0031308
_ENCODED_KNEE = 0.04045


def encode_srgb(linear: Tensor) -> Tensor:
    """Linear light to sRGB values. The curve continues below 0 and above 1."""
    # Clamping first keeps the gradient of the unused branch finite.
    # exp(log) and minimum are much quicker than pow and where. The line is the lower of the two
    # branches exactly below the knee.
    curved = 1.055 * (linear.clamp(min=_LINEAR_KNEE).log() / 2.4).exp() - 0.055
    return torch.minimum(12.92 * linear, curved)


def decode_srgb(encoded: Tensor) -> Tensor:
    """sRGB values to linear light: the inverse of `encode_srgb`."""
    curved = ((encoded.clamp(min=_ENCODED_KNEE) + 0.055) / 1.055) ** 2.4
    return torch.where(encoded <= _ENCODED_KNEE, encoded / 12.92, curved)
