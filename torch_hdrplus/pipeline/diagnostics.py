"""Pictures that show what the alignment found and what the merge gained."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional

from torch_hdrplus.alignment.align import align_levels
from torch_hdrplus.alignment.settings import AlignSettings
from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.geometry import orient

_PANEL_SIDE = 480
_GAP = 8


def motion_pictures(
    frames: Tensor, reference: int, settings: AlignSettings, metadata: Metadata
) -> Iterator[tuple[int, Tensor]]:
    """For each other frame, its index and its motion on every level, coarse to fine.

    All frames and levels share one scale of colour, so they can be compared.
    """
    if len(frames) == 1:
        return
    levels = [
        motion.cpu() * math.prod(settings.factors[: level + 1])
        for level, motion in enumerate(align_levels(frames, reference, settings))
    ]
    others = [index for index in range(len(frames)) if index != reference]
    # A few wild tiles must not wash out the rest.
    lengths = levels[0][others].norm(dim=-1).flatten()
    scale = lengths.kthvalue(math.ceil(0.9 * len(lengths))).values.clamp(min=1).item()
    size = [
        max(round(side * _PANEL_SIDE / max(frames.shape[-2:])), 1) for side in frames.shape[-2:]
    ]
    for index in others:
        colours = (motion_colours(motion[index] / scale) for motion in reversed(levels))
        panels = (functional.interpolate(each[None], size)[0] for each in colours)
        yield index, side_by_side(*(orient(each, metadata.orientation) for each in panels))


def motion_colours(motion: Tensor) -> Tensor:
    """`(Ty, Tx, 2)` to `(3, Ty, Tx)`: hue is direction, white is rest, length 1 is vivid."""
    turn = torch.atan2(motion[..., 0], motion[..., 1]) / (2 * math.pi)
    sector = (torch.tensor([5.0, 3.0, 1.0])[:, None, None] + 6 * turn) % 6
    return 1 - motion.norm(dim=-1).clamp(max=1) * torch.minimum(sector, 4 - sector).clamp(0, 1)


def side_by_side(*pictures: Tensor) -> Tensor:
    """`(3, rows, columns)` pictures of one height in a row, with black between them."""
    gap = pictures[0].new_zeros(3, pictures[0].shape[1], _GAP)
    return torch.cat([part for picture in pictures for part in (gap, picture)][1:], 2)
