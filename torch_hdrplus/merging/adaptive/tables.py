"""The learned numbers, spread over the bins and colour components of a batch."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive import factors as kind
from torch_hdrplus.merging.exposures import per_tile
from torch_hdrplus.merging.spectrum import bin_radii, shaping_curve, signed_bins

# The values of τ and s, the paper's, that leave the learned odds as they are.
NEUTRAL_TAU, NEUTRAL_S = 75.0, 0.1
_NEUTRAL_COUNT = 8
# What τ or s of 0 and infinity become: beyond any sum of the other terms.
_CERTAIN = 1e4


class Tables(NamedTuple):
    """Terms of the log odds of trusting a frame, and of keeping a bin of the result.

    Each varies as its shape says, and has sizes of 1 added so that it broadcasts against a block.

    Attributes:
        aliasing: `(B, C, 2, n)` share of each frequency, down and across, that is an alias.
        trust_bias: `(B, Ty, Tx)`, with τ in it.
        trust_weights: `(2,)` weights of the mismatch in the whole tile and near a bin.
        keep_bias: `(B, C, n, m)`, with the slopes in it.
        keep_weights: `(B, C, 3)` weights of the power in a bin, near it and in the whole tile.
        keep_offset: `(B, Ty, Tx)` from s.
        droppable: `(C,)` the most of a bin that the spatial filter may remove.
        blend: `(2,)` exponents of a tile's noise, and of the share of it that is left.
        plane_ramps: `(B, C, n, m, 2)` factors that move each plane on to the common grid.
        points: `(2,)` log weights of noise and texture in the threshold for a point of light.
    """

    aliasing: Tensor
    trust_bias: Tensor
    trust_weights: Tensor
    keep_bias: Tensor
    keep_weights: Tensor
    keep_offset: Tensor
    droppable: Tensor
    blend: Tensor
    plane_ramps: Tensor
    points: Tensor | None


def make_tables(inputs: MergeInputs, factors: Mapping[str, Tensor], offsets: Tensor) -> Tables:
    """The tables for planes at the `(B, C, 2)` offsets of `plane_offsets`."""
    _, count, planes = inputs.frames.shape[:3]
    size = inputs.tile
    radii = bin_radii(size, inputs.frames)
    kinds = _component_kinds(offsets)
    shaping = shaping_curve(inputs.slopes, radii.clamp(min=1), size) / radii.clamp(min=1)
    # The more planes a mosaic has, the more of its detail they scatter over all components.
    keep_bias = factors["keep_bias"][kinds] + math.log(max(planes / 4, 1))
    keep_names = ("keep_own", "keep_near", "keep_tile")
    keep_weights = torch.stack([factors[name] for name in keep_names], -1)[kinds]
    counts = radii.new_full((1,), count) if inputs.present is None else inputs.present.sum(1)
    trust_bias = (
        factors["trust_bias"]
        + factors["trust_frames"] * (counts / _NEUTRAL_COUNT).log()
        + factors["trust_planes"] * (4 / planes - 1) / 3
    )
    tau, s = (
        _log_odds(ratio).mean(1, keepdim=True)
        for ratio in (inputs.tau / NEUTRAL_TAU, inputs.s / NEUTRAL_S)
    )
    is_luma = torch.arange(planes, device=radii.device) == 0
    return Tables(
        aliasing=_per_burst(_aliasing(factors, kinds, size)),
        trust_bias=per_tile(tau + trust_bias[:, None, None, None]),
        trust_weights=torch.cat([factors["trust_tile"], factors["trust_near"]]),
        keep_bias=_per_burst(keep_bias[..., None, None] - _log_odds(shaping)),
        keep_weights=_per_burst(keep_weights[:, :, None, None]),
        keep_offset=per_tile(-s),
        droppable=(1 - factors["grain"] * is_luma)[:, None, None],
        blend=factors["blend"],
        plane_ramps=plane_ramps(offsets, size),
        points=factors.get("points"),
    )


def plane_ramps(offsets: Tensor, size: int) -> Tensor:
    """The factors that move planes from their `(B, C, 2)` offsets on to the common grid."""
    bins, (dy, dx) = signed_bins(size, offsets), (-offsets)[..., None, None].unbind(-3)
    angles = (dy * bins[:, None] + dx * bins[: size // 2 + 1]) * (2 * math.pi / size)
    return _per_burst(torch.stack([angles.cos(), angles.sin()], -1))


def _per_burst(values: Tensor) -> Tensor:
    return values[:, None, None, None]


def _log_odds(ratio: Tensor) -> Tensor:
    extreme = (ratio > 1e20).to(ratio.dtype) - (ratio < 1e-20).to(ratio.dtype)
    return ratio.clamp(1e-20, 1e20).log() + _CERTAIN * extreme


def _component_kinds(offsets: Tensor) -> Tensor:
    """`(B, C)`: which of the kinds each row of `colour_basis` is."""
    index = torch.arange(offsets.shape[1], device=offsets.device)
    is_mosaic = (offsets != 0).flatten(1).any(1, keepdim=True)
    of_mosaic = kind.MOSAIC_LUMA + (index > 0).long() + (index > 2).long()
    return torch.where(is_mosaic, of_mosaic, kind.LUMA + (index > 0).long())


def _aliasing(factors: Mapping[str, Tensor], kinds: Tensor, size: int) -> Tensor:
    """In a mosaic, component 1 carries the aliases across, 2 those down, and 3 both."""
    bias, slope = factors["alias_bias"], factors["alias_slope"]
    frequency = signed_bins(size, bias).abs() * (2 / size)
    side, diagonal, plain = torch.sigmoid(bias[:, None] + slope[:, None] * frequency)
    index = torch.arange(kinds.shape[1], device=kinds.device)
    carries = torch.stack([index // 2, index % 2], -1)[..., None]
    kinds = kinds[..., None, None]
    of_mosaic = carries * torch.where(kinds == kind.MOSAIC_DIAGONAL, diagonal, side)
    return torch.where(kinds >= kind.LUMA, plain, of_mosaic)
