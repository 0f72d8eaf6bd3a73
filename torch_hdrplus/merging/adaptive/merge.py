"""The adaptive merge from end to end."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from torch import Tensor

from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.core.sums import sum_of_squares
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, serves_forward
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.adaptive.analysis import Analysis, TileShape
from torch_hdrplus.merging.adaptive.calibration import log_noise_ratio
from torch_hdrplus.merging.adaptive.components import plane_offsets
from torch_hdrplus.merging.adaptive.filters import spatial_filter, temporal_filter
from torch_hdrplus.merging.adaptive.plain_mean import (
    all_middles,
    frame_worths,
    other_worths,
    plain_mean,
    with_middles,
)
from torch_hdrplus.merging.adaptive.shadows import clean_shadows, openness
from torch_hdrplus.merging.adaptive.tables import Tables, make_tables
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.exposures import FrameTerms, frame_terms
from torch_hdrplus.merging.fourier import mean_of_bins
from torch_hdrplus.merging.schedule import merge_in_blocks


class Averaging(NamedTuple):
    """What `plain_mean` needs of a block: the `other_worths`."""

    worths: Tensor | None


def merge_tiles(
    own: Tensor,
    others: Callable[[], Tensor],
    terms: FrameTerms,
    tables: Tables,
    averaging: Averaging | None = None,
    *,
    shape: TileShape,
    details: bool,
) -> tuple[Tensor, ...]:
    """A block's weighted tiles, their weights and the share of the noise that is left in them.

    With `averaging` the sums of their middles follow, and with `details` those of `Merged`.
    """
    tiles, extras = others(), []
    if averaging is not None:
        (own, middles), (tiles, more) = with_middles(own, None), with_middles(tiles, *averaging)
        extras.append(middles + more)
    analysis = Analysis(own, terms, shape, tables.plane_ramps)
    D_z, worth = analysis.differences(tiles, tables.aliasing)
    del tiles
    alike = terms.exposures is None
    mean, V, trusted = temporal_filter(analysis.own, D_z, worth, tables, shape, alike)
    merged, gain = spatial_filter(mean, V, tables, shape)

    # Where tiles overlap the cleaner one counts for more. That keeps the errors of a bright edge
    # out of the shadow beside it.
    planes = own.shape[PLANES]
    left = (sum_of_squares(gain, (PLANES,)) * V).mean((-3, -2, -1)) / planes + 1e-4
    noise = analysis.variance.mean(-1) * (own.shape[-1] ** 2 / 4 / planes)
    of_noise, of_left = tables.blend
    weight = (-of_noise * noise.log() - of_left * left.log()).clamp(-40, 40).exp()
    if details:
        in_planes = (mean_of_bins(gain.square() * V)[..., None] * analysis.basis.square()).sum(-2)
        shares = trusted / (1 + trusted.sum(FRAMES, keepdim=True))
        extras += [in_planes, mean_of_bins(shares.squeeze(PLANES))]
    return analysis.synthesise(merged, weight[..., None, None, None]), weight, left, *extras


def adaptive_merge(
    inputs: MergeInputs, factors: Mapping[str, Tensor], backend: str, details: bool = False
) -> Merged:
    """The merge of checked inputs, on the backend that suits them."""
    frames, limit = inputs.frames, native.limit(inputs, details)
    chosen = choose_backend(backend, frames, [*inputs, *factors.values()], limit=limit)
    with without_autocast(frames):
        shape = TileShape(inputs.tile, frames)
        tables = make_tables(inputs, factors, plane_offsets(frames[:, inputs.reference]))
        ratio = log_noise_ratio(inputs, shape, tables.plane_ramps, factors.get("coarse_noise"))
    correction = (factors["calibration"] * ratio).exp()[:, None, None, None]
    inputs = inputs._replace(shot=inputs.shot * correction, read=inputs.read * correction)

    def blended(weights: Tensor) -> Tensor:
        return blend_values(weights, inputs.tile, frames.shape)

    def fused(*for_shadows: Tensor) -> tuple[Tensor, Tensor]:
        return native.merge(
            inputs, native.AdaptiveTables(*tables, shape.grey_basis, shape.point, *for_shadows)
        )

    def fused_sums() -> tuple[Tensor, ...]:
        planes, values = fused()
        weights, left = (each[:, None].clone() for each in values)
        middles = () if shadows is None else (all_middles(inputs),)
        return planes.mul_(blended(weights)), weights, left, *middles

    shadows = factors.get("shadows")
    if chosen == "native":
        for_shadows = () if shadows is None else (shadows, frame_worths(inputs), openness(inputs))
        return Merged(fused(*for_shadows)[0])
    averaging = () if shadows is None else (Averaging(other_worths(inputs)),)
    planes, weights, left, *extras = merge_in_blocks(
        inputs,
        partial(merge_tiles, shape=shape, details=details),
        (frame_terms(inputs), tables, *averaging),
        fused_sums if serves_forward(backend, frames, limit) else None,
    )
    planes = multiply(planes, 1 / blended(weights))
    if shadows is not None:
        mean = plain_mean(extras.pop(0), frame_worths(inputs), frames.shape[-2:])
        planes = clean_shadows(planes, mean, inputs, weights, left, shadows)
    if not details:
        return Merged(planes)
    return Merged(planes, extras[0] * correction[..., None], extras[1])
