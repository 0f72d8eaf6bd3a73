"""The learned numbers and the tuning factors, spread over the tiles, components and bins."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive import factors as kind
from torch_hdrplus.merging.blocks import per_tile
from torch_hdrplus.merging.spectrum import bin_radii, frequencies, shaping_curve

# The values of τ and s, the paper's, that leave the learned odds as they are.
NEUTRAL_TAU, NEUTRAL_S = 75.0, 0.1
_NEUTRAL_COUNT = 8
# The log odds that a τ or s of 0 or infinity becomes: beyond any sum of the other terms.
_CERTAIN = 1e4
_AT_REST = 0.1  # pixels
# With these, `keep` is a least-squares fit to Wiener's gain, 1 - noise / power. Finished pictures
# get it, since the learned filter takes their fixed pattern and their fine texture for noise.
_WIENER_BIAS, _WIENER_NEAR = -2.48, 2.05


class Coefficients(NamedTuple):
    """The coefficients of `equations.py`. The kernels take the same.

    Each varies as its shape says, and has sizes of 1 added so that it broadcasts against the tiles.

    Attributes:
        aliasing: `(B, C, 2, n)` share of each frequency, down and across, that is an alias.
        trust_bias: `(B, Ty, Tx)`, with τ and the numbers of frames and planes in it.
        trust_weights: `(B, 2)` weights of the mismatch in the whole tile and near a bin.
        keep_bias: `(B, C, n, m)`, with the slopes in it.
        keep_weights: `(B, C, 3)` weights of the power in a bin, near it and in the whole tile.
        keep_offset: `(B, Ty, Tx)`, the part of that bias which comes from s.
        droppable: `(B, C)` the most of a bin that the spatial filter may remove.
        blend: `(2,)` exponents of a tile's noise, and of the share of it that is left.
        points: `(B, 2)` log weights of noise and texture in the threshold for a point of light.
        spectrum: `(B, C, n, m)` power of the noise in each bin, or None if that is 1 in all.
        tolerance: Likewise, what the temporal filter allows for.
        blur: `(B, N - 1, n, m)` by which the log odds of trusting a blurred frame fall, or None.
        offsets: `(B, C, 2)`, the `plane_offsets`.
    """

    aliasing: Tensor
    trust_bias: Tensor
    trust_weights: Tensor
    keep_bias: Tensor
    keep_weights: Tensor
    keep_offset: Tensor
    droppable: Tensor
    blend: Tensor
    points: Tensor | None
    spectrum: Tensor | None
    tolerance: Tensor | None
    blur: Tensor | None
    offsets: Tensor


def make_coefficients(
    inputs: MergeInputs, numbers: Mapping[str, Tensor], offsets: Tensor
) -> Coefficients:
    """The coefficients for planes that have these `(B, C, 2)` offsets."""
    (count, planes), size = inputs.frames.shape[1:3], inputs.tile
    # Which of the kinds each row of `colour_basis` is.
    index = torch.arange(planes, device=offsets.device)
    is_mosaic = (offsets != 0).flatten(1).any(1, keepdim=True)
    of_mosaic = kind.MOSAIC_LUMA + (index > 0).long() + (index > 2).long()
    kinds = torch.where(is_mosaic, of_mosaic, kind.LUMA + (index > 0).long())

    N = offsets.new_full((1,), count) if inputs.present is None else inputs.present.sum(1)
    trust_bias = (
        numbers["trust_bias"]
        + numbers["trust_frames"] * (N[:, None, None, None] / _NEUTRAL_COUNT).log()
        + numbers["trust_planes"] * (4 / planes - 1) / 3
        + _log_odds(inputs.tau / NEUTRAL_TAU).mean(1, keepdim=True)
    )

    radii = bin_radii(size, offsets).clamp(min=1)
    learned_bias = numbers["keep_bias"][kinds]
    if inputs.shaped is not None:
        learned_bias = learned_bias + inputs.shaped[:, None] * (_WIENER_BIAS - learned_bias)
    keep_bias = (
        learned_bias[..., None, None]
        - _log_odds(shaping_curve(inputs.slopes, radii, size) / radii)
        # The more planes a mosaic has, the more of its detail they scatter over all components.
        + math.log(max(planes / 4, 1))
    )
    keep_weights = torch.stack(
        [numbers["keep_own"], numbers["keep_near"], numbers["keep_tile"]], -1
    )
    points, droppable = numbers.get("points"), 1 - numbers["grain"] * (index == 0)
    trust_weights = torch.cat([numbers["trust_tile"], numbers["trust_near"]])
    white = Coefficients(
        aliasing=per_burst(_aliasing(numbers, kinds, size)),
        trust_bias=per_tile(trust_bias),
        trust_weights=trust_weights.expand(len(offsets), 1, 1, 1, 1, 1, 1, 2),
        keep_bias=per_burst(keep_bias),
        keep_weights=per_burst(keep_weights[kinds][:, :, None, None]),
        keep_offset=per_tile(-_log_odds(inputs.s / NEUTRAL_S).mean(1, keepdim=True)),
        droppable=per_burst(droppable.expand(len(offsets), -1)[..., None, None]),
        blend=numbers["blend"],
        points=None if points is None else points.expand(len(offsets), 1, 1, 1, 1, 1, 1, 2),
        spectrum=None,
        tolerance=None,
        blur=None if inputs.blur is None else inputs.blur[:, None, None, :, None],
        offsets=per_burst(offsets[:, :, None, None]),
    )
    return white if inputs.shaped is None else _for_finished(white, inputs, numbers["finished"])


def _for_finished(c: Coefficients, inputs: MergeInputs, numbers: Tensor) -> Coefficients:
    """The coefficients for noise that is not white, and is less even than a sensor's."""
    assert inputs.noise_spectrum is not None and inputs.shaped is not None
    S, share = inputs.noise_spectrum, per_burst(inputs.shaped[:, None, None, None])
    floor, bias, at_rest, rigid, weights = numbers.split([1, 1, 1, 1, 2])
    # In a tile at rest, or one that moves as its neighbours do, most of what differs is noise.
    motion = inputs.shifts.to(S.dtype)
    motion = (motion if inputs.fractions is None else motion + inputs.fractions.detach()).movedim(
        -1, 2
    )
    around = functional.avg_pool2d(motion.flatten(1, 2), 3, 1, 1, count_include_pad=False)
    for weight, apart in ((at_rest, motion), (rigid, motion - around.view_as(motion))):
        farthest = apart.square().sum(2).amax(1, keepdim=True)
        bias = bias + weight * per_tile(1 / (1 + farthest / _AT_REST**2))
    wiener = functional.pad(S.new_full((1,), _WIENER_NEAR), (1, 1))
    return c._replace(
        trust_bias=c.trust_bias + share * bias,
        trust_weights=c.trust_weights + share[..., None] * weights,
        keep_weights=c.keep_weights.lerp(wiener, share[..., None]),
        droppable=c.droppable + share * (1 - c.droppable),
        # A Wiener filter dims no star enough to need that step.
        points=None
        if c.points is None
        else c.points + functional.pad(share[..., None] * 18, (0, 1)),
        spectrum=per_burst(S),
        # Rounding and sharpening add noise to the quietest bins wherever there is detail.
        tolerance=per_burst(S) + share * floor.abs(),
    )


def per_burst(values: Tensor) -> Tensor:
    """`(B, C, ...)` values that all tiles and frames of a burst share."""
    return values[:, None, None, None]


def _log_odds(ratio: Tensor) -> Tensor:
    extreme = (ratio > 1e20).to(ratio.dtype) - (ratio < 1e-20).to(ratio.dtype)
    return ratio.clamp(1e-20, 1e20).log() + _CERTAIN * extreme


def _aliasing(numbers: Mapping[str, Tensor], kinds: Tensor, size: int) -> Tensor:
    """In a mosaic, component 1 carries the aliases across, 2 those down, and 3 both."""
    bias, slope = numbers["alias_bias"], numbers["alias_slope"]
    frequency = frequencies(size, bias)[0].mT.abs() * (2 / size)
    side, diagonal, plain = torch.sigmoid(bias[:, None] + slope[:, None] * frequency)
    index = torch.arange(kinds.shape[1], device=kinds.device)
    carries = torch.stack([index // 2, index % 2], -1)[..., None]
    kinds = kinds[..., None, None]
    of_mosaic = carries * torch.where(kinds == kind.MOSAIC_DIAGONAL, diagonal, side)
    return torch.where(kinds >= kind.LUMA, plain, of_mosaic)
