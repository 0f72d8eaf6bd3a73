"""`hp.demosaic`: the Finisher's demosaicking by itself, in the camera's own colours."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.mosaic import bayer_pattern
from torch_hdrplus.core.precision import finite, without_autocast, working_precision
from torch_hdrplus.core.uploads import send_together
from torch_hdrplus.finishing.checks import check_tensor
from torch_hdrplus.finishing.stages import demosaic as stage
from torch_hdrplus.finishing.stages.demosaic_filters import follower_filters, guide_filters
from torch_hdrplus.finishing.tiling import assemble, cut_mirrored, tile_side

# Of the picture's mean: how far the square roots begin below its darkest sample or black.
_FLOOR = 0.03
# A colour that the picture lacks gets about ten times the gain of the others, and no more.
_GREY_SHARE = 0.1


def demosaic(planes: Tensor, pattern: str | Sequence[str] = "RGGB") -> Tensor:
    """Fill in the two colours that each pixel of a Bayer mosaic lacks, along its edges.

    The measured samples keep their values. It passes gradients.

    Args:
        planes: `(..., 4, H, W)` linear, as from `pack` or a merge. A NaN counts as 0.
        pattern: As for `pack`.

    Returns:
        `(..., 3, 2 H, 2 W)`: linear, in the camera's colours, with no white balance.

    Examples:
        >>> demosaic(torch.rand(4, 16, 24), "GRBG").shape
        torch.Size([3, 32, 48])
    """
    rows = bayer_pattern(pattern)
    check_tensor(planes, "planes")
    if planes.shape[-3] != 4:
        raise ArgumentError(f"planes must be (..., 4, H, W), not {tuple(planes.shape)}")
    planes = finite(working_precision(planes))
    # The colours share their detail best once they are about equally bright.
    gains = grey_world_gains(planes)
    floor = _FLOOR + (-planes.amin((-2, -1), keepdim=True) * gains).amax(-3, keepdim=True).relu()
    filters = send_together({0: guide_filters(rows), 1: follower_filters(rows, "RGB")}, planes)

    def render(tile: Box) -> Tensor:
        periods = tile.in_units(2, 2)
        part = cut_mirrored(planes, rows, periods.grown(*stage.demosaic_reach(rows))) * gains
        image = stage.demosaic(part, rows, "RGB", filters[0], filters[1], floor=floor)
        return tile.moved(-2 * periods.top, -2 * periods.left).of(image) / of_colours(gains)

    area, tracked = Box(0, 0, *planes.shape[-2:]).in_pixels(2, 2), needs_gradient([planes])
    with without_autocast(planes):
        return assemble(render, area, tile_side(planes, tracked), 1, in_place=not tracked)


def grey_world_gains(planes: Tensor) -> Tensor:
    """`(..., C, 1, 1)` gains that bring each plane's mean near 1. Bayer's greens share one."""
    means = planes.abs().mean((-2, -1), keepdim=True)
    if planes.shape[-3] == 4:
        red, green, other_green, blue = means.unbind(-3)
        green = (green + other_green) / 2
        means = torch.stack([red, green, green, blue], -3)
    return (1 + _GREY_SHARE) / (means + _GREY_SHARE * means.mean(-3, keepdim=True) + 1e-8)


def of_colours(values: Tensor) -> Tensor:
    """Of `(..., C, 1, 1)` values for each plane, one for each colour."""
    if values.shape[-3] != 4:
        return values
    return torch.cat([values[..., :2, :, :], values[..., 3:, :, :]], -3)
