"""The levels of the Gaussian pyramid. Twin: alignment/pyramid.py"""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import program
from torch_hdrplus.kernels.triton.programs.tiles import finite


@program
def grey(
    frames: tl.tensor, images: tl.tensor, planes: tl.int32, area: tl.int32, PIXELS: tl.constexpr
) -> None:
    """The mean of the planes of `(M, planes, area)` frames."""
    runs = (area + PIXELS - 1) // PIXELS
    image = (tl.program_id(0) // runs).to(tl.int64)
    pixels = tl.program_id(0) % runs * PIXELS + tl.arange(0, PIXELS)
    total = tl.zeros((PIXELS,), frames.dtype.element_ty)
    for plane in range(planes):
        total += tl.load(frames + (image * planes + plane) * area + pixels, pixels < area, 0)
    tl.store(images + image * area + pixels, finite(total / planes), pixels < area)


@triton.jit
def _gaussian(taps: tl.tensor, FACTOR: tl.constexpr) -> tl.tensor:
    distance = (taps - (3 * FACTOR - 1) / 2) / FACTOR
    return tl.where(taps < 3 * FACTOR, tl.exp(-2 * distance * distance), 0)


@program
def downsample(
    images: tl.tensor,
    shrunk: tl.tensor,
    height: tl.int32,
    width: tl.int32,
    FACTOR: tl.constexpr,
    TAPS: tl.constexpr,
    PIXELS: tl.constexpr,
) -> None:
    """Blur and shrink `(M, height, width)` images. TAPS is 3 FACTOR, up to a power of two."""
    columns = width // FACTOR
    area = height // FACTOR * columns
    runs = (area + PIXELS - 1) // PIXELS
    image = (tl.program_id(0) // runs).to(tl.int64)
    pixels = tl.program_id(0) % runs * PIXELS + tl.arange(0, PIXELS)
    top, left = (pixels // columns - 1) * FACTOR, (pixels % columns - 1) * FACTOR

    taps = tl.arange(0, TAPS)
    weights = _gaussian(taps.to(images.dtype.element_ty), FACTOR)
    weights /= tl.sum(weights)
    across = left[:, None] + tl.minimum(taps, 3 * FACTOR - 1)[None, :]
    lines = images + image * height * width + tl.minimum(tl.maximum(across, 0), width - 1)
    blurred = tl.zeros((PIXELS, TAPS), weights.dtype)
    for tap in range(3 * FACTOR):
        down = tl.minimum(tl.maximum(top + tap, 0), height - 1)
        blurred += tl.sum(tl.where(taps == tap, weights, 0)) * tl.load(
            lines + down[:, None] * width
        )
    tl.store(shrunk + image * area + pixels, tl.sum(blurred * weights[None, :], 1), pixels < area)
