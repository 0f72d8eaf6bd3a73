"""The noise of finished pictures, measured by level, by frequency and between the colours.

Demosaicking, a camera's denoiser and compression gather noise at low frequencies, above all in
colour, and the tone curve makes it peak in the mid-tones. So it is described as

    noise of a bin = the model's variance * gain(tone of the plane, tone of the brightest) * S

where the spectrum S has a value for each colour component and bin. Both are fitted in turn to the
differences between aligned frames, in the bins that hold no detail.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.exposures import FrameTerms
from torch_hdrplus.merging.spectrum import mean_3x3, mean_of_full_spectrum, mean_of_tile, power

# Bins with more than this times the expected noise hold detail, which motion turns into mismatch.
_DETAIL = 4.0
# For each round of the fit, the log excess of noise at which a tile is half taken to have moved.
_TOLERANCES = (2.0, 1.0, 0.7, 0.5)
# A tone is the cube root of a level. The gain is tabulated at so many, and pooled so widely.
_TONES, _OWN_WIDTH, _BRIGHTEST_WIDTH = 25, 0.06, 0.12
# In flat tiles: what white noise counts as, and the fewest that can show another spectrum.
_PRIOR, _FEWEST_TILES = 0.5, 4
# The deviations of log S between which noise stops counting as white.
_WHITE, _SHAPED = 0.5, 0.9
# A plane with less than this share of the model's noise has none at all.
_NO_NOISE = 1e-6


class NoiseFit(NamedTuple):
    """What `fit_noise` gives.

    Attributes:
        spectrum: `(B, C, n, m)`, with a mean of about 1.
        log_gains: `(B, C, _TONES, _TONES)`, by the tone of the plane and that of the brightest.
        shaped: `(B,)` from 0, if the noise is white, to 1.
    """

    spectrum: Tensor
    log_gains: Tensor
    shaped: Tensor


def fit_noise(reference: Tensor, others: Tensor, terms: FrameTerms) -> NoiseFit:
    """The fit to a block of aligned tiles of grey or RGB frames."""
    colours, planes = equations.tile_colours(reference, terms), reference.shape[PLANES]
    unmixed = colours._replace(basis=torch.eye(planes, dtype=others.dtype, device=others.device))
    offsets = reference.new_zeros(planes, 1, 1, 2)
    T_0 = equations.to_components(reference, unmixed, offsets)
    T_z, frames = equations.aligned_components(others, unmixed, terms, offsets)
    # The sum and the difference have independent noise, so the sum can choose the empty bins.
    sums, differences = ((T_0 + sign * T_z) / (1 + frames.variance).sqrt() for sign in (1, -1))
    levels = colours.mean.clamp(min=0)
    colour = levels / colours.variance.sqrt()
    at_tiles = levels.flatten(1, FRAMES).flatten(2).mT

    # Where a plane is clipped, as in a white sky, it has no noise. That would pull the fit to 0.
    noisy = mean_of_tile(power(differences)).amin(PLANES, keepdim=True) > _NO_NOISE
    usable = (frames.weight > 0) & noisy

    table = levels.new_zeros(len(levels), planes, _TONES, _TONES)
    deviation = torch.ones_like(levels)
    S = of_planes = torch.ones_like(power(T_0)[:1, :1, :1])
    for tolerance in _TOLERANCES:
        basis = equations.colour_basis((colour / deviation).flatten(PLANES))
        detail = mean_3x3(power(equations.mix(basis, sums / deviation)) / S)
        empty = emptiness(detail)

        # Each plane's noise in a tile, over what the fit so far expects in the same bins.
        shared, found = empty.mean(PLANES, keepdim=True), power(differences / deviation)
        ratios = mean_of_tile(shared * found) / mean_of_tile(shared * of_planes) + 1e-6
        excess = ratios.amin(PLANES, keepdim=True).log().clamp(min=0)
        flatness = mean_of_tile(shared)
        weights = usable * flatness.square() / (1 + (excess / tolerance) ** 4)
        table = (table + _tabulate(at_tiles, ratios.log(), weights)).clamp(min=math.log(_NO_NOISE))
        deviation = (gains_at(table, at_tiles).mT.view_as(levels) / 2).exp()

        of_planes = _refined(of_planes, differences / deviation, weights * shared)
        scale = mean_of_full_spectrum(of_planes)
        of_planes, deviation = of_planes / scale, deviation * scale.sqrt()
        table = table + scale.log().view(-1, planes, 1, 1)
        S = _refined(S, equations.mix(basis, differences / deviation), weights * empty)

    spectrum = S.flatten(1, PLANES)
    shaped = (spectrum.log().flatten(1).std(1) - _WHITE) / (_SHAPED - _WHITE)
    enough = weights.flatten(1).sum(1) / _FEWEST_TILES - 1
    return NoiseFit(spectrum, table, shaped.clamp(0, 1) * enough.clamp(0, 1))


def emptiness(detail: Tensor) -> Tensor:
    """From 0 to 1: how surely bins of this power, in units of the noise, hold no detail."""
    return (1 / (1 + (detail / _DETAIL).clamp(max=1e4).square())).square()


def _refined(spectrum: Tensor, noise: Tensor, weights: Tensor) -> Tensor:
    """The spectrum, corrected by the power that the tiles show near each of its bins."""
    found, expected = (
        mean_3x3((weights * each).sum((1, 2, FRAMES), keepdim=True)) + _PRIOR
        for each in (power(noise) / spectrum, 1)
    )
    return spectrum * found / expected


def gains_at(table: Tensor, levels: Tensor) -> Tensor:
    """The table, interpolated at `(B, C, K)` levels."""
    own, brightest = ((1 - x.abs() * (_TONES - 1)).clamp(min=0) for x in _from_tones(levels))
    return ((own @ table) * brightest).sum(-1)


def _tabulate(levels: Tensor, values: Tensor, weights: Tensor) -> Tensor:
    """For each pair of tones, the weighted mean of the tiles that have about those tones."""
    own, brightest = (
        (1 + (distance / width).square() / 3) ** -3
        for distance, width in zip(_from_tones(levels), (_OWN_WIDTH, _BRIGHTEST_WIDTH), strict=True)
    )
    totals, weights = (
        own.mT @ (brightest * each.sum(FRAMES).flatten(1, 2).flatten(2).mT[..., None])
        for each in (weights * values, weights)
    )
    return totals / (weights + 1e-20)


def _from_tones(levels: Tensor) -> tuple[Tensor, Tensor]:
    """How far each of the table's tones lies from a plane's, and from the brightest plane's."""
    tones = levels.clamp(0, 1).pow(1 / 3)[..., None]
    table = torch.linspace(0, 1, _TONES, dtype=levels.dtype, device=levels.device)
    return tones - table, tones.amax(1, keepdim=True) - table
