"""Checks the noise model against the burst, so that a wrong one costs little."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.custom_ops import hidden_with_gradients
from torch_hdrplus.core.precision import finite, without_autocast
from torch_hdrplus.core.tiles import aligned_lines, cut_tiles, pixel_indices
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging import PLANES
from torch_hdrplus.merging.adaptive.analysis import Analysis, TileShape
from torch_hdrplus.merging.adaptive.components import plane_offsets
from torch_hdrplus.merging.adaptive.tables import plane_ramps
from torch_hdrplus.merging.blocks import alternates
from torch_hdrplus.merging.exposures import FrameTerms, frame_terms
from torch_hdrplus.merging.fourier import power
from torch_hdrplus.merging.spectrum import bin_radii

_SAMPLES = 1152  # tiles of all frames together
_USUAL_COUNT = 8  # A shorter burst samples no more places than one of this length.
# Bins with more than this times the modelled noise hold detail, which motion turns into mismatch.
_DETAIL = 4.0
# The climb to the commonest log ratio: each step's kernel width, and the power of a high ratio
# by which it counts for less. Texture as fine as noise raises a ratio, and nothing lowers one.
_STEPS = ((0.8, 4), (0.5, 4), (0.3, 4), (0.25, 0))
_PRIOR = 0.02  # flat tiles that the model itself is worth
_LOWEST, _HIGHEST = -math.log(4), math.log(2)
_COARSE = 0.2  # cycles per pixel
# The log ratios of coarse noise to fine between which noise stops counting as white.
_WHITE, _CORRELATED = 0.5, 1.0
# Such noise is also uneven, and follows its model loosely.
_MARGIN, _HIGHEST_COARSE = math.log(2), math.log(8)


class Findings(NamedTuple):
    """What the frames tell about themselves.

    Attributes:
        offsets: The `plane_offsets`.
        correction: `(B, 1, 1, 1)` factor on the variance of the noise model.
    """

    shape: TileShape
    offsets: Tensor
    correction: Tensor


def calibrated(
    inputs: MergeInputs, factors: Mapping[str, Tensor], worth_compiling: bool = False
) -> tuple[MergeInputs, Findings]:
    """The inputs with their noise model corrected, and what that rests on.

    Args:
        worth_compiling: Whether the compiler looks inside. Beside a kernel, this step is most of
            what it can speed up. Beside torch ops it is little, yet as slow to compile.
    """
    frames = inputs.frames
    with without_autocast(frames):
        shape, offsets = TileShape(inputs.tile, frames), plane_offsets(frames[:, inputs.reference])
        turn = plane_ramps(offsets, inputs.tile)
        ratio = log_noise_ratio(inputs, turn, factors.get("coarse_noise"), worth_compiling)
    correction = (factors["calibration"] * ratio).exp()[:, None, None, None]
    inputs = inputs._replace(shot=inputs.shot * correction, read=inputs.read * correction)
    return inputs, Findings(shape, offsets, correction)


def log_noise_ratio(
    inputs: MergeInputs,
    turn: Tensor,
    coarse_noise: Tensor | None = None,
    worth_compiling: bool = False,
) -> Tensor:
    """`(B,)` log of the noise variance found in the frames over that of the model.

    Args:
        coarse_noise: How far to go by the coarse bins of luma, if the noise gathers there.
    """
    batch, count, planes = inputs.frames.shape[:3]
    # The planes of a larger mosaic, such as X-Trans, alias so much that detail passes for noise.
    if count == 1 or planes > 4:
        return inputs.frames.new_zeros(batch)
    own, others, terms = _sample_tiles(inputs)
    measure = _ratio_in_sample if worth_compiling else _ratio_in_one_op
    return measure(inputs.tile, own, others, turn, coarse_noise, *terms)[0]


def _ratio_in_sample(
    size: int, own: Tensor, others: Tensor, turn: Tensor, coarse_noise: Tensor | None, *terms: Any
) -> list[Tensor]:
    shape = TileShape(size, own)
    analysis = Analysis(own, FrameTerms(*terms), shape, turn)
    D_z, worth = analysis.differences(others, None)

    # The sum and the difference of two frames have independent noise. So choosing empty bins by
    # the sum does not bias the noise that the difference shows in them.
    expected = 1 + worth.variance
    detail = shape.neighbourhood.mean(power(2 * analysis.own - D_z)) / expected
    found, usable = power(D_z) / expected, worth.weight > 0
    overall = _commonest(*_tile_ratios(found, detail, usable))
    ratio = overall.clamp(_LOWEST, _HIGHEST)
    # Demosaicking and compression gather noise at low frequencies, so finished pictures look
    # cleaner than they are. Four planes are a sensor's, whose noise is white.
    if coarse_noise is None or own.shape[PLANES] == 4:
        return [ratio]
    radii = bin_radii(size, own)
    band = (radii > 0) & (radii <= max(_COARSE * size, 1))
    # The search for the coarse ratio starts from the highest that white noise may have.
    luma = found[..., :1, :, :], detail[..., :1, :, :] / math.exp(_HIGHEST)
    samples, weights = _tile_ratios(*luma, usable, band.to(radii.dtype))
    coarse = _commonest(samples - _HIGHEST, weights) + _HIGHEST
    correlated = ((coarse - overall - _WHITE) / (_CORRELATED - _WHITE)).clamp(0, 1)
    wanted = (coarse + _MARGIN).clamp(_LOWEST, _HIGHEST_COARSE)
    return [ratio + coarse_noise * correlated * (wanted - ratio)]


_ratio_in_one_op = hidden_with_gradients(
    "log_noise_ratio", _ratio_in_sample, lambda _, own, *others: [own.new_empty(own.shape[0])]
)


def _tile_ratios(
    found: Tensor, detail: Tensor, usable: Tensor, band: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The `(B, S)` log of the power found in each tile's empty bins, and what each counts for."""
    empty = (1 + (detail / _DETAIL).clamp(max=1e4).square()).pow(-2)
    if band is not None:
        empty = empty * (band / band.mean())
    flatness = empty.mean((-2, -1), keepdim=True)
    samples = ((empty * found).mean((-2, -1), keepdim=True) / flatness + 1e-6).log()
    return samples.flatten(1), (flatness.square() * usable).flatten(1)


def _commonest(samples: Tensor, weights: Tensor) -> Tensor:
    estimate = samples.new_zeros(samples.shape[0], 1)
    for width, doubt in _STEPS:
        distance = 0.5 * ((samples - estimate) / width).square() + doubt * samples.clamp(min=0)
        near = weights * torch.exp(-distance)
        estimate = (near * samples).sum(1, keepdim=True) / (near.sum(1, keepdim=True) + _PRIOR)
    return estimate[:, 0]


def _sample_tiles(inputs: MergeInputs) -> tuple[Tensor, Tensor, FrameTerms]:
    """A sparse grid of tiles, as a block. A padded burst gets the grid of its true length."""
    frames, count = inputs.frames, inputs.frames.shape[1]
    counts = frames.new_full((1,), count) if inputs.present is None else inputs.present.sum(1)
    sides = (_SAMPLES // counts.clamp(min=_USUAL_COUNT)).sqrt().long().clamp(min=4)
    most = max(math.isqrt(_SAMPLES // max(count * (inputs.present is None), _USUAL_COUNT)), 4)
    rows, on_rows = _sparse(inputs.shifts.shape[2], sides, most)
    columns, on_columns = _sparse(inputs.shifts.shape[3], sides, most)
    rows, columns = rows[:, None, :, None], columns[:, None, None, :]

    def picked(term: Any) -> Any:
        if term is None or term.shape[2] == 1:
            return term
        places = (rows * term.shape[3] + columns).flatten(2)
        index = places.view(*places.shape, *[1] * (term.dim() - 4))
        index = index.expand(*term.shape[:2], -1, *term.shape[4:])
        return term.flatten(2, 3).gather(2, index).unflatten(2, (rows.shape[2], -1))

    lines = aligned_lines(picked(inputs.shifts), rows, columns, inputs.tile, frames.shape)
    tiles = finite(cut_tiles(frames, pixel_indices(*lines, frames.shape[-1])))
    terms = FrameTerms(*[picked(term) for term in frame_terms(inputs)])
    used = (on_rows[:, None, :, None] & on_columns[:, None, None, :])[..., None, None, None]
    own = tiles[:, inputs.reference, None]
    return own, alternates(tiles, inputs.reference), terms._replace(present=terms.present * used)


def _sparse(count: int, sides: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """At most `sides` evenly spread tiles that do not overlap, away from the mirrored border.

    Returns:
        `(B, K)` indices, and which of them count. K is the same for all bursts, `most` or fewer.
    """
    border = min(2, (count - 1) // 2)
    inner = count - 2 * border
    steps = ((inner + sides - 1) // sides).clamp(min=2)[:, None]
    places = steps * torch.arange(min(most, (inner + 1) // 2), device=sides.device)
    return border + places.clamp(max=inner - 1), places < inner
