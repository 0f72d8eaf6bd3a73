"""Checks the noise model against the burst, so that a wrong one costs little.

In bins that hold no detail, the difference between two aligned frames is pure noise. A sparse grid
of tiles gives many ratios of that noise to the modelled one, and the commonest corrects the model.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_readable
from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import tile_means
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import PLANES
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.adaptive.blur import lost_power
from torch_hdrplus.merging.adaptive.noise_shape import emptiness, fit_noise, gains_at
from torch_hdrplus.merging.adaptive.samples import Analyse, components_at, sparse_grid, tiles_at
from torch_hdrplus.merging.exposures import FrameWeights
from torch_hdrplus.merging.spectrum import bin_radii, mean_3x3, mean_of_tile, power
from torch_hdrplus.sensor.plane_offsets import plane_offsets

_SAMPLES, _SHAPE_SAMPLES = 1152, 3200  # tiles of all frames together
# The mean shift to the commonest log ratio: each step's kernel width, and the power of a high ratio
# by which it counts for less. Texture as fine as noise raises a ratio, and nothing lowers one.
_STEPS = ((0.8, 4), (0.5, 4), (0.3, 4), (0.25, 0))
_PRIOR = 0.02  # The model itself counts as this many flat tiles.
_LOWEST, _HIGHEST = -math.log(4), math.log(2)
_COARSE = 0.2  # cycles per pixel
# The log ratios of coarse noise to fine between which noise stops counting as white.
_WHITE, _CORRELATED = 0.5, 1.0
# Such noise is also uneven, and follows its model loosely.
_MARGIN, _HIGHEST_COARSE = math.log(2), math.log(8)


class Calibration(NamedTuple):
    """What is measured on the whole burst before any tile is merged.

    Attributes:
        offsets: The `plane_offsets`.
        correction: `(B, 1, 1, 1)` or `(B, C, Ty, Tx)`, by which the variance of the noise model
            is multiplied.
        spectrum: With `shaped` and `blur`, for those fields of `MergeInputs`.
    """

    offsets: Tensor
    correction: Tensor
    spectrum: Tensor | None = None
    shaped: Tensor | None = None
    blur: Tensor | None = None

    def applied_to(self, inputs: MergeInputs) -> MergeInputs:
        """The inputs with their noise model corrected."""
        return inputs._replace(
            shot=inputs.shot * self.correction,
            read=inputs.read * self.correction,
            noise_spectrum=self.spectrum,
            shaped=self.shaped,
            blur=self.blur,
        )


def calibrate(
    inputs: MergeInputs, numbers: Mapping[str, Tensor], analyse: Analyse = components_at
) -> Calibration:
    """Measure the planes' offsets, the noise and the frames' blur."""
    batch, count, planes = inputs.frames.shape[:3]
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    # The planes of a larger mosaic, such as X-Trans, alias so much that detail passes for noise.
    if count == 1 or planes > 4:
        none = numbers["calibration"] * offsets.new_zeros(batch, 1, 1, 1)
        return Calibration(offsets, none.exp())
    rows, columns, used = sparse_grid(inputs, _SAMPLES)
    T_0, T_z, frames = analyse(inputs, offsets, rows, columns)
    frames = frames._replace(weight=frames.weight * used)

    ratio = log_noise_ratio(T_0, T_z, frames, numbers.get("coarse_noise"))
    result = Calibration(offsets, (numbers["calibration"] * ratio).exp()[:, None, None, None])
    if "blur" in numbers:
        lost = lost_power(T_0, T_z, frames).detach()
        if not is_readable(lost) or lost.any():
            result = result._replace(blur=numbers["blur"] * lost)
    # Four planes are a sensor's, whose noise is white.
    if "finished" in numbers and planes < 4:
        return _with_shape(result, inputs, numbers["calibration"])
    return result


def _with_shape(white: Calibration, inputs: MergeInputs, strength: Tensor) -> Calibration:
    """As far as the noise is not white, the measured noise replaces the model's, as a constant."""
    with torch.no_grad():
        rows, columns, used = sparse_grid(inputs, _SHAPE_SAMPLES)
        reference, others, terms = tiles_at(inputs, rows[:, :, None], columns[:, None, :])
        fit = fit_noise(reference, others, terms._replace(present=terms.present * used))
        shaped = fit.shaped * strength.clamp(0, 1)
        if is_readable(shaped) and not shaped.any():
            return white
        levels = tile_means(finite(inputs.frames[:, inputs.reference]), inputs.tile).clamp(min=0)
        gains = gains_at(fit.log_gains, levels.flatten(2)).view_as(levels).exp()
    modelled = (inputs.shot * levels + inputs.read).clamp(min=equations.MIN_VARIANCE)
    share = shaped[:, None, None, None]
    correction = white.correction.lerp(gains * modelled.detach() / modelled, share)
    return white._replace(
        correction=correction, spectrum=1 + share * (fit.spectrum - 1), shaped=shaped
    )


def log_noise_ratio(
    T_0: Tensor, T_z: Tensor, frames: FrameWeights, coarse_noise: Tensor | None
) -> Tensor:
    """`(B,)` log of the noise variance found in the frames over that of the model.

    Args:
        coarse_noise: In earlier presets: how far to go by the coarse bins of luma, if the noise
            gathers there.
    """
    # The sum and the difference of two frames have independent noise. So choosing empty bins by
    # the sum does not bias the noise that the difference shows in them.
    detail = mean_3x3(power(T_0 + T_z)) / (1 + frames.variance)
    noise, usable = power(T_0 - T_z) / (1 + frames.variance), frames.weight > 0
    overall = _commonest(*_tile_ratios(noise, detail, usable))
    ratio = overall.clamp(_LOWEST, _HIGHEST)
    # Demosaicking and compression gather noise at low frequencies, so finished pictures look
    # cleaner than they are. Four planes are a sensor's, whose noise is white.
    if coarse_noise is None or T_0.shape[PLANES] == 4:
        return ratio
    radii = bin_radii(T_0.shape[-2], noise)
    band = (radii > 0) & (radii <= max(_COARSE * T_0.shape[-2], 1))
    # The search for the coarse ratio starts from the highest that white noise may have.
    luma = noise[..., :1, :, :], detail[..., :1, :, :] / math.exp(_HIGHEST)
    samples, weights = _tile_ratios(*luma, usable, band.to(radii.dtype))
    coarse = _commonest(samples - _HIGHEST, weights) + _HIGHEST
    correlated = ((coarse - overall - _WHITE) / (_CORRELATED - _WHITE)).clamp(0, 1)
    correlated = correlated * (weights.sum(1) > 0)  # A mask may leave nothing to measure.
    wanted = (coarse + _MARGIN).clamp(_LOWEST, _HIGHEST_COARSE)
    return ratio + coarse_noise * correlated * (wanted - ratio)


def _tile_ratios(
    noise: Tensor, detail: Tensor, usable: Tensor, band: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The `(B, S)` log of the noise in each tile's empty bins, and the weight of each."""
    empty = emptiness(detail)
    if band is not None:
        empty = empty * (band / band.mean())
    flatness = mean_of_tile(empty)
    samples = (mean_of_tile(empty * noise) / flatness + 1e-6).log()
    return samples.flatten(1), (flatness.square() * usable).flatten(1)


def _commonest(samples: Tensor, weights: Tensor) -> Tensor:
    estimate = samples.new_zeros(samples.shape[0], 1)
    for width, penalty in _STEPS:
        distance = 0.5 * ((samples - estimate) / width).square() + penalty * samples.clamp(min=0)
        near = weights * torch.exp(-distance)
        estimate = (near * samples).sum(1, keepdim=True) / (near.sum(1, keepdim=True) + _PRIOR)
    return estimate[:, 0]
