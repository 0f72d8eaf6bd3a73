"""The way back through `colours.py`."""

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import fourier
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE
from torch_hdrplus.kernels.triton.programs.adaptive.colours import (
    MIN_VARIANCE,
    Colours,
    as_column,
    as_row,
    length,
)
from torch_hdrplus.kernels.triton.programs.fourier import Complex


@triton.jit
def by_matrix(T: Complex, planes: Complex) -> tl.tensor:
    """The `(DEPTH, DEPTH)` sum over the bins of each component's product with each plane."""
    components = Complex(as_column(T.real), as_column(T.imag))
    products = fourier.dot(components, Complex(as_row(planes.real), as_row(planes.imag)))
    return tl.sum(tl.sum(products, 3), 2)


@triton.jit
def _through_direction(vector: tl.tensor, by_direction: tl.tensor) -> tl.tensor:
    size = length(vector)
    direction = vector / size
    return (by_direction - direction * tl.sum(direction * by_direction)) / size


@triton.jit
def through_colours(
    found: Colours, by_basis: tl.tensor, by_unit: tl.tensor, by_variance: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """The gradients by the level, as far as it acts through the colour, and by σ²."""
    normal = as_row(found.halfway / length(found.halfway))
    along = tl.sum(found.grey * normal, 1, keep_dims=True)
    by_along = tl.sum(by_basis * normal, 1, keep_dims=True)
    by_normal = -2 * tl.sum(by_basis * along + found.grey * by_along, 0)
    by_colour = _through_direction(found.colour, _through_direction(found.halfway, by_normal))

    noise, deviation = found.noise, found.unit / (TILE / 2)
    by_deviation = by_unit * (TILE / 2) - by_colour * noise.level / found.variance
    by_variance += by_deviation / (2 * deviation)
    limited = noise.shot * noise.level + noise.read < MIN_VARIANCE
    return by_colour / deviation, tl.where(limited, 0, by_variance)


@triton.jit
def by_mean(found: Colours, by_level: tl.tensor, by_shot_term: tl.tensor) -> tl.tensor:
    """From the gradients by the level and by shot * level."""
    return tl.where(found.mean >= 0, by_level + by_shot_term * found.noise.shot, 0)
