"""The FFT between real tiles and real `(2, ..., n, m)` spectra, for use under any transform.

The compiler generates no code for complex numbers, so it gets two ops that hide them. Matrix
products would serve too, but would lose half their digits wherever TF32 is allowed.
"""

from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import block_elements, spans
from torch_hdrplus.core.custom_ops import define_op
from torch_hdrplus.merging.spectrum import column_counts


def rfft(tiles: Tensor) -> Tensor:
    """The unnormalised spectra of `(..., n, n)` tiles."""
    if torch.compiler.is_compiling():
        return torch.ops.torch_hdrplus.rfft(tiles, False)
    return torch.view_as_real(torch.fft.rfft2(tiles)).movedim(-1, 0)


def irfft(spectra: Tensor) -> Tensor:
    """The inverse of `rfft`."""
    if torch.compiler.is_compiling():
        return torch.ops.torch_hdrplus.irfft(spectra, False)
    return torch.fft.irfft2(torch.complex(*spectra), (spectra.shape[-2],) * 2)


def _blank_spectra(tiles: Tensor, adjoint: bool) -> Tensor:
    return tiles.new_empty(2, *tiles.shape[:-1], tiles.shape[-1] // 2 + 1)


def _blank_tiles(spectra: Tensor, adjoint: bool) -> Tensor:
    return spectra.new_empty(*spectra.shape[1:-1], spectra.shape[-2])


def _rfft(tiles: Tensor, adjoint: bool) -> Tensor:
    spectra, size = _blank_spectra(tiles, adjoint), tiles.shape[-1]
    sources, targets = tiles.reshape(-1, size, size), spectra.view(2, -1, *spectra.shape[-2:])
    for run in spans(len(sources), block_elements(tiles) // size**2):
        bins = torch.fft.rfft2(sources[run])
        targets[0, run], targets[1, run] = bins.real, bins.imag
    return spectra.mul_(_scale(spectra)) if adjoint else spectra


def _irfft(spectra: Tensor, adjoint: bool) -> Tensor:
    tiles, size = _blank_tiles(spectra, adjoint), spectra.shape[-2]
    sources, targets = spectra.reshape(2, -1, *spectra.shape[-2:]), tiles.view(-1, size, size)
    for run in spans(len(targets), block_elements(tiles) // size**2):
        parts = sources[:, run] / _scale(spectra) if adjoint else sources[:, run]
        targets[run] = torch.fft.irfft2(torch.complex(*parts), (size, size))
    return tiles


def _scale(like: Tensor) -> Tensor:
    """Each transform is the other's adjoint, but for this factor on each column.

    The ops apply it themselves, since the compiler vectorises rows of m bins badly.
    """
    size = like.shape[-2]
    return column_counts(size, like).repeat(size, 1) / size**2


def _by_tiles(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
    return torch.ops.torch_hdrplus.irfft(gradient, True), None


def _by_spectra(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
    return torch.ops.torch_hdrplus.rfft(gradient, True), None


torch.library.register_autograd(
    define_op("rfft(Tensor tiles, bool adjoint) -> Tensor", _rfft, _blank_spectra), _by_tiles
)
torch.library.register_autograd(
    define_op("irfft(Tensor spectra, bool adjoint) -> Tensor", _irfft, _blank_tiles), _by_spectra
)
