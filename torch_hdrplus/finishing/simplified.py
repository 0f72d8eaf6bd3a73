"""The paper's simplified finishing (section 5.2) and its minimal one (section 6.2.2).

Both start from `(..., 3, rows, columns)` linear sRGB, as `io.libraw_develop.develop` returns it.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.core.srgb import decode_srgb, encode_srgb
from torch_hdrplus.core.system.late_imports import load_kornia
from torch_hdrplus.finishing.exposure_fusion import fuse_exposures

# Amount, sigma and threshold of each unsharp mask.
_MASKS = ((1.0, 1.0, 0.02), (0.5, 2.0, 0.04), (0.5, 4.0, 0.06))
_LARGEST_GAIN = 32.0
_METERED_SIDE = 256


def finish_minimal(linear: Tensor) -> Tensor:
    """The sRGB curve alone, for comparing merges (section 6.2.2)."""
    _check(linear)
    return encode_srgb(linear.clamp(0, 1))


def finish_paper(linear: Tensor, *, gain: float | None = None, contrast: float = 0.075) -> Tensor:
    """Tone mapping, contrast curve, sRGB curve and triple unsharp mask (section 5.2).

    Args:
        linear: `(..., 3, rows, columns)` linear sRGB.
        gain: Of the synthetic long exposure. By default `automatic_gain`.
        contrast: The alpha of y = x - alpha sin(2 pi x).

    Returns:
        sRGB values in [0, 1], of the same shape.
    """
    _check(linear)
    grey = linear.clamp(0, 1).mean(-3)
    factor = automatic_gain(grey) if gain is None else gain
    fused = fuse_exposures(encode_srgb(grey), encode_srgb((factor * grey).clamp(max=1)))
    scale = decode_srgb(fused.clamp(0, 1)) / grey.clamp(min=1e-8)
    # Channel by channel, a large picture needs a third of the temporary memory.
    channels = []
    for channel in linear.unbind(-3):
        mapped = (channel.clamp(0, 1) * scale).clamp(max=1)
        curved = (mapped - contrast * torch.sin(2 * math.pi * mapped)).clamp(0, 1)
        channels.append(triple_unsharp_mask(encode_srgb(curved)).clamp(0, 1))
    return torch.stack(channels, -3)


def automatic_gain(grey: Tensor) -> Tensor:
    """The `(..., 1, 1)` gain, from 1 to 32, that gives the long exposure a mean sRGB value of 0.5.

    The paper leaves the rule open; 0.5 is what the fusion's weights call well exposed.
    """
    step = -(-max(grey.shape[-2:]) // _METERED_SIDE)
    samples = grey.detach()[..., ::step, ::step]
    gain = torch.full_like(samples[..., :1, :1], math.sqrt(_LARGEST_GAIN))
    factor = math.sqrt(_LARGEST_GAIN)
    for _ in range(16):
        factor = math.sqrt(factor)
        mean = encode_srgb((gain * samples).clamp(max=1)).mean((-2, -1), keepdim=True)
        gain = torch.where(mean < 0.5, gain * factor, gain / factor)
    return gain


def triple_unsharp_mask(image: Tensor) -> Tensor:
    """The mean of three thresholded unsharp masks of `(..., rows, columns)`."""
    load_kornia()
    from kornia.filters import gaussian_blur2d

    sharp = planes = image.reshape(1, -1, *image.shape[-2:])
    for amount, sigma, threshold in _MASKS:
        side = 2 * math.ceil(3 * sigma) + 1
        with without_autocast(image):
            detail = planes - gaussian_blur2d(planes, side, (sigma, sigma), "replicate")
        sharp = sharp + amount / len(_MASKS) * functional.hardshrink(detail, threshold)
    return sharp.view(image.shape)


def _check(linear: Tensor) -> None:
    if linear.ndim < 3 or linear.shape[-3] != 3 or not linear.is_floating_point():
        raise ArgumentError(
            "the picture must be floating point and (..., 3, rows, columns), "
            f"not {linear.dtype} {tuple(linear.shape)}"
        )
