"""`hp.merge`, and the checks that bring the arguments of any merge to one shape."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.alignment.motion import checked_motion, tile_size
from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.checks import broadcast, check_frames, non_negative
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.frame_order import FrameOrder, frame_order
from torch_hdrplus.core.precision import working_precision
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import HUGE, MergeInputs
from torch_hdrplus.merging.dispatch import paper_merge
from torch_hdrplus.sensor.noise.model import Noise, NoiseMap, tile_noise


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


def check_inputs(
    frames: Tensor,
    motion: Tensor,
    noise: Noise | NoiseMap,
    order: FrameOrder,
    *,
    tau: float | Tensor,
    s: float | Tensor,
    slopes: object = None,
    bracket: Bracket | None = None,
    tile: int | None = None,
) -> MergeInputs:
    """Check and broadcast the arguments of `merge`. The grid gives the tile size if it is None."""
    frames = working_precision(frames)
    *leading, count, planes, height, width = frames.shape
    tile = tile_size(motion, height, width, tile)
    grid = grid_shape(height, width, tile)

    def batched(name: str, value: Tensor, shape: tuple[int, ...], letters: str) -> Tensor:
        return broadcast(name, value, (*leading, *shape), letters).reshape(-1, *shape)

    def per_tile(name: str, value: float | Tensor) -> Tensor:
        bounded = non_negative(name, value, frames).clamp(0.0, HUGE)
        return batched(name, bounded, (planes, *grid), "(..., C, Ty, Tx)")

    fractional = motion.is_floating_point()
    motion = order.arrange(checked_motion(motion, frames, tile).reshape(-1, count, *grid, 2))
    moves = torch.arange(count, device=frames.device) != order.reference
    if order.present is not None:
        moves = moves & order.present
    motion = motion * moves[..., None, None, None]
    shifts = motion.detach().round()

    shaping = non_negative("slopes", 1.0 if slopes is None else slopes, frames)
    if shaping.dim() > 1 or shaping.numel() == 0:
        raise ArgumentError(f"slopes must have the shape (K,), but have {tuple(shaping.shape)}")

    exposures = None
    if bracket is not None:
        if not isinstance(bracket, tuple) or len(bracket) != 3:
            raise ArgumentError(f"bracket must be a Bracket, not {type(bracket).__name__}")
        parts = [non_negative("bracket", part, frames) for part in bracket]
        exposures = torch.stack([batched("bracket", p, (count,), "(..., N)") for p in parts], -1)

    shot, read = (
        batched("noise", part, (planes, *grid), "(..., C, Ty, Tx)")
        for part in tile_noise(noise, frames, tile)
    )
    return MergeInputs(
        frames=order.arrange(frames.reshape(-1, count, planes, height, width)).contiguous(),
        shifts=shifts.long(),
        fractions=motion - shifts if fractional else None,
        shot=shot,
        read=read,
        tau=per_tile("tau", tau),
        s=per_tile("s", s),
        slopes=shaping.reshape(-1),
        bracket=None if exposures is None else order.arrange(exposures),
        present=None if order.present is None else order.present.to(frames.dtype),
        noise_spectrum=None,
        shaped=None,
        blur=None,
        reference=order.reference,
        tile=tile,
    )
