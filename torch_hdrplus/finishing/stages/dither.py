"""Blue-noise dithering, so that rounding to 8 bits leaves no bands."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_hdrplus.core.system.torch_private import compile_time_table

_SIDE = 64


def dither(image: Tensor, table: Tensor, amount: Tensor, origin: tuple[int, int]) -> Tensor:
    """Add blue noise, uniform over `amount` 8-bit levels, to `(..., rows, columns)` sRGB values.

    With an amount of 1, rounding keeps every area's mean, and a whole level stays itself.
    `table` is `blue_noise`, and `origin` the first pixel's position, so tiles share one pattern.
    """
    rows, columns = image.shape[-2:]
    pattern = table.roll((-origin[0], -origin[1]), (0, 1))
    noise = torch.tile(pattern * (amount / 255), (-(-rows // _SIDE), -(-columns // _SIDE)))
    return image + noise[:rows, :columns]


@compile_time_table
def blue_noise() -> NDArray[np.float64]:
    """A table that tiles, with values spread evenly over (-0.5, 0.5) and little low frequency.

    White noise is by turns high-passed and given back its even histogram.
    """
    frequency = np.hypot(np.fft.fftfreq(_SIDE)[:, None], np.fft.rfftfreq(_SIDE))
    high_pass = 1 - np.exp(-((frequency / 0.25) ** 4))
    noise = np.random.RandomState(0).rand(_SIDE, _SIDE)
    levels = (np.arange(noise.size) + 0.5) / noise.size - 0.5
    for _ in range(12):
        filtered = np.fft.irfft2(np.fft.rfft2(noise) * high_pass)
        noise.flat[filtered.argsort(axis=None)] = levels
    return noise
