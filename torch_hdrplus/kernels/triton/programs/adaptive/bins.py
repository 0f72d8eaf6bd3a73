"""The `(n, m)` bins of real tiles: transforms, means, and their place in memory.

Twin: merging/spectrum.py
"""

from typing import NamedTuple

import triton
import triton.language as tl

from torch_hdrplus.kernels.triton import arguments
from torch_hdrplus.kernels.triton.programs import fourier
from torch_hdrplus.kernels.triton.programs.fourier import PI, Complex, product

TILE = tl.constexpr(arguments.TILE)
COLUMNS = tl.constexpr(arguments.TILE // 2 + 1)
BINS = tl.constexpr(arguments.TILE * (arguments.TILE // 2 + 1))


class Transform(NamedTuple):
    """A DFT and a ramp. The DFT is made from Hartley's transform, cas @ tile @ cas.

    That takes two real matrix products where the complex form takes six, and half the registers.
    """

    cas: tl.tensor
    ramp: Complex


@triton.jit
def rows() -> tl.tensor:
    """The `(1, n, 1)` index of each row."""
    return tl.arange(0, TILE)[None, :, None]


@triton.jit
def columns() -> tl.tensor:
    """The `(1, 1, n)` index of each column."""
    return tl.arange(0, TILE)[None, None, :]


@triton.jit
def frequency(index: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    """Of rows or columns of bins, in radians per pixel."""
    return tl.where(index > TILE // 2, index - TILE, index).to(dtype) * (2 * PI / TILE)


@triton.jit
def transform(dy: tl.tensor, dx: tl.tensor) -> Transform:
    """`rfft2`, and then the ramp that moves each plane by minus its `(DEPTH, 1, 1)` offset."""
    turns = (rows() * columns() % TILE).to(dy.dtype) * (2 * PI / TILE)
    angles = frequency(rows(), dy.dtype) * dy + frequency(columns(), dx.dtype) * dx
    ramp = fourier.scaled((columns() < COLUMNS).to(dx.dtype), fourier.rotation(-angles))
    cos, sin = fourier.rotation(turns)
    return Transform(cos + sin, ramp)


@triton.jit
def _hartley(values: tl.tensor, W: Transform) -> tl.tensor:
    cas = tl.broadcast_to(W.cas, values.shape)
    return product(cas, product(values, cas))


@triton.jit
def _negated(values: tl.tensor, AXIS: tl.constexpr) -> tl.tensor:
    """The values at the opposite frequencies along one axis."""
    index = rows() if AXIS == 1 else columns()
    return tl.gather(values, tl.broadcast_to(-index & (TILE - 1), values.shape), AXIS)


@triton.jit
def forward(tiles: tl.tensor, W: Transform) -> Complex:
    """The spectra."""
    H = _hartley(tiles, W) / 2
    upturned = _negated(H, 1)
    return fourier.times(Complex(upturned + _negated(H, 2), _negated(upturned, 2) - H), W.ramp)


@triton.jit
def adjoint(X: Complex, W: Transform) -> tl.tensor:
    """Takes a gradient back through `forward`."""
    real, imag = fourier.times_conjugate(X, W.ramp)
    return _hartley((_negated(real + _negated(imag, 2), 1) + _negated(real, 2) - imag) / 2, W)


@triton.jit
def _with_mirror_images(X: Complex) -> Complex:
    counts = tl.where(columns() % (TILE // 2) == 0, 1, 2).to(X.real.dtype)
    return fourier.scaled(counts / (TILE * TILE), X)


@triton.jit
def inverse(X: Complex, W: Transform) -> tl.tensor:
    """The inverse of `forward`."""
    return adjoint(_with_mirror_images(X), W)


@triton.jit
def through_inverse(by_tiles: tl.tensor, W: Transform) -> Complex:
    """Takes a gradient back through `inverse`."""
    return _with_mirror_images(forward(by_tiles, W))


@triton.jit
def total(values: tl.tensor) -> tl.tensor:
    """The `(DEPTH, 1, 1)` sum over each plane."""
    return tl.sum(tl.sum(values, 2, keep_dims=True), 1, keep_dims=True)


@triton.jit
def in_bins(values: tl.tensor) -> tl.tensor:
    """With 0 to the right of the m columns."""
    return tl.where(columns() < COLUMNS, values, 0)


@triton.jit
def mean_of_tile(values: tl.tensor) -> tl.tensor:
    """The mean over the bins of each plane."""
    return total(in_bins(values)) / BINS


@triton.jit
def mean_3x3(values: tl.tensor) -> tl.tensor:
    """Rows wrap round, and the outer columns repeat. It is its own adjoint."""
    zero = tl.zeros(values.shape, tl.int32)
    above, below = zero + (rows() + (TILE - 1)) % TILE, zero + (rows() + 1) % TILE
    sums = tl.gather(values, above, 1) + values + tl.gather(values, below, 1)
    left, right = zero + tl.maximum(columns() - 1, 0), zero + tl.minimum(columns() + 1, TILE // 2)
    return (tl.gather(sums, left, 2) + sums + tl.gather(sums, right, 2)) / 9


@triton.jit
def sigmoid(odds: tl.tensor) -> tl.tensor:
    """As `tl.sigmoid`, which takes no float64 in some versions."""
    return 1 / (1 + tl.exp(-odds))


@triton.jit
def load(spectra: tl.tensor, index: tl.tensor, OTHER: tl.constexpr) -> tl.tensor:
    """Some of `(K, n, m)` real values, with OTHER to the right."""
    pointers = spectra + index * BINS + (rows() * COLUMNS + columns())
    return tl.load(pointers, tl.broadcast_to(columns() < COLUMNS, pointers.shape), OTHER)


@triton.jit
def store(spectra: tl.tensor, index: tl.tensor, values: tl.tensor, wanted: tl.tensor) -> None:
    """The inverse of `load`."""
    pointers = spectra + index * BINS + (rows() * COLUMNS + columns())
    tl.store(pointers, values, (columns() < COLUMNS) & wanted)


@triton.jit
def load_complex(spectra: tl.tensor, index: tl.tensor, wanted: tl.tensor) -> Complex:
    """Some of `(K, n, m, 2)` values, with 0 elsewhere."""
    pointers = spectra + 2 * (index * BINS + (rows() * COLUMNS + columns()))
    mask = tl.broadcast_to((columns() < COLUMNS) & wanted, pointers.shape)
    return Complex(tl.load(pointers, mask, 0), tl.load(pointers + 1, mask, 0))


@triton.jit
def store_complex(spectra: tl.tensor, index: tl.tensor, X: Complex, wanted: tl.tensor) -> None:
    """The inverse of `load_complex`."""
    pointers = spectra + 2 * (index * BINS + (rows() * COLUMNS + columns()))
    tl.store(pointers, X.real, (columns() < COLUMNS) & wanted)
    tl.store(pointers + 1, X.imag, (columns() < COLUMNS) & wanted)
