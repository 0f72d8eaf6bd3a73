"""`grid_sample` on all of a CPU's threads."""

from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed, needs_gradient

_BANDS = 4


def grid_sample(images: Tensor, grid: Tensor, mode: str = "bicubic") -> Tensor:
    """`F.grid_sample`, with the border repeated and without `align_corners`."""
    sample = partial(F.grid_sample, mode=mode, padding_mode="border", align_corners=False)
    if is_transformed([images, grid]) or needs_gradient([images]):
        return sample(images, grid)
    if not images.is_cpu or len(images) > 1 or grid.shape[1] % _BANDS:
        return sample(images, grid)
    # A CPU shares only a batch among its threads, so bands of the one picture become a batch.
    bands = sample(images.expand(_BANDS, -1, -1, -1), grid[0].unflatten(0, (_BANDS, -1)))
    return torch.cat(bands.split(1), 2)
