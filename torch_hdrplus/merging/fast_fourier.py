"""The transforms of `fourier.py` by FFT and complex products, with a hand-written backward pass.

Autograd would go back through a full complex FFT, and copy each factor that it conjugates.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import recorded_gradients
from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.merging.spectrum import column_counts


def inverse(spectra: Tensor, unmix: Tensor | None, turn: Tensor | None) -> Tensor:
    """The twin of `inverse_dft`."""
    bins = _mixed(unmix, _as_complex(spectra))
    if unmix is not None and turn is not None:
        bins = multiply(bins, torch.complex(turn[..., 0], -turn[..., 1]))
    return torch.fft.irfft2(bins, (spectra.shape[-2],) * 2)


class Dft(torch.autograd.Function):
    """The twin of `dft`, with the parts along the last dimension. `plain` is the definition."""

    @staticmethod
    def forward(
        context: Any, plain: Callable[..., Tensor], tiles: Tensor, *steps: Tensor | None
    ) -> Tensor:
        mean, window, turn, mix, down, across, plus = steps
        *_, mix_wanted, down_wanted, across_wanted, _ = context.needs_input_grad
        if mean is None or window is None:
            bins = torch.fft.rfft2(tiles)
        else:
            # In one pass, the window fades each tile to the mean and not to 0. DC makes up for it.
            bins = torch.fft.rfft2(torch.lerp(mean, tiles, window))
            bins[..., :1, :1].sub_(mean, alpha=tiles.shape[-1] ** 2)
        context.plain, context.strides = plain, bins.stride()
        if turn is not None:
            bins.mul_(torch.view_as_complex(turn))
        unmixed, bins = bins if mix_wanted else None, _mixed(mix, bins)
        unmoved = bins if down_wanted or across_wanted else None
        if down is not None and across is not None:
            ramps = _product(down, across)
            if plus is None:
                bins = ramps * bins
            else:
                bins = torch.addcmul(_as_complex(plus), bins, ramps, out=_spare(ramps, bins))
        elif plus is not None:
            bins = bins + _as_complex(plus)
        context.save_for_backward(tiles, *steps, unmixed, unmoved)
        return torch.view_as_real(bins)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        *inputs, unmixed, unmoved = context.saved_tensors
        gradient = gradient.movedim(-1, 0)
        if torch.is_grad_enabled():
            return None, *recorded_gradients(lambda *x: (context.plain(*x),), inputs, (gradient,))
        tiles, mean, window, turn, mix, down, across, plus = inputs
        _, tiles_wanted, mean_wanted, window_wanted, _, _, _, _, plus_wanted = (
            context.needs_input_grad
        )
        by_tiles = by_mean = by_window = by_mix = by_down = by_across = by_plus = None

        if plus_wanted:
            by_plus = gradient.sum_to_size(plus.shape)
        bins = _as_complex(gradient)
        if unmoved is not None:
            by_ramps = torch.view_as_real(unmoved.conj_physical().mul_(bins)).flatten(-2)
            by_down, by_across = by_ramps @ across.mT, down.mT @ by_ramps
            del by_ramps
        if down is not None:
            conjugates = 1 - 2 * (torch.arange(across.shape[-1], device=across.device) % 2)
            ramps = _product(down, across * conjugates)
            bins = torch.mul(ramps, bins, out=_spare(ramps, bins))
            del ramps
        if unmixed is not None:
            by_mix = _rows(bins) @ _rows(unmixed).mT
        if tiles_wanted or mean_wanted or window_wanted:
            by_tiles = _adjoint_fft(_mixed(None if mix is None else mix.mT, bins), turn, context)
            if window_wanted:
                by_window = by_tiles * (tiles - mean)
            if window is not None:
                by_tiles = by_tiles.mul_(window)
            if mean_wanted:
                by_mean = -by_tiles.sum_to_size(mean.shape)
        return None, by_tiles, by_mean, by_window, None, by_mix, by_down, by_across, by_plus


def _adjoint_fft(bins: Tensor, turn: Tensor | None, context: Any) -> Tensor:
    size = bins.shape[-2]
    scale = (1 / column_counts(size, bins.real)).to(bins.dtype).repeat(size, 1)
    if turn is not None:
        scale = scale * torch.view_as_complex(turn).conj()
    # Laid out as the tiles were, their gradient goes back into the frames without a copy.
    bins = torch.mul(bins, scale, out=bins.new_empty_strided(bins.shape, context.strides))
    return torch.fft.irfft2(bins, (size, size), norm="forward")


def _product(left: Tensor, right: Tensor) -> Tensor:
    return torch.view_as_complex((left @ right).unflatten(-1, (-1, 2)))


def _spare(spent: Tensor, like: Tensor) -> Tensor | None:
    return spent if spent.shape == like.shape else None


def _as_complex(spectra: Tensor) -> Tensor:
    if spectra.stride(0) == 1 and spectra.stride(-1) == 2:
        return torch.view_as_complex(spectra.movedim(0, -1))
    return torch.complex(*spectra)


def _rows(bins: Tensor) -> Tensor:
    return torch.view_as_real(bins).flatten(-3)


def _mixed(matrices: Tensor | None, bins: Tensor) -> Tensor:
    if matrices is None:
        return bins
    return torch.view_as_complex((matrices @ _rows(bins)).view(*bins.shape, 2))
