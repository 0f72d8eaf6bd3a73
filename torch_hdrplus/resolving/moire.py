"""The motion of blocks that hold only detail too fine for a plane, such as a fabric or a fence.

The search matches their aliases, which move otherwise than the scene. At that motion all frames
show the same moiré, and it would stay. So such blocks take the motion of those around them.
"""

import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.filling import filled_in
from torch_hdrplus.core.mosaic import Pattern, join_planes
from torch_hdrplus.resolving import BLOCK

# A block is half trusted if its coarse luma has this share of the planes' contrast. In ordinary
# texture the share is about ten times as high.
_COARSE_SHARE = 0.05


def aliased_blocks(planes: Tensor, pattern: Pattern) -> Tensor:
    """`(B, 1, y, x)` from 0 to 1: the doubt in each block's motion, given balanced Bayer planes."""
    coarse = _contrast(_coarse_luma(planes, pattern))
    odds = ((coarse + 1e-9) / (_COARSE_SHARE * _contrast(planes) + 1e-9)).square()
    # The search also goes wrong in tiles that reach only partly into such a pattern.
    return F.max_pool2d(1 / (1 + odds), 3, 1, 1)


def without_aliased_motion(motion: Tensor, doubt: Tensor) -> Tensor:
    """`(B, y, x, N, 2)` motion that is filled in as far as it is in doubt."""
    return filled_in(motion.flatten(3).movedim(3, 1), 1 - doubt).movedim(1, 3).view(motion.shape)


def _coarse_luma(planes: Tensor, pattern: Pattern) -> Tensor:
    """`(B, 1, H, W)` the mosaic after a binomial filter, which leaves next to nothing to alias."""
    image = F.pad(join_planes(planes, pattern)[:, None], [2] * 4, "replicate")
    for _ in range(2):  # once for each axis
        lines = image.unfold(-2, 6, 2).unbind(-1)
        image = (
            (lines[0] + lines[5]) + 5 * (lines[1] + lines[4]) + 10 * (lines[2] + lines[3])
        ).mT / 32
    return image


def _contrast(planes: Tensor) -> Tensor:
    """`(B, 1, y, x)` the squared steps to the next row and column, in each block's tile."""
    corner = planes[..., :-1, :-1]
    steps = (planes[..., 1:, :-1] - corner).square() + (planes[..., :-1, 1:] - corner).square()
    height, width = planes.shape[-2:]
    # The outermost steps are left out, since the filter has mixed the colours there.
    steps = steps[..., 1:-1, 1:-1].mean(1, keepdim=True)
    gaps = [(BLOCK + 1, -side % BLOCK + BLOCK + 2) for side in (width, height)]
    return F.avg_pool2d(F.pad(steps, gaps[0] + gaps[1]), 2 * BLOCK, BLOCK)
