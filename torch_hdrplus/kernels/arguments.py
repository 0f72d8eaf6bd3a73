"""What torch ops and their fused twins both work from."""

from typing import NamedTuple

from torch import Tensor


class Level(NamedTuple):
    """One level of the search."""

    factor: int
    tile: int
    radius: int
    norm: int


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
    reference: int
    tile: int
