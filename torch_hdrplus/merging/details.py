"""What a merge tells beside its result."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs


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
    """What a merge gives.

    Attributes:
        planes: `(B, C, H, W)`.
        plane_noise: If details were asked for, the `(B, C, Ty, Tx)` share of one frame's noise
            variance that is left.
        shares: Likewise, the `(B, N - 1, Ty, Tx)` share of each other frame in the temporal mean.
        tile_noise: From the adaptive merge, the `(B, 1, Ty, Tx)` share of the noise that is left in
            all components together.
        refined: The `(B, 1, H, W)` share that a network has in the result, and the `(B, C, H, W)`
            share of the noise that it leaves.
        correction: What the merge multiplied the variance of the noise model by.
    """

    planes: Tensor
    plane_noise: Tensor | None = None
    shares: Tensor | None = None
    tile_noise: Tensor | None = None
    refined: tuple[Tensor, Tensor] | None = None
    correction: Tensor | float = 1.0


def make_details(merged: Merged, inputs: MergeInputs, order: FrameOrder, noise: Tensor) -> Details:
    """The details in the caller's batch and order, given the `(..., C, H, W)` noise of a frame."""
    assert merged.plane_noise is not None and merged.shares is not None
    left = blend_values(merged.plane_noise, inputs.tile, noise.shape)
    if merged.refined is not None:
        left = torch.lerp(left, merged.refined[1], merged.refined[0])
    correction = merged.correction
    if isinstance(correction, Tensor) and correction.shape[-2:] != (1, 1):
        correction = blend_values(correction, inputs.tile, noise.shape)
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
        variance=unflatten(left * correction) * noise,
        weights=unflatten(order.restore(weights)),
        motion=unflatten(order.restore(motion)),
    )
