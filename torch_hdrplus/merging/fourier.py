"""The DFT of tiles, in the real numbers that the filters work in.

The spectra of `(..., n, n)` tiles are `(2, ..., n, m)`: real and imaginary parts, with
m = n/2 + 1. A real gain of `(..., n, m)` then multiplies them as it stands.

The transforms here are real arithmetic around an FFT, which the compiler can fuse. Run op by op,
their twins in `fast_fourier.py` make far fewer passes over memory.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core import blocking
from torch_hdrplus.core.autograd import is_transformed
from torch_hdrplus.core.sums import sum_of_squares
from torch_hdrplus.merging import fast_fourier
from torch_hdrplus.merging.real_fft import irfft, rfft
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
    spectra = _mixed(unmix, spectra)
    if turn is not None:
        real, imag = _parts(turn)
        spectra = _times(spectra, real, -imag)
    return irfft(spectra)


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
    steps = Steps(*given)
    if steps.mean is not None and steps.window is not None:
        tiles = (tiles - steps.mean) * steps.window
    # Tiles are cut with their planes outermost, and their gradient goes back that way.
    spectra = rfft(tiles.movedim(-3, 0)).movedim(1, -3)
    if steps.turn is not None:
        spectra = _times(spectra, *_parts(steps.turn))
    spectra = _mixed(steps.mix, spectra)
    if steps.down is not None and steps.across is not None:
        spectra = _times(spectra, *_ramps(steps.down, steps.across))
    return spectra if steps.plus is None else spectra + steps.plus


def _ramps(down: Tensor, across: Tensor) -> tuple[Tensor, ...]:
    """The real and the imaginary part, from one product, since each small one has a fixed cost."""
    real, imag = down.unbind(-1)
    both = torch.cat([down, torch.stack([imag, -real], -1)], -2)
    return (both @ across[..., ::2]).chunk(2, -2)


def _parts(factors: Tensor) -> Tensor:
    """`(..., 2)` to `(2, ...)`, stored apart so that the code that reads them is vectorised."""
    return torch.stack(factors.unbind(-1))


def _times(spectra: Tensor, real: Tensor, imag: Tensor) -> Tensor:
    # The compiler would store the operands of a `stack`, but folds a flip into its neighbours.
    signs = 2 * torch.arange(2, dtype=spectra.dtype, device=spectra.device) - 1
    return spectra * real + spectra.flip(0) * signs.view(2, *[1] * (spectra.dim() - 1)) * imag


def _mixed(matrices: Tensor | None, spectra: Tensor) -> Tensor:
    if matrices is None:
        return spectra
    return (matrices[..., None, None] * spectra[..., None, :, :, :]).sum(-3)
