"""A target for a burst that has none: Recorrupted-to-Recorrupted (Pang et al. 2021).

With reference y of noise variance v, and fresh noise z of that variance, y + a z and y - z / a
have uncorrelated noise. So the squared error of a merge of the first against the second is its
true error plus v (1 + 1 / a^2), which no parameter changes.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import warn
from torch_hdrplus.learning.example import Example
from torch_hdrplus.sensor.noise.estimation import estimate_file_noise

# a. Less keeps the burst closer to the real one, and makes the target noisier.
STRENGTH = 0.5
# The measured variance is believed once it is further from the model's than its own usual error.
_TOLERATED = 1.1


def recorrupt(burst: Burst, seed: int) -> tuple[Example, Tensor]:
    """The burst with a quarter more noise variance, and a noisy target that is independent of it.

    Every frame gets its share, so that one noise model still fits all. Align afterwards: motion
    found on the original would have matched the target's noise.

    Returns:
        The example, and the `(C, H, W)` noise variance of its reference, v (1 + a^2).
    """
    if burst.metadata.developed:
        warn(
            "the noise of finished pictures is not independent from pixel to pixel, so without a "
            "target the scores are unreliable and tuning denoises too little; use raw bursts"
        )
    generator = torch.Generator().manual_seed(seed)
    frames, noise, growth = burst.frames.clone(), _real_noise(burst), 1 + STRENGTH**2
    for index, frame in enumerate(frames):
        variance = _variance(burst, noise, index)
        extra = variance.sqrt() * torch.randn(frame.shape, generator=generator)
        if index == burst.reference:
            target, grown = frame - extra / STRENGTH, growth * variance
        frame += STRENGTH * extra
    # The merge keeps the burst's own model, right or wrong: that is the one it will be given later.
    noisier = replace(burst, frames=frames, noise=growth * burst.noise)
    return Example(burst=noisier, target=target), grown


def _real_noise(burst: Burst) -> Tensor:
    """The burst's noise model, or the noise that its frames show if that clearly differs.

    Too little fresh noise leaves the target correlated with the reference, which rewards a merge
    for keeping its noise. Too much rewards it for ignoring the reference.
    """
    if burst.bracket is not None:
        return burst.noise
    measured, reliable = estimate_file_noise(burst.frames, burst.reference, burst.metadata)
    if measured is None or not reliable:
        return burst.noise
    found, stated = (_variance(burst, n, burst.reference).mean() for n in (measured, burst.noise))
    return burst.noise if stated / _TOLERATED <= found <= stated * _TOLERATED else measured


def _variance(burst: Burst, noise: Tensor, index: int) -> Tensor:
    """The noise variance of each pixel of a frame. A clipped pixel has none."""
    frame, white = burst.frames[index], burst.metadata.saturation
    shot, read = noise.T[..., None, None]
    if burst.bracket is not None:
        shot, read = shot * burst.bracket.shot[index], read * burst.bracket.read[index]
        white = float(burst.bracket.white[index])
    return (shot * frame + read).clamp_(min=0).masked_fill_(frame >= white, 0)
