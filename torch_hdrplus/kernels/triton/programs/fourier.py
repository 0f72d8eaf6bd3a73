"""The DFT and the sub-pixel shift of one tile. Twin: merging/spectrum.py

Both are products of n x n matrices. A spectrum holds all n x n bins, mirror images included.
"""

import math
from typing import NamedTuple

import triton
import triton.language as tl

PI = tl.constexpr(math.pi)


class Complex(NamedTuple):
    real: tl.tensor
    imag: tl.tensor


@triton.jit
def product(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    """The matrix product in full precision. TF32 would keep only three digits."""
    return tl.dot(left, right, input_precision="ieee", out_dtype=left.dtype)


@triton.jit
def roots(TILE: tl.constexpr, dtype: tl.constexpr) -> Complex:
    """The symmetric matrix of exp(2πi jk / n)."""
    index = tl.arange(0, TILE)
    return rotation((index[:, None] * index[None, :] % TILE).to(dtype) * (2 * PI / TILE))


@triton.jit
def dft(tile: tl.tensor, W: Complex) -> Complex:
    """The unnormalised spectrum."""
    even, odd = product(tile, W.real), product(tile, W.imag)
    return Complex(
        product(W.real, even) - product(W.imag, odd), -product(W.real, odd) - product(W.imag, even)
    )


@triton.jit
def adjoint_dft(X: Complex, W: Complex) -> tl.tensor:
    """n² times the inverse. It also takes a gradient back through `dft`."""
    real = product(X.real, W.real) - product(X.imag, W.imag)
    imag = product(X.real, W.imag) + product(X.imag, W.real)
    return product(W.real, real) - product(W.imag, imag)


@triton.jit
def dot(X: Complex, Y: Complex) -> tl.tensor:
    """Re(X conj(Y)) of each bin."""
    return X.real * Y.real + X.imag * Y.imag


@triton.jit
def combined(a: tl.tensor, X: Complex, b: tl.tensor, Y: Complex) -> Complex:
    """a X + b Y, for real a and b."""
    return Complex(a * X.real + b * Y.real, a * X.imag + b * Y.imag)


@triton.jit
def scaled(a: tl.tensor, X: Complex) -> Complex:
    """a X, for real a."""
    return Complex(a * X.real, a * X.imag)


@triton.jit
def times(X: Complex, Y: Complex) -> Complex:
    """X Y of each bin."""
    return Complex(X.real * Y.real - X.imag * Y.imag, X.real * Y.imag + X.imag * Y.real)


@triton.jit
def times_conjugate(X: Complex, Y: Complex) -> Complex:
    """X conj(Y). It takes a gradient back through a product with Y."""
    return Complex(X.real * Y.real + X.imag * Y.imag, X.imag * Y.real - X.real * Y.imag)


@triton.jit
def rotation(angle: tl.tensor) -> Complex:
    """exp(i angle), for an angle of a few turns at most.

    In float32 it is Taylor's series. `tl.sin` allows for huge angles, which takes a branch, a stack
    and registers at each use.
    """
    if angle.dtype == tl.float64:
        cos, sin = tl.cos(angle), tl.sin(angle)
    else:
        half_turns = tl.floor(angle * (1 / PI) + 0.5)
        rest = angle - half_turns * PI
        square, cos, sin = rest * rest, 1.0, 1.0
        for k in tl.static_range(12, 0, -2):
            cos = 1 - cos * square * (1 / (k * (k - 1)))
            sin = 1 - sin * square * (1 / (k * (k + 1)))
        sign = 1 - 2 * (half_turns.to(tl.int32) & 1)
        cos, sin = cos * sign, sin * rest * sign
    return Complex(cos, sin)


@triton.jit
def signed_bins(TILE: tl.constexpr, dtype: tl.constexpr) -> tl.tensor:
    """The frequency of each bin along one axis."""
    index = tl.arange(0, TILE)
    return tl.where(index > TILE // 2, index - TILE, index).to(dtype)


@triton.jit
def shift_matrix(offset: tl.tensor, W: Complex, SLOPE: tl.constexpr) -> tl.tensor:
    """The matrix that turns a column T(p) into T(p + offset), or its derivative by the offset.

    It is a phase ramp, but for the line that joins the column's two ends, which moves straight on.
    """
    TILE: tl.constexpr = W.real.shape[0]
    index = tl.arange(0, TILE)
    frequencies = signed_bins(TILE, offset.dtype) * (2 * PI / TILE)
    cos, sin = rotation(offset * frequencies)
    # The ramp keeps the Nyquist bin real, which leaves a ripple on the line.
    ripple = (1 - 2 * (index % 2)).to(offset.dtype)
    if SLOPE:
        cos, sin = -frequencies * sin, frequencies * cos
        line = 1 + ripple * rotation(offset * 2 * PI).imag * (PI / 2)
    else:
        line = index + offset + ripple * (1 - rotation(offset * 2 * PI).real) / 4
    sin = tl.where(index == TILE // 2, 0, sin)
    # With cos + sin as the basis, a ramp takes one real product.
    moved = W.real * (cos + sin)[None, :] + W.imag * (cos - sin)[None, :]
    ramp = product(moved, W.real + W.imag) / TILE
    jump = (index == TILE - 1).to(offset.dtype) - (index == 0).to(offset.dtype)
    return ramp + ((line - tl.sum(ramp * index[None, :], 1)) / (TILE - 1))[:, None] * jump[None, :]
