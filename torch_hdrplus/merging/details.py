"""What a merge tells beside its result."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import FRAMES


class Details(NamedTuple):
    """The result of `HDRPlus.details`. Every field passes gradients.

    Attributes:
        merged: `(..., C, H, W)`, what the call returns.
        variance: `(..., C, H, W)` of the noise that is left in it. It leaves out errors that are
            the same in every draw of the noise, such as lost detail and ghosts.
        weights: `(..., N, Ty, Tx)` each frame's share of each tile. They sum to 1.
        motion: `(..., N, Ty, Tx, 2)` as it was used: 0 for the reference and for padding.
    """

    merged: Tensor
    variance: Tensor
    weights: Tensor
    motion: Tensor


class Merged(NamedTuple):
    """What a merge gives. All but the first are None unless they were asked for.

    Attributes:
        planes: `(B, C, H, W)`.
        noise_left: `(B, 1, Ty, Tx, C)` as a share of the variance in the noise model.
        shares: `(B, Z, Ty, Tx)` of the other frames in the temporal mean.
        refined: The `(B, 1, H, W)` share that a network has in the result, and the `(B, C, H, W)`
            noise that it leaves.
    """

    planes: Tensor
    noise_left: Tensor | None = None
    shares: Tensor | None = None
    refined: tuple[Tensor, Tensor] | None = None


def noise_of_mean(gains: Tensor, variance: Tensor) -> Tensor:
    """The noise in a bin that takes `gains` from the other frames, and the rest from the reference.

    It is in units of the reference's, as the others' `variance` is.
    """
    own = 1 - gains.sum(FRAMES, keepdim=True)
    return own.square() + (gains.square() * variance).sum(FRAMES, keepdim=True)


def make_details(merged: Merged, inputs: MergeInputs, order: FrameOrder, noise: Tensor) -> Details:
    """The details in the caller's batch and order, given the `(..., C, H, W)` noise of a frame."""
    assert merged.noise_left is not None and merged.shares is not None
    left = blend_values(merged.noise_left[:, 0].movedim(-1, 1), inputs.tile, noise.shape)
    if merged.refined is not None:
        left = torch.lerp(left, merged.refined[1], merged.refined[0])
    # A lone frame was merged with itself, with no weight.
    shares, before = merged.shares[:, : inputs.frames.shape[1] - 1], inputs.reference
    own = 1 - merged.shares.sum(1, keepdim=True)
    weights = torch.cat([shares[:, :before], own, shares[:, before:]], 1)
    motion = inputs.shifts.to(left.dtype)
    if inputs.fractions is not None:
        motion = motion + inputs.fractions

    def unflatten(values: Tensor) -> Tensor:
        return values.reshape(*noise.shape[:-3], *values.shape[1:])

    return Details(
        merged=unflatten(merged.planes),
        variance=unflatten(left) * noise,
        weights=unflatten(order.restore(weights)),
        motion=unflatten(order.restore(motion)),
    )
