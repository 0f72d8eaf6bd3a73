"""Checks the noise model against the burst, so that a wrong one costs little.

In bins that hold no detail, the difference between two aligned frames is pure noise. A sparse grid
of tiles gives many ratios of that noise to the modelled one, and the commonest corrects the model.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_readable
from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import aligned_lines, cut_tiles, pixel_indices, tile_means
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import BINS, PLANES
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.adaptive.coefficients import per_burst
from torch_hdrplus.merging.adaptive.noise_shape import emptiness, fit_noise, gains_at
from torch_hdrplus.merging.blocks import split_frames
from torch_hdrplus.merging.exposures import FrameTerms, FrameWeights, frame_terms
from torch_hdrplus.merging.spectrum import bin_radii, mean_3x3, mean_of_tile, power
from torch_hdrplus.sensor.plane_offsets import plane_offsets

_SAMPLES, _SHAPE_SAMPLES = 1152, 3200  # tiles of all frames together
_USUAL_COUNT = 8  # A shorter burst samples no more places than one of this length.
# The mean shift to the commonest log ratio: each step's kernel width, and the power of a high ratio
# by which it counts for less. Texture as fine as noise raises a ratio, and nothing lowers one.
_STEPS = ((0.8, 4), (0.5, 4), (0.3, 4), (0.25, 0))
_PRIOR = 0.02  # The model itself counts as this many flat tiles.
_LOWEST, _HIGHEST = -math.log(4), math.log(2)
# From this power on, a tile has its full say on blur. Sharpness counts as so many such tiles.
_STRONG, _SHARP_PRIOR = 8.0, 1.0
_ORDINARY_LOSS = 0.25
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


def calibrate(inputs: MergeInputs, numbers: Mapping[str, Tensor]) -> Calibration:
    """Measure the planes' offsets, the noise and the frames' blur."""
    batch, count, planes = inputs.frames.shape[:3]
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    # The planes of a larger mosaic, such as X-Trans, alias so much that detail passes for noise.
    if count == 1 or planes > 4:
        none = numbers["calibration"] * offsets.new_zeros(batch, 1, 1, 1)
        return Calibration(offsets, none.exp())
    reference, others, terms = _sample_tiles(inputs, _SAMPLES)
    colours, of_planes = equations.tile_colours(reference, terms), offsets[:, :, None, None]
    T_0 = equations.to_components(reference, colours, per_burst(of_planes))
    T_z, frames = equations.aligned_components(others, colours, terms, per_burst(of_planes))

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


def lost_power(T_0: Tensor, T_z: Tensor, frames: FrameWeights) -> Tensor:
    """`(B, N - 1, n, m)` share of luma's detail that each clearly blurred frame lacks.

    Slight blur hides in the noise of a single tile, but many blurred frames add it up.
    """
    own, other = power(T_0.narrow(PLANES, 0, 1)), power(T_z.narrow(PLANES, 0, 1))
    weights = (frames.weight > 0) / (mean_3x3(own + other) + _STRONG)
    lacking = weights * (own - 1 - (other - frames.variance))
    lost, scatter, detail = (
        mean_3x3(each.sum((1, 2, PLANES)))
        for each in (lacking, lacking.square(), weights * (own - 1))
    )
    detail = detail.clamp(min=0) + _SHARP_PRIOR
    # A frame is judged by the loss that chance does not explain. Any resampling takes some of the
    # finest detail, so that is left out.
    size = lost.shape[-2]
    certain = mean_3x3((lost - 0.7 * scatter.sqrt()) / detail) * (
        bin_radii(size, lost) < 0.35 * size
    )
    blurred = (certain.amax(BINS, keepdim=True) / _ORDINARY_LOSS - 1).clamp(0, 1)
    return blurred * (lost / detail).clamp(0, 1)


def _with_shape(white: Calibration, inputs: MergeInputs, strength: Tensor) -> Calibration:
    """As far as the noise is not white, the measured noise replaces the model's, as a constant."""
    with torch.no_grad():
        fit = fit_noise(*_sample_tiles(inputs, _SHAPE_SAMPLES))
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


def _sample_tiles(inputs: MergeInputs, tiles: int) -> tuple[Tensor, Tensor, FrameTerms]:
    """A sparse grid of tiles, as a block. A padded burst gets the grid of its true length."""
    frames, count = inputs.frames, inputs.frames.shape[1]
    counts = frames.new_full((1,), count) if inputs.present is None else inputs.present.sum(1)
    sides = (tiles // counts.clamp(min=_USUAL_COUNT)).sqrt().long().clamp(min=4)
    most = max(math.isqrt(tiles // max(count * (inputs.present is None), _USUAL_COUNT)), 4)
    rows, used_rows = _spread(inputs.shifts.shape[2], sides, most)
    columns, used_columns = _spread(inputs.shifts.shape[3], sides, most)
    reference, others, terms = tiles_at(inputs, rows[:, :, None], columns[:, None, :])
    used = (used_rows[:, :, None] & used_columns[:, None, :])[..., None, None, None, None]
    return reference, others, terms._replace(present=terms.present * used)


def tiles_at(
    inputs: MergeInputs, rows: Tensor, columns: Tensor
) -> tuple[Tensor, Tensor, FrameTerms]:
    """The tiles at `(B, y, x)` places of the grid, as a block."""
    frames = inputs.frames
    bursts = torch.arange(frames.shape[0], device=frames.device)[:, None, None]

    def sampled(term: Any) -> Any:
        return term if term is None or term.shape[1] == 1 else term[bursts, rows, columns]

    shifts = sampled(inputs.shifts.movedim(1, 3)).movedim(3, 1)
    lines = aligned_lines(shifts, rows[:, None], columns[:, None], inputs.tile, frames.shape)
    tiles = finite(cut_tiles(frames, pixel_indices(*lines, frames.shape[-1]))).movedim(1, 3)
    terms = FrameTerms(*[sampled(term) for term in frame_terms(inputs)])
    return *split_frames(tiles, inputs.reference), terms


def _spread(count: int, sides: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """At most `sides` evenly spread tiles that do not overlap, away from the mirrored border.

    Returns:
        `(B, K)` indices, and which of them count. K is the same for all bursts, `most` or fewer.
    """
    border = min(2, (count - 1) // 2)
    inner = count - 2 * border
    steps = ((inner + sides - 1) // sides).clamp(min=2)[:, None]
    places = steps * torch.arange(min(most, (inner + 1) // 2), device=sides.device)
    return border + places.clamp(max=inner - 1), places < inner
