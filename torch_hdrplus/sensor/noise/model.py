"""The affine noise model (section 4.1): variance = shot * x + read."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed
from torch_hdrplus.core.checks import broadcast, broadcasts, check_map_intent, non_negative
from torch_hdrplus.core.errors import ArgumentError, warn
from torch_hdrplus.core.precision import finite, without_autocast
from torch_hdrplus.core.tiles import tile_means

Noise = Tensor | Sequence[float] | Sequence[Tensor]


class NoiseMap(NamedTuple):
    """A noise variance for each pixel, to give in place of (shot, read).

    The merges filter each tile by the mean of the map over it. In a bracket the map is the
    reference's, and scales from frame to frame as read noise does.

    Attributes:
        variance: Of one frame, broadcastable to `(..., C, H, W)`. Not the standard deviation.

    Examples:
        >>> from torch_hdrplus import HDRPlus
        >>> deviation = torch.linspace(0.01, 0.05, 64)  # rises from left to right
        >>> frames = 0.5 + deviation * torch.randn(8, 1, 64, 64)
        >>> HDRPlus()(frames, NoiseMap(deviation**2)).shape
        torch.Size([1, 64, 64])
    """

    variance: Tensor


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
    if isinstance(noise, NoiseMap):
        raise ArgumentError("noise must be (shot, read) here; only the merges take a NoiseMap")
    if isinstance(noise, list | tuple) and any(isinstance(part, Tensor) for part in noise):
        parts = [non_negative("noise", part, frames) for part in noise]
        given = [tuple(part.shape) for part in parts]
        _check_intent(max(given, key=len), shape, "shot{0}, read{0}", "[..., None]")
        values = torch.stack([broadcast("noise", part, shape, "(..., C)") for part in parts], -1)
    else:
        values = non_negative("noise", noise, frames)
        _check_intent(tuple(values.shape[:-1]), shape, "noise{0}", "[..., None, :]")
    if values.shape[-1:] != (2,):
        raise ArgumentError(
            f"noise must be a (shot, read) pair or have the shape (..., C, 2), "
            f"but has {tuple(values.shape)}; give a map as `NoiseMap(variance)`"
        )
    return broadcast("noise", values, (*shape, 2), "(..., C, 2)")


def _check_intent(given: tuple[int, ...], shape: tuple[int, ...], call: str, index: str) -> None:
    """Speak up where noise levels of the shape `given` may have been meant for each burst."""
    if torch.compiler.is_compiling() or not given or given[-1] == 1:
        return
    if not broadcasts(given, shape[:-1]):
        return
    for_bursts = f"for each burst, give `{call.format(index)}`"
    if not broadcasts(given, shape):
        raise ArgumentError(
            f"noise must broadcast to (..., C, 2), here {(*shape, 2)}; "
            f"to have one level {for_bursts}"
        )
    for_planes = call.format(f"[{', '.join(['None'] * (len(shape) - len(given)))}]")
    warn(
        f"the noise levels, {given}, fit both the batch and the planes, and are read as one for "
        f"each plane. To say so, give `{for_planes}`; to have one {for_bursts}"
    )


def tile_noise(noise: Noise | NoiseMap, frames: Tensor, tile: int) -> tuple[Tensor, Tensor]:
    """Shot and read of the tiles of `(..., N, C, H, W)` frames, broadcastable to the grid."""
    if not isinstance(noise, NoiseMap):
        shot, read = as_noise(noise, frames)[..., None, None].unbind(-3)
        variance = shot + read
    else:
        check_map_intent("variance", noise.variance, frames)
        with without_autocast(frames):
            variance = read = tile_means(_pixel_variance(noise, frames), tile)
        shot = torch.zeros_like(read)
    if _is_in_raw_levels(noise, variance, frames):
        warn(
            "the noise is too strong for frames whose white is 1, so it seems to be in raw levels. "
            "For a variance of a x + b in raw levels, give (a / R, b / R**2), where R is the white "
            "level less the black level; divide a NoiseMap by R**2"
        )
    return shot, read


def _is_in_raw_levels(noise: Noise | NoiseMap, at_white: Tensor, frames: Tensor) -> bool:
    """Whether the noise at white exceeds what the frames could hold. It waits for no device."""
    if is_transformed([at_white, frames]):
        return False
    if frames.is_cpu:
        # The frames may be in raw levels too, or count a few photons.
        variance = float(at_white.detach().mean())
        return variance > 1 and variance > float(finite(frames.detach()).amax()) ** 2
    parts = noise if isinstance(noise, list | tuple) else [noise]
    known = [torch.as_tensor(x) for x in parts if not isinstance(x, Tensor) or x.is_cpu]
    return any(float(x.detach().float().mean()) > 1 for x in known)


def pixel_noise(noise: Noise | NoiseMap, levels: Tensor) -> Tensor:
    """The variance of a frame whose pixels have these `(..., C, H, W)` levels."""
    frames = levels.unsqueeze(-4)
    if isinstance(noise, NoiseMap):
        return _pixel_variance(noise, frames).expand_as(levels)
    shot, read = as_noise(noise, frames)[..., None, None].unbind(-3)
    return shot * levels.clamp(min=0) + read


def _pixel_variance(noise: NoiseMap, frames: Tensor) -> Tensor:
    variance = non_negative("a NoiseMap's variance", noise.variance, frames)
    shape = (*frames.shape[:-4], *frames.shape[-3:])
    broadcast("a NoiseMap's variance", variance, shape, "(..., C, H, W)")
    return variance.nan_to_num(0.0, 0.0, 0.0).clamp(min=0).expand(*variance.shape[:-2], *shape[-2:])


def tile_rms(tiles: Tensor) -> Tensor:
    """The level at which the model is evaluated: `(..., n, n)` to `(..., 1, 1)`."""
    return tiles.square().mean((-2, -1), keepdim=True).clamp(min=1e-24).sqrt()


def noise_level(shot: Tensor, read: Tensor) -> Tensor:
    """The variance at 5% of white over ISO 800's, from `(B, C, ...)` to `(B, 1, ...)`."""
    level = 0.05
    usual_shot, usual_read = noise_from_iso(800)
    variance = (shot * level + read).mean(1, keepdim=True)
    return variance.clamp(min=MIN_VARIANCE) / (usual_shot * level + usual_read)
