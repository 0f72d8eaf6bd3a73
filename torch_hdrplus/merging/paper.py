"""The paper's merge of a tile: pairwise temporal, then spatial Wiener filtering (section 4)."""

from typing import NamedTuple

from torch import Tensor
from torch.fft import irfft2, rfft2

from torch_hdrplus.core.tiles import raised_cosine
from torch_hdrplus.kernels.arguments import HUGE
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.exposures import FrameTerms, FrameWeights, weigh_frames
from torch_hdrplus.merging.spectrum import (
    mean_of_full_spectrum,
    power,
    shifted_dft,
)
from torch_hdrplus.sensor.noise.model import MIN_VARIANCE, tile_rms

# Keeps 0 / 0 out of the filters where a bin is empty and its tuning factor is 0.
TINY = 1e-18


class TuningFactors(NamedTuple):
    """τ and s of each tile, and the noise-shaping function f(|ω|) of each bin."""

    tau: Tensor
    s: Tensor
    f: Tensor


def shrinkage(X: Tensor, noise: Tensor) -> Tensor:
    """|X|² / (|X|² + noise) of each bin. It is 1 where both are 0."""
    signal = power(X) + TINY
    return signal / (signal + noise.clamp(max=HUGE))


def temporal_filter(
    T_0: Tensor, T_z: Tensor, variance: Tensor, tau: Tensor, frames: FrameWeights
) -> tuple[Tensor, Tensor]:
    """Algorithm 2. Returns T̃ and Az.

        Dz = T0 - Tz
        Az = |Dz|² / (|Dz|² + (n²/8) τ σ²)
        T̃  = mean over z of (1 - Az) Tz + Az T0 = T0 - mean over z of (1 - Az) Dz

    In the paper all frames are alike. In a bracket, σ² is the mean of the two frames' variances,
    and the mean over z is weighted.
    """
    n = T_0.shape[-2]
    D_z = T_0 - T_z
    A_z = shrinkage(D_z, n**2 / 8 * tau * variance * (1 + frames.variance) / 2)
    return T_0 - (frames.weight * (1 - A_z) * D_z).sum(FRAMES, keepdim=True) / frames.total(), A_z


def spatial_filter(
    T: Tensor, variance: Tensor, s: Tensor, f: Tensor, N: Tensor
) -> tuple[Tensor, Tensor]:
    """Section 4.3. Returns T̂ and the gain of each bin.

    T̂ = T̃ |T̃|² / (|T̃|² + (n²/16) s f(|ω|) σ² / N)
    """
    n = T.shape[-2]
    gain = shrinkage(T, (n**2 / 16 * s * variance / N).clamp(max=HUGE) * f)
    return T * gain, gain


def merge_tiles(
    reference: Tensor, others: Tensor, terms: FrameTerms, factors: TuningFactors, details: bool
) -> tuple[Tensor, ...]:
    """The windowed tiles of the result. With `details`, two fields of `Merged` follow."""
    level = tile_rms(reference)
    variance = (terms.shot * level + terms.read).clamp(min=MIN_VARIANCE)
    others, frames = weigh_frames(others, terms, level)

    T_0 = rfft2(reference)
    T_z = rfft2(others) if terms.fractions is None else shifted_dft(others, terms.fractions)
    T_mean, A_z = temporal_filter(T_0, T_z, variance, factors.tau, frames)
    T_hat, gain = spatial_filter(T_mean, variance, factors.s, factors.f, frames.total())
    tiles = irfft2(T_hat) * raised_cosine(reference.shape[-1], reference)
    return (tiles, *_details(A_z, gain, frames)) if details else (tiles,)


def _details(A_z: Tensor, gain: Tensor, frames: FrameWeights) -> tuple[Tensor, Tensor]:
    """The share of the noise that is left in each plane, and each other frame's share of the tile.

    Both filters depend on the noise, so it passes by their derivatives and not by their gains.
    Averaged over the phase, the derivative of X |X|² / (|X|² + c) is g (2 - g), for a gain of g.
    """
    shares = (1 - A_z) * frames.weight / frames.total()
    of_others = shares * (1 - A_z)
    of_reference = 1 - of_others.sum(FRAMES, keepdim=True)
    noise = of_reference.square() + (of_others.square() * frames.variance).sum(FRAMES, keepdim=True)
    return (
        mean_of_full_spectrum(noise * (gain * (2 - gain)).square()),
        mean_of_full_spectrum(shares.mean(PLANES, keepdim=True)),
    )
