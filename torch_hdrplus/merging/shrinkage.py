"""The Wiener shrinkage of the paper's two filters, with a lean backward pass."""

from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed
from torch_hdrplus.core.sums import norms_pay
from torch_hdrplus.merging.fourier import power
from torch_hdrplus.merging.inputs import HUGE

# Keeps 0 / 0 out of the filters where a bin is empty and its factor is 0.
TINY = 1e-18


def shrinkage(spectra: Tensor, noise: Tensor) -> Tensor:
    """|X|² / (|X|² + noise) of each bin. It is 1 where both are 0."""
    noise = noise.clamp(max=HUGE)
    if is_transformed([spectra, noise]):
        return 1 - noise / _denominator(spectra, noise)
    return _Shrinkage.apply(spectra, noise)


def _denominator(spectra: Tensor, noise: Tensor) -> Tensor:
    return power(spectra) + (noise + TINY)


class _Shrinkage(torch.autograd.Function):
    """The same in half the passes over memory, both ways."""

    @staticmethod
    def forward(context: Any, spectra: Tensor, noise: Tensor) -> Tensor:
        if norms_pay(spectra):
            magnitudes = torch.linalg.vector_norm(spectra, dim=0)
            total = torch.addcmul(noise + TINY, magnitudes, magnitudes)
        else:
            real, imag = spectra
            total = torch.addcmul(noise + TINY, real, real).addcmul_(imag, imag)
        gain = torch.addcdiv(noise.new_ones(()), noise, total, value=-1)
        context.save_for_backward(spectra, noise, total, gain)
        return gain

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        spectra, noise, total, gain = context.saved_tensors
        if torch.is_grad_enabled():
            total = _denominator(spectra, noise)  # A second derivative has to pass through it.
        # The slope is (1 - gain) / total by the power, and -gain / total by the noise.
        scaled = gradient / total
        by_noise = scaled * gain
        by_spectra = None
        if context.needs_input_grad[0]:
            by_spectra = torch.addcmul(noise.new_zeros(()), spectra, scaled - by_noise, value=2)
        return by_spectra, -by_noise.sum_to_size(noise.shape)
