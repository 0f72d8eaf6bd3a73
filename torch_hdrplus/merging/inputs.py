"""Checks the arguments of a merge, and brings them to one shape."""

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.checks import broadcast, check_frames, non_negative, reference_index
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.precision import working_precision
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.sensor.noise import Noise, as_noise

# Stands in for an infinite factor: products with it saturate, but never make 0 * inf.
HUGE = 1e30
# The paper's two sizes come first, since on a tiny plane several sizes give the same grid.
_TILE_SIZES = (16, 32, 8, 64, 4, 128, 256, *range(6, 256, 2))
# Far outside any plane, and still exact in float32.
_MAX_MOTION = 2.0**22


def check_inputs(
    frames: Tensor,
    motion: Tensor,
    noise: Noise,
    tau: float | Tensor,
    s: float | Tensor,
    slopes: object,
    reference: int,
    bracket: Bracket | None,
    tile: int | None = None,
) -> MergeInputs:
    """Check and broadcast the arguments of `merge`. The grid gives the tile size if it is None."""
    check_frames(frames)
    frames = working_precision(frames)
    *leading, count, planes, height, width = frames.shape
    reference = reference_index(reference, count)
    tile = _tile_size(motion, height, width, tile)
    grid = grid_shape(height, width, tile)

    def batched(name: str, value: Tensor, shape: tuple[int, ...], letters: str) -> Tensor:
        return broadcast(name, value, (*leading, *shape), letters).reshape(-1, *shape)

    def factor(name: str, value: float | Tensor) -> Tensor:
        bounded = non_negative(name, value, frames).clamp(0, HUGE)
        return batched(name, bounded, (planes, *grid), "(..., C, Ty, Tx)")

    fractional = motion.is_floating_point()
    motion = motion.to(frames.device, frames.dtype).nan_to_num().clamp(-_MAX_MOTION, _MAX_MOTION)
    motion = batched("motion", motion, (count, *grid, 2), "(..., N, Ty, Tx, 2)")
    motion = motion * (torch.arange(count, device=frames.device) != reference)[:, None, None, None]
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

    return MergeInputs(
        frames=frames.reshape(-1, count, planes, height, width).contiguous(),
        shifts=shifts.long(),
        fractions=motion - shifts if fractional else None,
        noise=as_noise(noise, frames).reshape(-1, planes, 2),
        tau=factor("tau", tau),
        s=factor("s", s),
        slopes=shaping.reshape(-1),
        bracket=exposures,
        reference=reference,
        tile=tile,
    )


def _tile_size(motion: Tensor, height: int, width: int, expected: int | None) -> int:
    if not isinstance(motion, Tensor) or motion.dim() < 4 or motion.shape[-1] != 2:
        found = tuple(motion.shape) if isinstance(motion, Tensor) else type(motion).__name__
        raise ArgumentError(f"motion must be a tensor of shape (..., N, Ty, Tx, 2), not {found}")
    grid = (motion.shape[-3], motion.shape[-2])
    for size in (expected or _TILE_SIZES[0], *_TILE_SIZES):
        if grid_shape(height, width, size) == grid:
            return size
    size = expected or _TILE_SIZES[0]
    raise ArgumentError(
        f"motion has {grid[0]} x {grid[1]} tiles, which fit no tile size on {height} x {width} "
        f"planes; tiles of {size} px make {grid_shape(height, width, size)}"
    )
