"""Checks the noise model against the burst, so that a wrong one costs little."""

import math

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.analysis import Analysis, Run
from torch_hdrplus.merging.adaptive.powers import Neighbourhood, power
from torch_hdrplus.merging.schedule import Block

_SAMPLES = 1152  # tiles of all frames together
# Bins with more than this times the modelled noise hold detail, which motion turns into mismatch.
_DETAIL = 4.0
# The climb to the commonest log ratio: each step's kernel width, and the power of a high ratio
# by which it counts for less. Texture as fine as noise raises a ratio, and nothing lowers one.
_STEPS = ((0.8, 4), (0.5, 4), (0.3, 4), (0.25, 0))
_PRIOR = 0.02  # flat tiles that the model itself is worth
_LOWEST, _HIGHEST = -math.log(4), math.log(2)


def log_noise_ratio(inputs: MergeInputs, offsets: Tensor) -> Tensor:
    """`(B,)` log of the noise variance found in the frames over that of the model."""
    batch, count, rows, columns = inputs.shifts.shape[:4]
    # The planes of a larger mosaic, such as X-Trans, alias so much that detail passes for noise.
    if count == 1 or offsets.shape[1] > 4:
        return inputs.noise.new_zeros(batch)
    side = max(math.isqrt(_SAMPLES // max(count, 8)), 4)
    block = Block(slice(0, batch), _sparse(rows, side), _sparse(columns, side))
    analysis = Analysis(inputs, block, offsets, None)
    runs = [_sample(analysis.run(frames), analysis.own) for frames in analysis.others]
    samples, weights = (torch.cat(parts, 1) for parts in zip(*runs, strict=True))

    estimate = samples.new_zeros(batch, 1)
    for width, doubt in _STEPS:
        distance = 0.5 * ((samples - estimate) / width).square() + doubt * samples.clamp(min=0)
        near = weights * torch.exp(-distance)
        estimate = (near * samples).sum(1, keepdim=True) / (near.sum(1, keepdim=True) + _PRIOR)
    return estimate[:, 0].clamp(_LOWEST, _HIGHEST)


def _sample(run: Run, own: Tensor) -> tuple[Tensor, Tensor]:
    """The log ratio in each component of each tile, and how far it can be trusted."""
    sums, differences = (torch.view_as_real(run.spectra + sign * own[:, None]) for sign in (1, -1))
    variance, weight = run.exposures or (own.real.new_ones(1, 1),) * 2
    expected = 1 + variance[..., 0]
    # The sum and the difference of two frames have independent noise. So choosing empty bins by
    # the sum does not bias the noise that the difference shows in them.
    detail = Neighbourhood(own).mean(power(sums)) / expected[..., None, None]
    empty = (1 + (detail / _DETAIL).clamp(max=1e4).square()).pow(-2)
    flatness = empty.mean((-2, -1))
    ratios = (empty * power(differences)).mean((-2, -1)) / (flatness * expected)
    return (ratios + 1e-6).log().flatten(1), (flatness.square() * (weight[..., 0] > 0)).flatten(1)


def _sparse(count: int, most: int) -> slice:
    """Evenly spread tiles that do not overlap, away from the mirrored border if there is room."""
    border = min(2, (count - 1) // 2)
    step = max(-(-(count - 2 * border) // most), 2)
    return slice(border, count - border, step)
