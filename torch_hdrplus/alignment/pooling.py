"""Fractional motion on the finest level, where noise is strongest."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.alignment.subpixel import fit_quadratic, solve_quadratic

# Curvatures, in units of the distance that is left at the minimum: noise, or a bad match. The
# first holds a flat tile to its whole pixel, and the second is the most that a neighbour can pull.
# A factor of three in either moves the PSNR by about 0.01 dB.
_DAMPING = 0.03
_STRONGEST_PULL = 1.0


def pooled_motion(whole: Tensor, windows: Tensor) -> Tensor:
    """Refine `(B, Ty, Tx, 2)` whole-pixel motion by the `(B, Ty, Tx, 3, 3)` distances around it.

    The distances are given as ratios to the one at the centre. A tile that is unsure along an axis
    leans on those of its four neighbours that move within a pixel or two of it.
    """
    whole = whole.movedim(-1, 0).contiguous()
    a_yy, a_xx, a_xy, b_y, b_x = fit_quadratic(windows)
    a_yy, a_xx = a_yy + _DAMPING, a_xx + _DAMPING
    alone = whole + solve_quadratic(a_yy, a_xx, a_xy, b_y, b_x).clamp(-1, 1)
    sure = torch.stack([a_yy - a_xy * a_xy / a_xx, a_xx - a_xy * a_xy / a_yy]) - _DAMPING
    sure = sure.clamp(min=0)
    offers = F.pad(2 * sure / (1 + 2 * sure / _STRONGEST_PULL), (1, 1, 1, 1))
    others = F.pad(alone, (1, 1, 1, 1))

    rows, columns = whole.shape[-2:]
    pull, total = torch.zeros_like(alone), torch.zeros_like(alone)
    for y, x in ((0, 1), (1, 0), (1, 2), (2, 1)):
        other = others[..., y : y + rows, x : x + columns]
        near = (1 + (other - alone).square().sum(0) / 4).pow(-2)
        weight = near * offers[..., y : y + rows, x : x + columns]
        pull, total = pull + weight * (other - whole), total + weight
    offset = solve_quadratic(a_yy + total[0], a_xx + total[1], a_xy, b_y - pull[0], b_x - pull[1])
    return (whole + offset.clamp(-2, 2)).movedim(0, -1)
