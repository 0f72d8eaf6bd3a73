"""The sub-pixel position of a distance minimum (section 3.3)."""

import torch
from torch import Tensor


def fit_quadratic(window: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """A_yy, A_xx, A_xy, b_y and b_x of the quadratic fitted to `(..., 3, 3)` distances.

    The fit is by least squares with the weights [1 2 1] x [1 2 1]. A is made semi-definite.
    """
    top, middle, bottom = (window[..., 0] + 2 * window[..., 1] + window[..., 2]).unbind(-1)
    left, centre, right = (window[..., 0, :] + 2 * window[..., 1, :] + window[..., 2, :]).unbind(-1)
    a_yy = ((top - 2 * middle + bottom) / 4).clamp(min=0)
    a_xx = ((left - 2 * centre + right) / 4).clamp(min=0)
    a_xy = (window[..., 0, 0] - window[..., 0, 2] - window[..., 2, 0] + window[..., 2, 2]) / 4
    a_xy = a_xy.masked_fill(a_yy * a_xx < a_xy * a_xy, 0)
    return a_yy, a_xx, a_xy, (bottom - top) / 8, (right - left) / 8


def solve_quadratic(a_yy: Tensor, a_xx: Tensor, a_xy: Tensor, b_y: Tensor, b_x: Tensor) -> Tensor:
    """μ = -A⁻¹ b, as `(2, ...)` dy and dx."""
    offset = torch.stack([a_xy * b_x - a_xx * b_y, a_xy * b_y - a_yy * b_x])
    return offset / (a_yy * a_xx - a_xy * a_xy)


def quadratic_minimum(window: Tensor) -> Tensor:
    """The paper's `(..., 2)` μ for `(..., 3, 3)` distances, or 0 if it is over a pixel long."""
    offset = solve_quadratic(*fit_quadratic(window))
    # A flat surface gives NaN or infinity, which fail this comparison too.
    return torch.where(offset.square().sum(0) <= 1, offset, 0).movedim(0, -1)


def window_around(distances: Tensor, best: Tensor) -> Tensor:
    """The `(..., 3, 3)` distances around the flat index `best` of `(..., m, m)` distances.

    They are 0 on the rim of the search area, where part of the window is unknown.
    """
    side = distances.shape[-1]
    row, column = best // side, best % side
    inside = (row > 0) & (row < side - 1) & (column > 0) & (column < side - 1)
    steps = torch.arange(-1, 2, device=best.device)
    around = (best[..., None] + (steps[:, None] * side + steps).flatten()).clamp(0, side**2 - 1)
    return (distances.flatten(-2).gather(-1, around) * inside[..., None]).unflatten(-1, (3, 3))
