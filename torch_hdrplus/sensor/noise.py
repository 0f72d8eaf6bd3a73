"""The affine noise model (section 4.1): variance = shot * x + read."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.checks import broadcast, non_negative
from torch_hdrplus.core.errors import ArgumentError

Noise = Tensor | Sequence[float] | Sequence[Tensor]

SHOT_AT_ISO_100 = 3.24e-4
READ_AT_ISO_100 = 4.3e-6

# Far below any sensor's, but it keeps ratios and logarithms finite for noise-free frames.
MIN_VARIANCE = 1e-16


def noise_from_iso(iso: float) -> tuple[float, float]:
    """The paper's guess of (shot, read) for a phone sensor at this ISO."""
    gain = iso / 100
    return SHOT_AT_ISO_100 * gain, READ_AT_ISO_100 * gain**2


def as_noise(noise: Noise, frames: Tensor) -> Tensor:
    """A (shot, read) pair or an array of them as `(..., C, 2)`, for `(..., N, C, H, W)` frames."""
    shape = (*frames.shape[:-4], frames.shape[-3])
    if isinstance(noise, list | tuple) and any(isinstance(part, Tensor) for part in noise):
        # Shot and read, each a number or broadcastable to (..., C).
        parts = [non_negative("noise", part, frames) for part in noise]
        values = torch.stack([broadcast("noise", part, shape, "(..., C)") for part in parts], -1)
    else:
        values = non_negative("noise", noise, frames)
    if values.shape[-1:] != (2,):
        raise ArgumentError(
            f"noise must be a (shot, read) pair or have the shape (..., C, 2), "
            f"but has {tuple(values.shape)}"
        )
    return broadcast("noise", values, (*shape, 2), "(..., C, 2)")


def tile_rms(tiles: Tensor) -> Tensor:
    """The level at which the model is evaluated: `(..., n, n)` to `(..., 1, 1)`."""
    return tiles.square().mean((-2, -1), keepdim=True).clamp(min=1e-24).sqrt()


def noise_level(noise: Tensor) -> Tensor:
    """One number per burst, from `(..., C, 2)`: the variance at 5% of white over ISO 800's."""
    level = 0.05
    shot, read = noise_from_iso(800)
    variance = (noise[..., 0] * level + noise[..., 1]).mean(-1)
    return variance.clamp(min=MIN_VARIANCE) / (shot * level + read)
