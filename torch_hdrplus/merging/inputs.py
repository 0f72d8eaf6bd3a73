"""Checks the arguments of a merge, and brings them to one shape."""

import torch
from torch import Tensor

from torch_hdrplus.alignment.motion import checked_motion, tile_size
from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.checks import broadcast, non_negative
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.precision import working_precision
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.sensor.noise.model import Noise, NoiseMap, tile_noise

# Stands in for an infinite factor: products with it saturate, but never make 0 * inf.
HUGE = 1e30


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
        bounded = non_negative(name, value, frames).clamp(0, HUGE)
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
        reference=order.reference,
        tile=tile,
    )
