"""The frames that the merge refuses nearly everywhere, such as those of another burst.

Any frame helps to average a blank sky, so a frame is judged where it or the reference has
detail. The merge's own temporal filter is run there, on one tile from each part of the picture.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.errors import warn
from torch_hdrplus.core.system.text import counted, listed
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.adaptive.coefficients import make_coefficients
from torch_hdrplus.merging.adaptive.factors import AdaptiveFactors
from torch_hdrplus.merging.adaptive.samples import tiles_at
from torch_hdrplus.merging.spectrum import mean_3x3, power
from torch_hdrplus.model import HDRPlus
from torch_hdrplus.presets.format import read_preset
from torch_hdrplus.sensor.plane_offsets import plane_offsets

_PARTS_A_SIDE = 8
# A bin holds detail from this many times the noise. A verdict needs so many bins in so many tiles.
_DETAIL, _FEWEST_BINS, _FEWEST_TILES = 8.0, 7, 8


def warn_of_refused_frames(model: HDRPlus, burst: Burst, motion: Tensor) -> None:
    """Name the frames that add next to nothing, since they may be a picture that is being lost."""
    if (refused := refused_frames(model, burst, motion)) and burst.paths:
        names = [f"{at} ({burst.paths[at].name})" for at in refused]
        warn(
            f"{burst.paths[0].parent}: the merge hardly used {len(refused)} of "
            f"{counted(len(burst.frames), 'frame')}, whose detail does not match the reference's: "
            f"{listed(names)}. If they show another scene or are turned, process them separately"
        )


def refused_frames(model: HDRPlus, burst: Burst, motion: Tensor) -> list[int]:
    """The indices of the frames that are hardly trusted, and that show something else."""
    if min(burst.frames.shape[-2:]) < 3 * model.alignment.tiles[0]:
        return []
    given = burst.frames, burst.noise, burst.reference, motion, burst.bracket
    inputs, _ = model._check(*given, mask=None, tau=None, s=None)
    # The paper's filter rejects single bins and never a whole tile, so it is no judge of frames.
    factors = model.adaptive or AdaptiveFactors(read_preset("adaptive").adaptive)
    trust, correlation = _agreement(inputs, factors)
    enough = trust.isfinite().sum(0) >= _FEWEST_TILES
    trust, correlation = trust.nanmean(0), correlation.nanquantile(0.7, 0)
    # Sharp, clean frames are distrusted too, for their aliasing. But their detail correlates.
    unrelated = (trust < 0.25) & (correlation < 0.7)
    outcast = (trust < 0.3 * trust.nan_to_num().max()) & (correlation < 0.9)
    others = (enough & (unrelated | outcast)).nonzero().flatten()
    return (others + (others >= burst.reference)).tolist()


def _agreement(inputs: MergeInputs, factors: AdaptiveFactors) -> tuple[Tensor, Tensor]:
    """For `(tiles, N - 1)`: the trust in the detail, and its correlation. NaN where it has none."""
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    one_tile = inputs._replace(tau=inputs.tau[..., :1, :1], s=inputs.s[..., :1, :1])
    c = make_coefficients(one_tile, factors.like(offsets), offsets)
    reference, others, terms = tiles_at(inputs, *_detailed_tiles(inputs))
    colours = equations.tile_colours(reference, terms)
    T_0 = equations.to_components(reference, colours, c.offsets)
    T_z, frames = equations.aligned_components(others, colours, terms, c.offsets, c.aliasing)
    trust = equations.trust(T_0, T_z, frames, c)

    own, other = T_0[..., :1, :, :], T_z[..., :1, :, :]
    nearby = mean_3x3(power(own)).maximum(mean_3x3(power(other)))
    detail = (nearby > _DETAIL) & (frames.weight > 0)
    counts = detail.sum((-3, -2, -1))

    def mean(values: Tensor) -> Tensor:
        means = (values * detail).sum((-3, -2, -1)) / counts
        return means.where(counts >= _FEWEST_BINS, torch.nan).flatten(0, 2)

    # Any two edges can be aligned, so the strongest bins must not decide alone.
    own, other = (each / (nearby + 1) ** 0.25 for each in (own, other))
    lengths = (mean(power(own)) * mean(power(other))).sqrt() + 1e-12
    return mean(trust), mean((own * other.conj()).real) / lengths


def _detailed_tiles(inputs: MergeInputs) -> tuple[Tensor, Tensor]:
    """The `(1, y, x)` rows and columns of the tile with the most contrast in each part."""
    half = inputs.tile // 2
    plane = inputs.frames[0, inputs.reference, inputs.frames.shape[2] // 2]
    cells = block_means(plane, half // 2, half // 2).clamp(min=0).sqrt()[None]
    contrast = functional.max_pool2d(cells, 2) + functional.max_pool2d(-cells, 2)
    contrast = functional.avg_pool2d(contrast, 2, 1)
    parts = [min(side, _PARTS_A_SIDE) for side in contrast.shape[1:]]
    _, places = functional.adaptive_max_pool2d(contrast, parts, return_indices=True)
    return places // contrast.shape[2] + 1, places % contrast.shape[2] + 1
