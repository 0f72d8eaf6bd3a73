"""The first look for faulty pixels in C++. Twin: sensor/repair/suspects.py"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.kernels.native import library


class Suspects(NamedTuple):
    mean: Tensor
    bar: Tensor
    jumps: np.ndarray
    found: np.ndarray
    planes: int
    height: int
    width: int
    step: int


def find_suspects(mean: Tensor, step: int, bar: float) -> tuple[Tensor, Tensor]:
    """The bfloat16 jumps of `(C, H, W)` planes, and `(3, K)` places."""
    planes, height, width = mean.shape
    jumps, found = (mean.new_empty(mean.shape, dtype=t) for t in (torch.int16, torch.bool))
    arrays = jumps.numpy(), found.numpy()
    library.call(
        "suspects", Suspects(mean, mean.new_tensor(bar), *arrays, planes, height, width, step)
    )
    places = np.unravel_index(np.flatnonzero(arrays[1]), mean.shape)
    return jumps.view(torch.bfloat16), torch.from_numpy(np.stack(places))
