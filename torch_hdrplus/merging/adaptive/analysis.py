"""Tiles to aligned, whitened spectra of colour components, and back."""

import math

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.core.sums import add_product
from torch_hdrplus.merging import PLANES
from torch_hdrplus.merging.adaptive.components import colour_basis, grey_basis
from torch_hdrplus.merging.adaptive.neighbourhood import Neighbourhood
from torch_hdrplus.merging.exposures import FrameTerms, Worth, weigh_exposures
from torch_hdrplus.merging.fourier import Steps, dft, inverse_dft, planar
from torch_hdrplus.merging.spectrum import bin_radii, phase_ramps

# Far below any sensor's, and high enough that whitened powers stay within float32.
MIN_VARIANCE = 1e-13
# The deviation of a sharp star, in pixels of a plane.
_POINT_WIDTH = 0.7


class TileShape:
    """What all tiles of one size and number of planes share.

    Attributes:
        window: `(n, n)` root of the raised cosine, which is applied before the DFT and after it.
        weights: `(n n,)` of a mean under both windows.
        flat: The spectrum of a flat tile under the window, scaled to 1 at DC.
        grey_basis: `(C, C)`.
        point: The `(n, m)` spectrum of a point of light, scaled to 1 at DC.
    """

    def __init__(self, size: int, frames: Tensor) -> None:
        self.window = sine_window(size, frames.new_zeros(2))
        self.weights = (self.window * (2 / size)).square().flatten()
        flat = dft(self.window[None]).contiguous().view(2, 1, 1, 1, 1, 1, size, -1)
        self.flat = flat / flat[:1, ..., :1, :1]
        self.grey_basis = grey_basis(frames.shape[-3], frames)
        self.point = (-2 * (math.pi * _POINT_WIDTH / size * bin_radii(size, frames)) ** 2).exp()
        self.neighbourhood = Neighbourhood(size, frames)


class Analysis:
    """Puts every frame and plane of a block on one grid, in the colours of the reference's tiles.

    In the spectra the reference's noise has a power of 1 in every bin.

    Attributes:
        own: The spectra of the reference.
        basis: `(..., C, C)` from whitened planes to components.
        variance: `(..., C)` of the reference's planes.
    """

    def __init__(self, own: Tensor, terms: FrameTerms, shape: TileShape, turn: Tensor) -> None:
        size = own.shape[-1]
        mean = (own.flatten(-2).movedim(-2, 0) @ shape.weights).movedim(0, -1)[..., None, None]
        self._terms, self._window, self._mean = terms, shape.window, mean
        self._level = mean.clamp(min=0)
        self.variance = (terms.shot * self._level + terms.read).clamp(min=MIN_VARIANCE).flatten(-3)
        deviation = self.variance.sqrt()
        self.basis = colour_basis(self._level.flatten(-3) / deviation, shape.grey_basis)
        # The window passes white noise with a gain of n/2.
        self._scale = deviation[..., None, :] * (size / 2)
        self._turn, self._mix = turn if own.shape[PLANES] == 4 else None, self.basis / self._scale
        self._own = dft(own, Steps(mean, shape.window, self._turn, self._mix))
        self.own = planar(self._own)

    def differences(self, tiles: Tensor, aliasing: Tensor | None) -> tuple[Tensor, Worth]:
        """The reference's spectra less each other frame's, and its worth in every component."""
        size, fractions = tiles.shape[-1], self._terms.fractions
        tiles, worth = weigh_exposures(tiles, self._terms, self._level)
        variance = worth.variance.mean(PLANES, keepdim=True)
        worth = Worth(variance, (worth.weight > 0).all(PLANES, keepdim=True) / variance)
        window, down, across = self._window, None, None
        if fractions is not None:
            # The window follows the fraction, so it weighs the same piece of scene in every frame.
            window = sine_window(size, fractions)
            down, across = phase_ramps(fractions, size, aliasing)
        steps = Steps(self._mean, window, self._turn, -self._mix, down, across, plus=self._own)
        return planar(dft(tiles, steps)), worth

    def synthesise(self, spectra: Tensor, weight: Tensor) -> Tensor:
        """The tiles of these spectra, windowed again and weighted for the blend."""
        tiles = inverse_dft(spectra, (self.basis * self._scale).mT, self._turn)
        return multiply(add_product(tiles, self._mean, self._window), self._window * weight)


def sine_window(size: int, offsets: Tensor) -> Tensor:
    """The `(..., n, n)` root of the raised cosine, moved by `(..., 2)` offsets."""
    centres = torch.arange(size, dtype=offsets.dtype, device=offsets.device) + 0.5
    down, across = torch.sin(math.pi / size * (centres - offsets[..., None])).unbind(-2)
    return down[..., :, None] * across[..., None, :]
