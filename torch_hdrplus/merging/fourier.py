"""The DFT of tiles, in the real numbers that the filters work in.

The spectra of `(..., n, n)` tiles are `(2, ..., n, m)`: real and imaginary parts, with
m = n/2 + 1. A real gain of `(..., n, m)` then multiplies them as it stands.

The transforms here are matrix products and real arithmetic, which the compiler can fuse. Run op by
op, their twins in `fast_fourier.py` make far fewer passes over memory.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core import blocking
from torch_hdrplus.core.sums import sum_of_squares
from torch_hdrplus.core.transforms import is_transformed
from torch_hdrplus.merging import fast_fourier
from torch_hdrplus.merging.spectrum import column_counts


class Steps(NamedTuple):
    """What `dft` does around the transform, in order. None leaves a step out.

    Attributes:
        mean: `(..., C, 1, 1)`, taken off the tiles. It goes with the window.
        window: `(..., n, n)`.
        turn: `(..., C, n, m, 2)` complex factors for the spectra. They get no gradient.
        mix: `(..., C, C)` real matrices, from planes to components.
        down: With `across`, factors from `phase_ramps`.
        plus: Spectra to add.
    """

    mean: Tensor | None = None
    window: Tensor | None = None
    turn: Tensor | None = None
    mix: Tensor | None = None
    down: Tensor | None = None
    across: Tensor | None = None
    plus: Tensor | None = None


_NO_STEPS = Steps()


def dft(tiles: Tensor, steps: Steps = _NO_STEPS) -> Tensor:
    """The unnormalised spectra of `(..., C, n, n)` tiles. Their parts may lie interleaved."""
    if is_transformed([tiles, *(step for step in steps if step is not None)]):
        return _plain_dft(tiles, *steps)
    return fast_fourier.Dft.apply(_plain_dft, tiles, *steps).movedim(-1, 0)


def inverse_dft(spectra: Tensor, unmix: Tensor | None = None, turn: Tensor | None = None) -> Tensor:
    """The tiles of conj(turn) * (unmix @ spectra)."""
    if not is_transformed([spectra]):
        return fast_fourier.inverse(spectra, unmix, turn)
    size = spectra.shape[-2]
    spectra = _mixed(unmix, spectra)
    if turn is not None:
        spectra = _times(spectra, turn[..., 0], -turn[..., 1])
    of_rows, of_columns = _dft_matrices(size, spectra)
    of_rows = of_rows * column_counts(size, spectra).repeat_interleave(2)[:, None] / size**2
    lines = spectra.mT.movedim(0, -2).reshape(-1, 2 * size) @ of_columns.T
    return (lines.view(-1, size + 2, size).mT @ of_rows).view(*spectra.shape[1:-1], size)


def planar(spectra: Tensor) -> Tensor:
    """The spectra with their parts apart in memory, if the device needs that to vectorise.

    The result of an op lies in memory as its first operand does.
    """
    return spectra.contiguous() if blocking.works_in_cache(spectra) else spectra


def power(spectra: Tensor) -> Tensor:
    """|X|² of each bin, `(..., n, m)`."""
    return sum_of_squares(spectra, (0,)).squeeze(0)


def mean_of_bins(values: Tensor) -> Tensor:
    """The mean of real `(..., n, m)` values over the whole DFT, mirror images included."""
    size = values.shape[-2]
    return (values.sum(-2) * column_counts(size, values)).sum(-1) / size**2


def _plain_dft(tiles: Tensor, *given: Tensor | None) -> Tensor:
    size, steps = tiles.shape[-1], Steps(*given)
    if steps.mean is not None and steps.window is not None:
        tiles = (tiles - steps.mean) * steps.window
    of_rows, of_columns = _dft_matrices(size, tiles)
    lines = of_rows @ tiles.reshape(-1, size, size).mT
    bins = (lines.reshape(-1, 2 * size) @ of_columns).view(*tiles.shape[:-2], -1, 2, size)
    spectra = bins.movedim(-2, 0).mT
    if steps.turn is not None:
        spectra = _times(spectra, *steps.turn.unbind(-1))
    spectra = _mixed(steps.mix, spectra)
    if steps.down is not None and steps.across is not None:
        spectra = _times(spectra, *steps.down[..., None].unbind(-2))
        spectra = _times(spectra, steps.across[..., :1, 0::2], steps.across[..., :1, 1::2])
    return spectra if steps.plus is None else spectra + steps.plus


def _dft_matrices(size: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """`(2m, n)` from a row to each bin's two parts, and `(2n, 2n)` for the parts of a column."""
    index = torch.arange(size, device=like.device)
    angles = (index[:, None] * index % size).to(like.dtype) * (2 * math.pi / size)
    cos, sin = angles.cos(), angles.sin()
    of_rows = torch.stack([cos, -sin], 1)[: size // 2 + 1].flatten(0, 1)
    return of_rows, torch.cat([torch.cat([cos, -sin], 1), torch.cat([sin, cos], 1)])


def _times(spectra: Tensor, real: Tensor, imag: Tensor) -> Tensor:
    own_real, own_imag = spectra
    return torch.stack([own_real * real - own_imag * imag, own_real * imag + own_imag * real])


def _mixed(matrices: Tensor | None, spectra: Tensor) -> Tensor:
    if matrices is None:
        return spectra
    return (matrices[..., None, None] * spectra[..., None, :, :, :]).sum(-3)
