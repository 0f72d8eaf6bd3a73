"""How many frames' worth of noise a merge removes, which the finishing and the DNG must know."""

from dataclasses import replace

import torch

from torch_hdrplus.core.burst import Burst, Metadata
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.merging.adaptive.coefficients import NEUTRAL_TAU
from torch_hdrplus.model import HDRPlus

_SIDE, _LEVEL = 32, 0.1
# The finishing bears a count that is too high by a factor of two.
_ENOUGH = 0.5


@torch.no_grad()
def metadata_of_merge(model: HDRPlus, burst: Burst) -> Metadata:
    """The burst's metadata, with a lower `frame_count` where τ is too low to average the frames.

    That is measured on a small, blank scene with the burst's noise, against the usual τ.
    """
    (count, planes), metadata = burst.frames.shape[:2], burst.metadata
    if count == 1 or model.tau.item() >= NEUTRAL_TAU - 1e-3:
        return metadata
    shot, read = burst.noise.cpu().T[..., None, None]
    draws = torch.randn(count, planes, _SIDE, _SIDE, generator=torch.Generator().manual_seed(0))
    frames = (_LEVEL + (shot * _LEVEL + read).sqrt() * draws).to(model.tau.device)
    tiles = grid_shape(_SIDE, _SIDE, model.alignment.tiles[0])
    still = torch.zeros(count, *tiles, 2, dtype=torch.long, device=frames.device)
    merges = (model(frames, burst.noise, motion=still, tau=x, s=0) for x in (None, NEUTRAL_TAU))
    one, own, usual = (float((x - _LEVEL).square().mean()) for x in (frames[0], *merges))
    if not one > usual > 0:  # There is no noise.
        return metadata
    share = min(max((one / own - 1) / (one / usual - 1) / _ENOUGH, 0), 1)
    return replace(metadata, frame_count=share * metadata.frame_count + (1 - share))
