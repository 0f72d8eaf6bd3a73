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
    angles = (index[:, None] * index[None, :] % TILE).to(dtype) * (2 * PI / TILE)
    return Complex(tl.cos(angles), tl.sin(angles))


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
    cos, sin = tl.cos(offset * frequencies), tl.sin(offset * frequencies)
    # The ramp keeps the Nyquist bin real, which leaves a ripple on the line.
    ripple = (1 - 2 * (index % 2)).to(offset.dtype)
    if SLOPE:
        cos, sin = -frequencies * sin, frequencies * cos
        line = 1 + ripple * tl.sin(offset * 2 * PI) * (PI / 2)
    else:
        line = index + offset + ripple * (1 - tl.cos(offset * 2 * PI)) / 4
    sin = tl.where(index == TILE // 2, 0, sin)
    # With cos + sin as the basis, a ramp takes one real product.
    moved = W.real * (cos + sin)[None, :] + W.imag * (cos - sin)[None, :]
    ramp = product(moved, W.real + W.imag) / TILE
    jump = (index == TILE - 1).to(offset.dtype) - (index == 0).to(offset.dtype)
    return ramp + ((line - tl.sum(ramp * index[None, :], 1)) / (TILE - 1))[:, None] * jump[None, :]
