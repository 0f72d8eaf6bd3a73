"""The level, the noise and the colour components of a tile. Twin: merging/adaptive/equations.py"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton.programs import tiles
from torch_hdrplus.kernels.triton.programs.adaptive.bins import TILE
from torch_hdrplus.kernels.triton.programs.fourier import PI, Complex
from torch_hdrplus.kernels.triton.programs.tiles import Bursts, Noise, Place

MIN_VARIANCE = tl.constexpr(1e-13)
GREY_PRIOR = tl.constexpr(0.1)


class Colours(NamedTuple):
    """As in the torch ops, with the steps on the way to the basis.

    Attributes:
        real: False for a plane beyond the last.
        grey: The basis before the reflection.
        colour: Of the tile, in units of the noise.
        halfway: The sum of the directions of the colour and of grey: the normal of the reflection.
    """

    real: tl.tensor
    mean: tl.tensor
    noise: Noise
    variance: tl.tensor
    unit: tl.tensor
    grey: tl.tensor
    colour: tl.tensor
    halfway: tl.tensor
    basis: tl.tensor


@triton.jit
def plane_indices(PLANES: tl.constexpr, DEPTH: tl.constexpr) -> tl.tensor:
    """The plane that each layer of a program's arrays holds."""
    return tl.minimum(tl.arange(0, DEPTH), PLANES - 1)[:, None, None]


@triton.jit
def as_row(values: tl.tensor) -> tl.tensor:
    """Values of the planes, to broadcast against a matrix."""
    return tl.expand_dims(values, 0)


@triton.jit
def as_column(values: tl.tensor) -> tl.tensor:
    """Likewise, values of the components."""
    return tl.expand_dims(values, 1)


@triton.jit
def length(vector: tl.tensor) -> tl.tensor:
    """The Euclidean norm."""
    return tl.sqrt(tl.sum(vector * vector))


@triton.jit
def _grey_basis(PLANES: tl.constexpr, DEPTH: tl.constexpr, dtype: tl.constexpr) -> tl.tensor:
    index = tl.arange(0, DEPTH)[:, None, None]
    k, c = as_column(index), as_row(index)
    if PLANES == 4:
        rows = 0.5 - ((k // 2 * (c // 2) + k % 2 * (c % 2)) % 2).to(dtype)
    else:
        rows = tl.cos(k.to(dtype) * (c.to(dtype) + 0.5) * (PI / PLANES))
        rows *= tl.sqrt(tl.where(k == 0, 1, 2).to(dtype) / PLANES)
    return tl.where((k < PLANES) & (c < PLANES), rows, 0)


@triton.jit
def tile_colours(bursts: Bursts, place: Place, mean: tl.tensor, PLANES: tl.constexpr) -> Colours:
    """Those of a tile whose planes have this mean under the window."""
    real = tl.arange(0, mean.shape[0])[:, None, None] < PLANES
    noise = tiles.read_noise(bursts, place, tiles.at_least(mean, 0))
    variance = tiles.at_least(noise.shot * noise.level + noise.read, MIN_VARIANCE)
    deviation, grey = tl.sqrt(variance), _grey_basis(PLANES, mean.shape[0], mean.dtype)
    colour = tl.where(real, noise.level / deviation + GREY_PRIOR, 0)
    halfway = colour / length(colour) + real.to(mean.dtype) * PLANES**-0.5
    normal = as_row(halfway / length(halfway))
    basis = grey - 2 * tl.sum(grey * normal, 1, keep_dims=True) * normal
    unit = deviation * (TILE / 2)
    return Colours(real, mean, noise, variance, unit, grey, colour, halfway, basis)


@triton.jit
def to_components(matrix: tl.tensor, planes: Complex) -> Complex:
    """A matrix times the planes of each bin."""
    real, imag = matrix * as_row(planes.real), matrix * as_row(planes.imag)
    return Complex(tl.sum(real, 1), tl.sum(imag, 1))


@triton.jit
def to_planes(matrix: tl.tensor, T: Complex) -> Complex:
    """Its transpose times the components of each bin."""
    return Complex(tl.sum(matrix * as_column(T.real), 0), tl.sum(matrix * as_column(T.imag), 0))
