"""What torch ops and their fused twins both work from."""

from typing import NamedTuple

from torch import Tensor

from torch_hdrplus.core.tiles import grid_shape

# Distances in the search are equal if they differ by this many roundings.
TIE_ULPS = 16
# Stands in for an infinite τ or s: products with it saturate, but never make 0 * inf.
HUGE = 1e30


class Level(NamedTuple):
    """One level of the search."""

    factor: int
    tile: int
    radius: int
    norm: int


def numbers_of(levels: list[Level]) -> list[int]:
    """The levels as a custom op can take them."""
    return [number for level in levels for number in level]


def levels_of(numbers: list[int]) -> list[Level]:
    """The inverse of `numbers_of`."""
    step = len(Level._fields)
    return [Level(*numbers[start : start + step]) for start in range(0, len(numbers), step)]


def zero_search(frames: Tensor, levels: list[Level], windows: bool = False) -> list[Tensor]:
    """Zeros for each level's `(B, N, Ty, Tx, 2)` motion, then for any finest 3x3 distances."""
    batch, count, _, height, width = frames.shape
    motions = []
    for level in levels:
        height, width = height // level.factor, width // level.factor
        motions.append(frames.new_zeros(batch, count, *grid_shape(height, width, level.tile), 2))
    return [*motions, frames.new_zeros(*motions[0].shape[:-1], 3, 3)] if windows else motions


def allocate_search(
    frames: Tensor, reference: int, numbers: list[int], windows: bool
) -> list[Tensor]:
    """`zero_search`, from the arguments of a custom op."""
    return zero_search(frames, levels_of(numbers), windows)


class MergeInputs(NamedTuple):
    """The checked inputs of a merge, with all leading dimensions flattened into one, B.

    Attributes:
        frames: `(B, N, C, H, W)`, contiguous.
        shifts: `(B, N, Ty, Tx, 2)` motion rounded to whole pixels, 0 for the reference.
        fractions: What the rounding left, or None if the motion was an integer tensor.
        shot: `(B, C, Ty, Tx)`, like the next three: σ² = shot * level + read.
        slopes: `(K,)`.
        bracket: `(B, N, 3)` white, shot and read of each frame, or None for equal exposures.
        present: `(B, N)` 1 for a frame and 0 for padding, or None if there is no padding.
        noise_spectrum: `(B, C, n, m)` power of the noise in each colour component and bin of the
            adaptive merge, with a mean of 1. None if the noise is taken to be white.
        shaped: With that, `(B,)` from 0 to 1: how far the frames count as finished pictures.
        blur: `(B, N - 1, n, m)` by which the adaptive merge lowers the log odds of trusting each
            other frame, for its blur. None if no frame is blurred.
    """

    frames: Tensor
    shifts: Tensor
    fractions: Tensor | None
    shot: Tensor
    read: Tensor
    tau: Tensor
    s: Tensor
    slopes: Tensor
    bracket: Tensor | None
    present: Tensor | None
    noise_spectrum: Tensor | None
    shaped: Tensor | None
    blur: Tensor | None
    reference: int
    tile: int
