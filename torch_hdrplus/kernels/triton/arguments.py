"""The groups of arguments that the ops give their programs.

In a program each tensor is a pointer to its first element, and all are contiguous. A group holds
no size, since Triton would compile anew whenever one became 1 or a multiple of 16.
"""

from typing import Any, NamedTuple

from torch_hdrplus.kernels.arguments import MergeInputs

# With larger tiles, a program's arrays would spill out of the registers.
TILE = 16


class Inputs(NamedTuple):
    """The fields of `MergeInputs` that both merges read."""

    frames: Any
    shifts: Any
    fractions: Any
    shot: Any
    read: Any
    bracket: Any
    present: Any

    @classmethod
    def of(cls, inputs: MergeInputs) -> "Inputs":
        """Those of a merge."""
        return cls._make([getattr(inputs, name) for name in cls._fields])

    def put_into(self, inputs: MergeInputs) -> MergeInputs:
        """The inverse of `of`."""
        return inputs._replace(**dict(zip(self._fields, self, strict=True)))

    def sizes(self, reference: int) -> dict[str, int]:
        """The arguments from which a program makes its `Bursts`."""
        sizes = reference, *self.frames.shape[1:], *self.shifts.shape[2:4]
        names = "reference", "count", "planes", "height", "width", "rows", "columns"
        return dict(zip(names, sizes, strict=True))


class Factors(NamedTuple):
    """τ, s and the slopes of the paper's merge."""

    tau: Any
    s: Any
    slopes: Any


class Tables(NamedTuple):
    """The `Coefficients` of the adaptive merge."""

    aliasing: Any
    trust_bias: Any
    trust_weights: Any
    keep_bias: Any
    keep_weights: Any
    keep_offset: Any
    droppable: Any
    blend: Any
    points: Any
    spectrum: Any
    tolerance: Any
    blur: Any
    offsets: Any


class Averages(NamedTuple):
    """What the temporal filter leaves of each tile. All begin with `(B, Ty, Tx)`.

    Attributes:
        mean: `(C,)` of the reference.
        T: `(C, n, m, 2)`.
        V: `(n, m)`.
        total: `(n, m)` weight of all frames.
        variance: With `weight`, the `(N - 1,)` `FrameWeights`.
    """

    mean: Any
    T: Any
    V: Any
    total: Any
    variance: Any
    weight: Any


class Sums(NamedTuple):
    """The `(B, C, H, W)` sum of the weighted tiles, and two `(B, 1, Ty, Tx)` values of each."""

    planes: Any
    weights: Any
    tile_noise: Any


class SampleGrid(NamedTuple):
    """The planes' offsets, and the `(B, y)` rows and `(B, x)` columns of the sampled tiles."""

    offsets: Any
    rows: Any
    columns: Any


class Samples(NamedTuple):
    """What is found in those tiles.

    Attributes:
        own: With `others`, T_0 and T_z, with their complex numbers split.
        variance: That of the `FrameWeights`, whose weight is `usable` over it.
    """

    own: Any
    others: Any
    variance: Any
    usable: Any
    mean: Any


class Shadows(NamedTuple):
    """The arguments of `move_to_mean`."""

    frames: Any
    shifts: Any
    shares: Any
    merged: Any
    shot: Any
    read: Any
    excess: Any
    numbers: Any


class ShadowResults(NamedTuple):
    """Its result, and the plain mean and R, which its backward pass needs."""

    moved: Any
    mean: Any
    R: Any
