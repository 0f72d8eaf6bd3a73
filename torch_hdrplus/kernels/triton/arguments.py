"""The groups of arguments that the ops give their programs.

In a program each tensor is a pointer to its first element. All are contiguous.
"""

from typing import Any, NamedTuple


class Pyramid(NamedTuple):
    """The `(B, N, height, width)` grey images of one level, and the size of its grid."""

    images: Any
    count: int  # type: ignore[assignment]
    reference: int
    height: int
    width: int
    rows: int
    columns: int


class Coarser(NamedTuple):
    """The motion of the level above. Its tiles are `spacing` of this level's pixels wide."""

    motion: Any
    rows: int
    columns: int
    factor: int
    spacing: int


class Bursts(NamedTuple):
    """`MergeInputs` and their sizes. `terms` is `(B, C, Ty, Tx, 4)`: shot, read, τ and s."""

    frames: Any
    terms: Any
    slopes: Any
    fractions: Any
    shifts: Any
    bracket: Any
    present: Any
    reference: int
    count: int  # type: ignore[assignment]
    planes: int
    height: int
    width: int
    rows: int
    columns: int
    segments: int


class Gradients(NamedTuple):
    """By the first four of `Bursts`. A program writes its own entries of all but the frames.

    Attributes:
        frames: None if it is not wanted.
        slopes: `(B, C, Ty, Tx, K)`.
        fractions: `(B, N, Ty, Tx, C, 2)`, or None.
    """

    frames: Any
    terms: Any
    slopes: Any
    fractions: Any
