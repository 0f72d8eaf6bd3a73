"""The paper's merge: pairwise temporal, then spatial Wiener filtering (section 4)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.checks import check_frames
from torch_hdrplus.core.frame_order import frame_order
from torch_hdrplus.core.sums import add_product, sum_of_products
from torch_hdrplus.core.tiles import grid_shape, raised_cosine
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, serves_forward
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.kernels.triton import merging as triton
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.details import Merged, noise_of_mean
from torch_hdrplus.merging.exposures import (
    FrameTerms,
    Worth,
    frame_terms,
    per_tile,
    weigh_exposures,
)
from torch_hdrplus.merging.fourier import Steps, dft, inverse_dft, mean_of_bins, planar
from torch_hdrplus.merging.inputs import HUGE, check_inputs
from torch_hdrplus.merging.schedule import merge_in_blocks
from torch_hdrplus.merging.shrinkage import shrinkage
from torch_hdrplus.merging.spectrum import bin_radii, shaping_curve, straightened
from torch_hdrplus.sensor.noise.model import MIN_VARIANCE, Noise, NoiseMap, tile_rms


class Factors(NamedTuple):
    """τ and s of each tile, and the noise-shaping function f(|ω|) of each bin."""

    tau: Tensor
    s: Tensor
    f: Tensor


def wiener_filter(
    T_0: Tensor, T_z: Tensor, variance: Tensor, factors: Factors, worth: Worth
) -> tuple[Tensor, Tensor, Tensor]:
    """Algorithm 2 and section 4.3, on the spectra of the reference and of the other frames.

    In the paper every frame has a variance and a weight of 1. Those of `worth` serve brackets and
    masks.

    Returns:
        T̂, and the A_z and the spatial gain that made it.
    """
    k, N = T_0.shape[-2] ** 2 / 8, worth.total()
    c, w = k * factors.tau, worth.weight / N

    D_z = T_0 - T_z
    A_z = shrinkage(D_z, c * variance * (1 + worth.variance) / 2)
    # The mean over z of (1 - A_z) T_z + A_z T_0, as T_0 less the sum of w (1 - A_z) D_z.
    T_mean = T_0 + sum_of_products(D_z, add_product(-w, w, A_z), FRAMES)

    gamma = k / 2 * factors.s
    gain = shrinkage(T_mean, (gamma * variance / N).clamp(max=HUGE) * factors.f)
    return T_mean * gain, A_z, gain


def merge(
    frames: Tensor,
    motion: Tensor,
    noise: Noise | NoiseMap,
    tau: float | Tensor = 75.0,
    s: float | Tensor = 0.1,
    slopes: Tensor | Sequence[float] | None = None,
    reference: int | Tensor = 0,
    *,
    bracket: Bracket | None = None,
    mask: Tensor | None = None,
    backend: str = "auto",
) -> Tensor:
    """Merge aligned frames by the paper's Wiener filters. In each tile's DFT:

        T̃ = mean over z of Tz + Az (T0 - Tz),  Az = |T0 - Tz|² / (|T0 - Tz|² + (n²/8) τ σ²)
        T̂ = T̃ |T̃|² / (|T̃|² + (n²/16) s f(|ω|) σ² / N)

    Args:
        frames: `(..., N, C, H, W)`, linear, with black at 0 and white at 1.
        motion: `(..., N, Ty, Tx, 2)`, as from `align`. Its grid sets the tile size n. Fractions of
            a pixel are applied as a phase ramp, and receive gradients.
        noise: (shot, read), or broadcastable to `(..., C, 2)`: σ² = shot * RMS(T0) + read. Or a
            `NoiseMap`.
        tau: Temporal strength, a number or broadcastable to `(..., C, Ty, Tx)`. 0 keeps the
            reference, and infinity gives the aligned mean.
        s: Spatial strength, shaped like `tau`. 0 turns the spatial filter off.
        slopes: `(K,)` slopes of f. None is the paper's f(|ω|) = |ω|.
        reference: Index of the reference frame, or a `(...)` tensor with one for each burst.
        bracket: The frames' exposures, if they differ.
        mask: Bool `(..., N)`, False for the frames that only pad a shorter burst.
        backend: "auto", "torch", "native" or "triton".

    Returns:
        `(..., C, H, W)`, in the units of the frames and not clipped.

    Examples:
        >>> import torch
        >>> frames = 0.5 + 0.02 * torch.randn(8, 4, 64, 64)
        >>> merged = merge(frames, torch.zeros(8, 9, 9, 2), noise=(0.0, 0.02**2))
        >>> round(float(merged.std() / frames.std()), 1)
        0.4
    """
    check_frames(frames)
    order = frame_order(frames, reference, mask)
    inputs = check_inputs(
        frames, motion, noise, order, tau=tau, s=s, slopes=slopes, bracket=bracket
    )
    return paper_merge(inputs, backend).planes.view(*frames.shape[:-4], *frames.shape[-3:])


def paper_merge(inputs: MergeInputs, backend: str, details: bool = False) -> Merged:
    """The merge of checked inputs, on the backend that suits them."""
    size, frames = inputs.tile, inputs.frames
    limit = native.limit(inputs, details)
    trial = merge_trial if triton.applies(inputs) and not details else None
    chosen = choose_backend(backend, frames, inputs, limit=limit, triton=trial)
    if chosen == "triton":
        return Merged(triton.merge(inputs, _by_torch_ops))
    window = raised_cosine(size, frames)
    shaping = shaping_curve(inputs.slopes, bin_radii(size, frames), size)

    def fused() -> tuple[Tensor]:
        return (native.merge(inputs, native.PaperTables(inputs.tau, inputs.s, shaping, window))[0],)

    if chosen == "native":
        return Merged(*fused())
    terms = frame_terms(inputs), Factors(per_tile(inputs.tau), per_tile(inputs.s), shaping)
    merge_tiles = partial(_merge_tiles, window=window, details=details)
    forward = fused if serves_forward(backend, frames, limit) else None
    results: Any = merge_in_blocks(inputs, merge_tiles, terms, cpu_scale=3, fused=forward)
    return Merged(*results)


def merge_trial(frames: Tensor, backend: str) -> list[Tensor]:
    """A merge by whole pixels, and the gradients of one by fractions."""
    grid = len(frames), *grid_shape(frames.shape[-2], frames.shape[-1], 16), 2
    factors = map(frames.new_tensor, ([3e-3, 4e-4], 75.0, 5.0, [1.0, 2.0]))
    leaves = [x.requires_grad_() for x in (frames.clone(), frames.new_full(grid, 1.3), *factors)]
    frames, motion, noise, tau, s, slopes = leaves
    loss = merge(frames, motion, noise, tau, s, slopes, backend=backend).diff().square().sum()
    with torch.no_grad():
        merged = merge(frames, motion.long(), noise, backend=backend)
    return [merged, *torch.autograd.grad(loss, leaves)]


def _by_torch_ops(inputs: MergeInputs) -> Tensor:
    return paper_merge(inputs, "torch").planes


def _merge_tiles(
    own: Tensor,
    others: Callable[[], Tensor],
    terms: FrameTerms,
    factors: Factors,
    window: Tensor,
    details: bool,
) -> tuple[Tensor, ...]:
    level = tile_rms(own)
    variance = (terms.shot * level + terms.read).clamp(min=MIN_VARIANCE)
    tiles, worth = weigh_exposures(others(), terms, level)
    steps = Steps()
    if terms.fractions is not None:
        tiles, down, across = straightened(tiles, terms.fractions)
        steps = Steps(down=down, across=across)
    T_z = dft(tiles, steps)
    del tiles
    merged, A_z, gain = wiener_filter(planar(dft(own)), T_z, variance, factors, worth)
    tiles = multiply(inverse_dft(merged), window)
    if not details:
        return (tiles,)
    # Both filters follow the noise, so it passes by their slopes and not by their gains. Averaged
    # over the phase, the slope of X |X|² / (|X|² + c) is g (2 - g), where g is its gain.
    shares = (1 - A_z) * (worth.weight / worth.total())
    left = noise_of_mean(shares * (1 - A_z), worth.variance) * (gain * (2 - gain)).square()
    return tiles, mean_of_bins(left), mean_of_bins(shares.mean(PLANES))
