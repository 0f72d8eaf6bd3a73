"""Fills in the parts of a small field, such as the tiles' motion, that cannot be trusted."""

import torch
import torch.nn.functional as F
from torch import Tensor


def filled_in(field: Tensor, trust: Tensor) -> Tensor:
    """A `(B, K, h, w)` field, whose parts with no `(B, 1, h, w)` trust come from coarser copies."""
    if max(field.shape[2:]) == 1:
        return field
    sums = F.avg_pool2d(torch.cat([field * trust, trust], 1), 2, ceil_mode=True)
    coarse = filled_in(sums[:, :-1] / (sums[:, -1:] + 1e-9), sums[:, -1:])
    return torch.lerp(
        F.interpolate(coarse, field.shape[2:], mode="bilinear"), field, trust.square()
    )
