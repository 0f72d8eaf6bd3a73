"""The paper's merge: pairwise temporal, then spatial Wiener filtering (section 4)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import add_products, multiply
from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.core.tiles import raised_cosine
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.merging.exposures import reference_variance, weigh_exposures
from torch_hdrplus.merging.inputs import HUGE, check_inputs
from torch_hdrplus.merging.schedule import Block, Cutter, blend_blocks
from torch_hdrplus.merging.spectrum import bin_radii, shaping_curve, shifted_spectra
from torch_hdrplus.sensor.noise import Noise, tile_rms

# Keeps 0 / 0 out of the filters where a bin is empty and its factor is 0.
TINY = 1e-18


def merge(
    frames: Tensor,
    motion: Tensor,
    noise: Noise,
    tau: float | Tensor = 75.0,
    s: float | Tensor = 0.1,
    slopes: Tensor | Sequence[float] | None = None,
    reference: int = 0,
    *,
    bracket: Bracket | None = None,
    backend: str = "auto",
) -> Tensor:
    """Merge aligned frames by the paper's Wiener filters. In each tile's DFT:

        T̃ = mean over z of Tz + Az (T0 - Tz),  Az = |T0 - Tz|² / (|T0 - Tz|² + (n²/8) τ σ²)
        T̂ = T̃ |T̃|² / (|T̃|² + (n²/16) s f(|ω|) σ² / N)

    Args:
        frames: `(..., N, C, H, W)`, linear, with black at 0 and white at 1.
        motion: `(..., N, Ty, Tx, 2)`, as from `align`. Its grid sets the tile size n. Fractions of
            a pixel are applied as a phase ramp, and receive gradients.
        noise: (shot, read), or broadcastable to `(..., C, 2)`: σ² = shot * RMS(T0) + read.
        tau: Temporal strength, a number or broadcastable to `(..., C, Ty, Tx)`. 0 keeps the
            reference, and infinity gives the aligned mean.
        s: Spatial strength, shaped like `tau`. 0 turns the spatial filter off.
        slopes: `(K,)` slopes of f. None is the paper's f(|ω|) = |ω|.
        reference: Index of the reference frame.
        bracket: The frames' exposures, if they differ.
        backend: "auto", "torch" or "native".

    Returns:
        `(..., C, H, W)`, in the units of the frames and not clipped.

    Example:
        >>> frames = 0.5 + 0.02 * torch.randn(8, 4, 64, 64)
        >>> merged = merge(frames, torch.zeros(8, 9, 9, 2), noise=(0.0, 0.02**2))
        >>> round(float(merged.std() / frames.std()), 1)
        0.4
    """
    inputs = check_inputs(frames, motion, noise, tau, s, slopes, reference, bracket)
    return paper_merge(inputs, backend).view(*frames.shape[:-4], *frames.shape[-3:])


def paper_merge(inputs: MergeInputs, backend: str) -> Tensor:
    """The `(B, C, H, W)` merge of a posed inputs."""
    size = inputs.tile
    window = raised_cosine(size, inputs.frames)
    shaping = shaping_curve(inputs.slopes, bin_radii(size, inputs.frames), size)

    if choose_backend(backend, inputs.frames, inputs, limit=native.limit(inputs)) == "native":
        return native.merge(inputs, native.PaperTables(inputs.tau, inputs.s, shaping, window))

    with without_autocast(inputs.frames):
        return blend_blocks(inputs, lambda block: _merge_block(inputs, block, shaping, window))


def _merge_block(inputs: MergeInputs, block: Block, shaping: Tensor, window: Tensor) -> Tensor:
    size, cutter = inputs.tile, Cutter(inputs, block)
    tiles = cutter.tiles(cutter.reference)[:, 0]
    level = tile_rms(tiles)
    variance = reference_variance(inputs, block, level)
    tau, s = block.of(inputs.tau)[..., None, None], block.of(inputs.s)[..., None, None]
    tolerance = (size**2 / 8 * variance * tau).clamp(TINY, HUGE)
    own = torch.fft.rfft2(tiles)
    del tiles

    def add_run(run: slice, sums: list[Tensor]) -> Tensor | int:
        """Add (1 - Az)(Tz - T0) / tolerance to `sums`, and return what the frames are worth."""
        tiles, exposures = weigh_exposures(inputs, block, run, cutter.tiles(run), level)
        if inputs.fractions is None:
            spectra = torch.fft.rfft2(tiles)
        else:
            spectra = shifted_spectra(tiles, block.of(inputs.fractions)[:, run, None])
        # Memory that is freed at once is still in cache when it is taken again.
        del tiles
        real, imag = _parts(spectra.sub_(own[:, None]))
        del spectra
        spread = 1 if exposures is None else (1 + exposures.variance) / 2
        total = torch.addcmul(tolerance[:, None] * spread, real, real).addcmul_(imag, imag)
        trust = total.reciprocal_()
        if exposures is not None:
            trust = trust * (spread * exposures.weight)
        add_products(sums[0], real, trust, 1)
        add_products(sums[1], imag, trust, 1)
        return real.shape[1] if exposures is None else exposures.weight.sum(1)

    # Section 4.2, as T0 + the mean of (1 - Az)(Tz - T0).
    sums = [level.new_zeros(own.shape) for _ in range(2)]
    worth = 1 + sum(add_run(run, sums) for run in cutter.others)
    real = multiply(sums[0], tolerance / worth).add_(own.real)
    imag = multiply(sums[1], tolerance / worth).add_(own.imag)

    # Section 4.3.
    floor = (size**2 / 16 * variance / worth * s).clamp(max=HUGE) * shaping
    gain = 1 - floor / (floor + TINY).addcmul_(real, real).addcmul_(imag, imag)
    spectrum = torch.complex(multiply(real, gain), multiply(imag, gain))
    return multiply(torch.fft.irfft2(spectrum, (size, size)), window)


def _parts(spectra: Tensor) -> tuple[Tensor, Tensor]:
    """Torch vectorises little arithmetic on real and imaginary parts that lie interleaved."""
    return spectra.real.contiguous(), spectra.imag.contiguous()
