"""The adaptive merge from end to end."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor

from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.core.sums import sum_of_squares
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, serves_forward
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.kernels.native import merging_backward as native_backward
from torch_hdrplus.merging import FRAMES, PLANES
from torch_hdrplus.merging.adaptive.analysis import Analysis, TileShape
from torch_hdrplus.merging.adaptive.calibration import Findings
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


def merge_calibrated(
    inputs: MergeInputs,
    factors: Mapping[str, Tensor],
    findings: Findings,
    backend: str,
    details: bool = False,
) -> tuple[Merged, Tensor]:
    """The merge, and the `(B, 1, Ty, Tx)` share of a frame's noise that is left in each tile."""
    frames, limit = inputs.frames, native.limit(inputs, details)
    tensors = [x for x in (*inputs, *factors.values()) if isinstance(x, Tensor)]
    shape, shadows = findings.shape, factors.get("shadows")
    with without_autocast(frames):
        tables = make_tables(inputs, factors, findings.offsets)
    for_kernels = native.AdaptiveTables(*tables, shape.grey_basis, shape.point)
    if choose_backend(backend, frames, tensors, limit=limit) == "native":
        if shadows is not None:
            for_kernels = for_kernels._replace(
                shadows=shadows, worths=frame_worths(inputs), openness=openness(inputs)
            )
        planes, values = native.merge(inputs, for_kernels)
        return Merged(planes), values[1, :, None]

    def middles() -> tuple[Tensor, ...]:
        return () if shadows is None else (all_middles(inputs),)

    def fused() -> tuple[Tensor, ...]:
        return *native_backward.sums(inputs, for_kernels), *middles()

    def plain(inputs: MergeInputs, *tables: Any) -> tuple[Tensor, ...]:
        return _sums(inputs, shape, Tables(*tables))

    kernel = serves_forward(backend, frames, limit)
    if kernel and native_backward.applies(inputs, tensors):
        results = *native_backward.with_gradients(inputs, for_kernels, plain), *middles()
    else:
        averaging = () if shadows is None else (Averaging(other_worths(inputs)),)
        forward = fused if kernel else None
        results = _sums(inputs, shape, tables, *averaging, details=details, fused=forward)

    planes, weights, left, *extras = results
    planes = multiply(planes, 1 / blend_values(weights, inputs.tile, frames.shape))
    if shadows is not None:
        mean = plain_mean(extras.pop(0), frame_worths(inputs), frames.shape[-2:])
        planes = clean_shadows(planes, mean, inputs, weights, left, shadows)
    if not details:
        return Merged(planes), left
    return Merged(planes, extras[0] * findings.correction[..., None], extras[1]), left


def _sums(
    inputs: MergeInputs,
    shape: TileShape,
    *groups: Tables | Averaging,
    details: bool = False,
    fused: Callable[[], tuple[Tensor, ...]] | None = None,
) -> tuple[Tensor, ...]:
    """The results of `merge_tiles` for the whole grid, with the tiles added up."""
    merge_block = partial(merge_tiles, shape=shape, details=details)
    return merge_in_blocks(
        inputs, merge_block, (frame_terms(inputs), *groups), cpu_scale=2, fused=fused
    )
