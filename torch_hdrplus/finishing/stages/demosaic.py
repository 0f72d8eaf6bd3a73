"""Edge-directed demosaicking of any periodic colour filter array.

The commonest colour, the guide, is filled in twice: as if edges ran along the rows, and along the
columns. Each direction also predicts every measured sample from the samples around it, and is
trusted as far as it gets those right. The other colours then follow the guide's detail. The
filters come from the pattern alone (`demosaic_filters.py`), so Bayer, X-Trans and four-colour
arrays share this code.
"""

import torch
from torch import Tensor

from torch_hdrplus.core.mosaic import Pattern, join_planes, split_planes
from torch_hdrplus.finishing.stages.demosaic_filters import filter_reach, guide_of
from torch_hdrplus.finishing.stencils import centre, sum_3x3
from torch_hdrplus.kernels.convolution import precise_conv2d

_VOTING_RADIUS = 2
# The share of the guide's detail that the other colours take over.
_SHARED_DETAIL = 0.92


def demosaic_reach(pattern: Pattern) -> tuple[int, int]:
    """The reach of `demosaic`, in rows and columns of the planes."""
    (a, b), (c, d) = filter_reach(pattern), _voting_reach(pattern)
    return 2 * a + c, 2 * b + d


def demosaic(
    planes: Tensor,
    pattern: Pattern,
    colours: str,
    guide_filters: Tensor,
    follower_filters: Tensor,
    selectivity: Tensor | float | None = 4.0,
    floor: Tensor | float = 0.003,
) -> Tensor:
    """White-balanced `(..., C, H, W)` planes to `(..., K, rows, columns)`, less `demosaic_reach`.

    Args:
        planes: As `mosaic.pack` orders them.
        pattern: One period of the filter array.
        colours: The order of the result's channels.
        guide_filters: The pattern's, from `demosaic_filters.py`.
        follower_filters: Likewise.
        selectivity: A direction's weight is its error to the power of minus this. None weights
            the directions equally.
        floor: Noise reaches no further below 0 than this.
    """
    # Between square roots, a constant difference is nearly a constant hue. In linear light the
    # colour of a bright area would spill into the dark one beside it.
    roots = (planes + floor).clamp(min=1e-8).sqrt_()
    guide = _guide(roots, pattern, guide_filters, selectivity)
    own_part = centre(roots, *guide.shape[-2:]).sub(guide, alpha=_SHARED_DETAIL)
    others = _convolve(own_part, follower_filters)
    guide = centre(guide, *others.shape[-2:]).unsqueeze(-4)
    others = others.add(guide, alpha=_SHARED_DETAIL)
    place = colours.index(guide_of(pattern))
    channels = torch.cat([others[..., :place, :, :, :], guide, others[..., place:, :, :, :]], -4)
    return join_planes(channels.relu_().square(), pattern).sub_(floor)


def _guide(
    roots: Tensor, pattern: Pattern, filters: Tensor, selectivity: Tensor | float | None
) -> Tensor:
    """The guide colour at every site, as planes."""
    estimates, errors = _convolve(roots, filters).split(2, -4)
    margins = _voting_reach(pattern)
    height, width = (side - 2 * m for side, m in zip(errors.shape[-2:], margins, strict=True))
    along_rows, along_columns = centre(estimates, height, width).unbind(-4)
    if selectivity is None:
        return torch.lerp(along_rows, along_columns, 0.5)
    votes = sum_3x3(sum_3x3(join_planes(errors.abs(), pattern))).add_(1e-4)
    votes = centre(votes, height * len(pattern), width * len(pattern[0]))
    row_error, column_error = votes.unbind(-3)
    weight = ((row_error / column_error).log() * selectivity).sigmoid_()
    return torch.lerp(along_rows, along_columns, split_planes(weight, pattern))


def _convolve(planes: Tensor, filters: Tensor) -> Tensor:
    """`(..., C, H, W)` through `(F, C, C, rows, columns)` filters, to `(..., F, C, H', W')`."""
    batch = planes.reshape(-1, *planes.shape[-3:])
    # A GPU's plain convolution keeps only ten bits, which would band a smooth sky.
    result = precise_conv2d(batch, filters.flatten(0, 1).to(planes.dtype))
    return result.reshape(*planes.shape[:-3], *filters.shape[:2], *result.shape[-2:])


def _voting_reach(pattern: Pattern) -> tuple[int, int]:
    return -(-_VOTING_RADIUS // len(pattern)), -(-_VOTING_RADIUS // len(pattern[0]))
