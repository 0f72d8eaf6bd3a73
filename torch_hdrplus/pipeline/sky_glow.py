"""The even glow of the sky, which hides faint galaxies. A telescope's pictures lose most of it."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.block_means import block_means
from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.io.metadata.origin import origin_of

_BLOCKS_A_SIDE = 32
# What is left of the sky is this many times the merge's noise, and as many times its unevenness.
_KEPT = 3.0
_MOST_REMOVED = 0.85


class SkyGlow(NamedTuple):
    """The `(C, 1, 1)` levels to take out, or None, and the metadata of what is then left."""

    levels: Tensor | None
    metadata: Metadata

    def taken_from(self, planes: Tensor) -> Tensor:
        """What clipped stays at the saturation."""
        if self.levels is None:
            return planes
        levels = self.levels.to(planes)
        return (planes - levels) / (1 - levels / self.metadata.saturation)


def find_sky_glow(planes: Tensor, metadata: Metadata) -> SkyGlow:
    """Of `(C, H, W)` planes. Only FITS frames have one, and only if their background is even."""
    bare, side = origin_of(metadata).bare, min(planes.shape[1:]) // _BLOCKS_A_SIDE
    if not (bare and bare.sky) or metadata.noise is None or side < 2:
        return SkyGlow(None, metadata)
    blocks = block_means(planes, side, side).flatten(1).cpu()
    darkest, sky = blocks.quantile(torch.tensor([0.02, 0.5]), 1)
    shot, read = metadata.noise.cpu().T
    noise = ((shot * sky.relu() + read) / metadata.frame_count).sqrt()
    # One share for all planes keeps the sky's colour.
    share = float((1 - _KEPT * noise.maximum(sky - darkest) / sky.clamp(min=1e-9)).min())
    if share <= 0 or sky.max() > metadata.saturation / 2:
        return SkyGlow(None, metadata)
    levels = min(share, _MOST_REMOVED) * sky
    noise = torch.stack([shot, read + shot * levels], 1)  # The glow's own noise stays.
    return SkyGlow(levels[:, None, None], replace(metadata, noise=noise))
