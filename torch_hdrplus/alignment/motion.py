"""Checks of the motion that a caller gives."""

from torch import Tensor

from torch_hdrplus.core.checks import broadcast
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.tiles import grid_shape

# The paper's two sizes come first, since on a tiny plane several sizes give the same grid.
_TILE_SIZES = (16, 32, 8, 64, 4, 128, 256, *range(6, 256, 2))
# Far outside any plane, and still exact in float32.
_MAX_MOTION = 2.0**22


def tile_size(motion: Tensor, height: int, width: int, expected: int | None = None) -> int:
    """The size of the tiles whose grid the motion has."""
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


def checked_motion(motion: Tensor, frames: Tensor, tile: int) -> Tensor:
    """Finite `(..., N, Ty, Tx, 2)` motion with the batch, device and type of the frames."""
    motion = motion.to(frames.device, frames.dtype).nan_to_num().clamp(-_MAX_MOTION, _MAX_MOTION)
    shape = (*frames.shape[:-3], *grid_shape(frames.shape[-2], frames.shape[-1], tile), 2)
    return broadcast("motion", motion, shape, "(..., N, Ty, Tx, 2)")
