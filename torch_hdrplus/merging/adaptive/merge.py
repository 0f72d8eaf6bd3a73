"""The adaptive merge of a posed inputs."""

from collections.abc import Mapping

import torch
from torch import Tensor

from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.merging.adaptive.analysis import Analysis, plane_ramps
from torch_hdrplus.merging.adaptive.calibration import log_noise_ratio
from torch_hdrplus.merging.adaptive.components import grey_basis, plane_offsets
from torch_hdrplus.merging.adaptive.filters import spatial_filter, temporal_filter
from torch_hdrplus.merging.adaptive.tables import Tables, make_tables
from torch_hdrplus.merging.schedule import Block, blend_blocks


def adaptive_merge(inputs: MergeInputs, factors: Mapping[str, Tensor], backend: str) -> Tensor:
    """The `(B, C, H, W)` merge."""
    needed = [*inputs, *factors.values()]
    backend = choose_backend(backend, inputs.frames, needed, limit=native.limit(inputs))
    with without_autocast(inputs.frames):
        inputs, offsets = calibrated(inputs, factors["calibration"])
        tables = make_tables(inputs, factors, offsets)
        if backend == "native":
            ramps = torch.view_as_real(plane_ramps(-offsets, inputs.tile))
            basis = grey_basis(offsets.shape[1], offsets)
            return native.merge(inputs, native.AdaptiveTables(*tables, ramps, basis))
        return blend_blocks(inputs, lambda block: merge_block(inputs, block, offsets, tables))


def calibrated(inputs: MergeInputs, calibration: Tensor) -> tuple[MergeInputs, Tensor]:
    """What holds for a whole burst: its corrected noise model, and its planes' offsets."""
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    correction = (calibration * log_noise_ratio(inputs, offsets)).exp()
    return inputs._replace(noise=inputs.noise * correction[:, None, None]), offsets


def merge_block(inputs: MergeInputs, block: Block, offsets: Tensor, tables: Tables) -> Tensor:
    """The `(b, C + 1, y, x, n, n)` weighted tiles of one block. The last plane is the weight."""
    analysis = Analysis(inputs, block, offsets, tables.aliasing)
    spectra, noise = temporal_filter(analysis, tables, block)
    spectra, left = spatial_filter(spectra, noise, tables, block)
    # Where tiles overlap the cleaner one counts for more. That keeps the errors of a bright edge
    # out of the shadow beside it.
    variance = analysis.unmix.square().mean((-2, -1))
    weights = -tables.blend[0] * variance.log() - tables.blend[1] * (left + 1e-4).log()
    weights = weights.clamp(-40, 40).exp()
    tiles = analysis.synthesise(spectra, weights)
    return tiles.transpose(1, 2).unflatten(2, (block.rows.stop - block.rows.start, -1))
