"""Where the planes of a frame sample the scene, measured from the picture."""

import torch
from torch import Tensor

from torch_hdrplus.core.precision import finite

# About this many pixels of a plane are enough to tell the layout.
_LAYOUT_SAMPLES = 1 << 16


def plane_offsets(frame: Tensor) -> Tensor:
    """Where each plane of a `(B, C, H, W)` frame samples a pixel, as `(B, C, 2)` (dy, dx).

    Four planes may be a 2x2 mosaic in any of its four layouts, and then lie a quarter of a pixel
    to either side. A tensor does not say which, so it is measured. Otherwise the offsets are 0.
    """
    batch, planes, height, width = frame.shape
    if planes != 4 or min(height, width) < 3:
        return frame.new_zeros(batch, planes, 2)
    sites = frame.detach().unflatten(1, (2, 2))
    lags = torch.stack([_lag(sites.permute(0, 2, 1, 4, 3)), _lag(sites)], -1)
    # A mosaic's lags are ±1/2. One axis is enough to tell, since a picture may be all stripes.
    signs = torch.where(lags < 0, -1, 1) * (lags.abs().amax(-1, keepdim=True) > 0.2)
    index = torch.arange(4, dtype=frame.dtype, device=frame.device)
    return signs[:, None] * (torch.stack([index // 2, index % 2], -1) / 2 - 0.25)


def _lag(pairs: Tensor) -> Tensor:
    """How far along its rows `pairs[:, :, 1]` samples after `pairs[:, :, 0]`: one Newton step."""
    height, width = pairs.shape[-2:]
    rows = pairs[..., :: max(height * width // _LAYOUT_SAMPLES, 1), :]
    first, second = finite(rows.diff(dim=-1)).unbind(2)
    odd = first[..., 1:] * second[..., :-1] - first[..., :-1] * second[..., 1:]
    return odd.sum((1, 2, 3)) / (first * second).sum((1, 2, 3)).abs().clamp(min=1e-30)
