"""The adaptive merge from end to end."""

from collections.abc import Callable, Mapping
from functools import partial

from torch import Tensor

from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, serves_forward
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.adaptive.analysis import Analysis, TileShape
from torch_hdrplus.merging.adaptive.calibration import log_noise_ratio
from torch_hdrplus.merging.adaptive.components import plane_offsets
from torch_hdrplus.merging.adaptive.filters import spatial_filter, temporal_filter
from torch_hdrplus.merging.adaptive.tables import Tables, make_tables
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.exposures import FrameTerms, frame_terms
from torch_hdrplus.merging.fourier import mean_of_bins
from torch_hdrplus.merging.schedule import merge_in_blocks


def merge_tiles(
    own: Tensor,
    others: Callable[[], Tensor],
    terms: FrameTerms,
    tables: Tables,
    shape: TileShape,
    details: bool,
) -> tuple[Tensor, ...]:
    """A block's weighted tiles and their weights, then any `Merged.noise_left` and `shares`."""
    analysis = Analysis(own, terms, shape, tables.plane_ramps)
    D_z, worth = analysis.differences(others(), tables.aliasing)
    mean, V, trusted = temporal_filter(analysis.own, D_z, worth, tables, shape)
    merged, gain = spatial_filter(mean, V, tables, shape)

    # Where tiles overlap the cleaner one counts for more. That keeps the errors of a bright edge
    # out of the shadow beside it.
    left = gain.square() * V
    noise = analysis.variance.mean(-1) * (own.shape[-1] ** 2 / 4 / own.shape[PLANES])
    of_noise, of_left = tables.blend
    weight = -of_noise * noise.log() - of_left * (left.mean((-3, -2, -1)) + 1e-4).log()
    weight = weight.clamp(-40, 40).exp()
    tiles = analysis.synthesise(merged, weight[..., None, None, None])
    if not details:
        return tiles, weight
    in_planes = (mean_of_bins(left)[..., None] * analysis.basis.square()).sum(-2)
    shares = trusted / (1 + trusted.sum(FRAMES, keepdim=True))
    return tiles, weight, in_planes, mean_of_bins(shares.squeeze(PLANES))


def adaptive_merge(
    inputs: MergeInputs, factors: Mapping[str, Tensor], backend: str, details: bool = False
) -> Merged:
    """The merge of checked inputs, on the backend that suits them."""
    frames, limit = inputs.frames, native.limit(inputs, details)
    chosen = choose_backend(backend, frames, [*inputs, *factors.values()], limit=limit)
    with without_autocast(frames):
        shape = TileShape(inputs.tile, frames)
        tables = make_tables(inputs, factors, plane_offsets(frames[:, inputs.reference]))
        ratio = log_noise_ratio(inputs, shape, tables.plane_ramps)
    correction = (factors["calibration"] * ratio).exp()[:, None, None, None]
    inputs = inputs._replace(shot=inputs.shot * correction, read=inputs.read * correction)

    def blended(weights: Tensor) -> Tensor:
        return blend_values(weights, inputs.tile, frames.shape)

    def fused() -> tuple[Tensor, Tensor]:
        return native.merge(inputs, native.AdaptiveTables(*tables, shape.grey_basis))

    def fused_sums() -> tuple[Tensor, Tensor]:
        planes, weights = fused()
        return planes.mul_(blended(weights[:, None])), weights[:, None].clone()

    if chosen == "native":
        return Merged(fused()[0])
    sums, weights, *extras = merge_in_blocks(
        inputs,
        partial(merge_tiles, shape=shape, details=details),
        (frame_terms(inputs), tables),
        fused_sums if serves_forward(backend, frames, limit) else None,
    )
    planes = multiply(sums, 1 / blended(weights))
    if not details:
        return Merged(planes)
    return Merged(planes, extras[0] * correction[..., None], extras[1])
