"""Gives points of light back what the spatial filter took from them.

A faint star is plain among the pixels, but spreads so thinly over the bins that each looks empty.
"""

import torch
from torch import Tensor

from torch_hdrplus.core.sums import add_product, sum_of_squares
from torch_hdrplus.merging.adaptive.analysis import TileShape
from torch_hdrplus.merging.adaptive.tables import Tables
from torch_hdrplus.merging.fourier import dft, inverse_dft

# The window fades noise and detail alike, but not the errors of the filters.
_EDGE = 0.05


def lost_points(
    detail: Tensor, dropped: Tensor, V: Tensor, tables: Tables, shape: TileShape
) -> Tensor:
    """Of `dropped * detail`, which the filter took from luma, the part under lone peaks."""
    assert tables.points is not None
    size = detail.shape[-2]
    seen = inverse_dft(detail * shape.point)
    noise = V.mean((-2, -1), keepdim=True) / size**2
    texture = sum_of_squares(seen, (-2, -1)) / size**2
    of_noise, of_texture = tables.points
    doubt = (of_noise - tables.keep_offset).clamp(-18, 18)
    threshold = doubt.exp() * noise + of_texture.exp() * texture
    # The gain is z² / (1 + z²), where z is a peak's power over the threshold under the window.
    z = seen.square() / (threshold * (shape.window.square() + _EDGE))
    lost = inverse_dft(detail * dropped)
    return dft(torch.addcdiv(lost, lost, add_product(z.new_ones(()), z, z), value=-1))
