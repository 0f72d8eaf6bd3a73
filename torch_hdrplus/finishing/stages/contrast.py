"""The global contrast curve."""

import torch
from torch import Tensor


def s_curve(encoded: Tensor, amount: Tensor | float) -> Tensor:
    """Blend sRGB values towards 3x² - 2x³. The slope at mid-grey becomes 1 + amount / 2."""
    return torch.lerp(encoded, (encoded * -2).add_(3).mul_(encoded * encoded), amount)
