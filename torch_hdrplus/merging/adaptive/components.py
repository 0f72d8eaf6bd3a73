"""How the planes relate: where they sample the scene, and which mix of them is brightness."""

import math

import torch
from torch import Tensor

from torch_hdrplus.core.custom_ops import hidden_from_compiler, hidden_with_gradients
from torch_hdrplus.core.precision import finite

# Pixels of the reference, about, that are enough to tell the layout.
_LAYOUT_SAMPLES = 1 << 16
# In noise deviations. It tips a black tile's colour towards grey.
GREY_PRIOR = 0.1


def plane_offsets(reference: Tensor) -> Tensor:
    """Where each plane of `(B, C, H, W)` frames samples a pixel, as `(B, C, 2)` (dy, dx).

    Four planes may be a 2x2 mosaic in any of its four layouts, and then lie a quarter of a pixel
    to either side. The frames do not say which, so it is measured. Otherwise the offsets are 0.
    """
    return _offsets_in_one_op(reference.detach())


def _offsets(reference: Tensor) -> Tensor:
    batch, planes, height, width = reference.shape
    if planes != 4 or min(height, width) < 3:
        return reference.new_zeros(batch, planes, 2)
    sites = reference.unflatten(1, (2, 2))
    down, across = _lag(sites.permute(0, 2, 1, 4, 3)), _lag(sites)
    lags = torch.stack([down, across], -1)
    # A mosaic's lags are ±1/2. One axis is enough to tell, since a picture may be all stripes.
    signs = torch.where(lags < 0, -1, 1) * (lags.abs().amax(-1, keepdim=True) > 0.2)
    index = torch.arange(4, device=reference.device)
    return signs[:, None] * (
        torch.stack([index // 2, index % 2], -1).to(reference.dtype) / 2 - 0.25
    )


_offsets_in_one_op = hidden_from_compiler(
    "plane_offsets(Tensor reference) -> Tensor",
    _offsets,
    lambda reference: reference.new_empty(*reference.shape[:2], 2),
)


def _lag(pairs: Tensor) -> Tensor:
    """How far along its rows `pairs[:, :, 1]` samples after `pairs[:, :, 0]`: one Newton step."""
    height, width = pairs.shape[-2:]
    rows = pairs[..., :: max(height * width // _LAYOUT_SAMPLES, 1), :]
    first, second = finite(rows.diff(dim=-1)).unbind(2)
    odd = first[..., 1:] * second[..., :-1] - first[..., :-1] * second[..., 1:]
    return odd.sum((1, 2, 3)) / (first * second).sum((1, 2, 3)).abs().clamp(min=1e-30)


def colour_basis(colour: Tensor, grey: Tensor) -> Tensor:
    """Orthonormal `(..., C, C)` rows, the first along each `(..., C)` non-negative colour.

    The detail in a tile mostly has the tile's own colour, so the first component takes nearly all
    of it and leaves the others to the noise. It is the `grey` basis, reflected on to that colour.
    """
    return _reflect_in_one_op(colour.shape[-1], colour, grey)[0]


def _reflect(planes: int, colour: Tensor, grey: Tensor) -> list[Tensor]:
    colour = colour + GREY_PRIOR
    normal = colour / colour.norm(dim=-1, keepdim=True) + 1 / math.sqrt(planes)
    along = (grey * normal[..., None, :]).sum(-1, keepdim=True)
    return [grey - along * (2 * normal / normal.square().sum(-1, keepdim=True))[..., None, :]]


_reflect_in_one_op = hidden_with_gradients(
    "colour_basis", _reflect, lambda planes, colour, _: [colour.new_empty(*colour.shape, planes)]
)


def grey_basis(planes: int, like: Tensor) -> Tensor:
    """Orthonormal `(C, C)` rows, the first constant: Hadamard's for four planes, else the DCT."""
    index = torch.arange(planes, device=like.device)
    if planes == 4:
        shared = index[:, None] & index
        return 0.5 - ((shared == 1) | (shared == 2)).to(like.dtype)
    index = index.to(like.dtype)
    rows = torch.cos(math.pi / planes * index[:, None] * (index + 0.5))
    return rows / rows.norm(dim=-1, keepdim=True)
