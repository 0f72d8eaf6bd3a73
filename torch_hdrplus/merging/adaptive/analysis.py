"""Tiles to aligned, whitened spectra of colour components, and back."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import multiply
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.components import colour_basis
from torch_hdrplus.merging.exposures import Exposures, weigh_exposures
from torch_hdrplus.merging.schedule import Block, Cutter
from torch_hdrplus.merging.spectrum import signed_bins

# Far below any sensor's, and high enough that whitened powers stay within float32.
MIN_VARIANCE = 1e-13


class Run(NamedTuple):
    """R frames of a block in the frequency domain.

    Attributes:
        spectra: `(b, R, T, C, n, m)`. The reference's noise has a power of 1 in every bin.
        exposures: With fields of `(b, R, T, 1, 1)`, or None if the exposures are equal.
    """

    spectra: Tensor
    exposures: Exposures | None


class Analysis:
    """Cuts, windows and transforms a block, and moves every frame and plane on to the same grid.

    Attributes:
        own: `(b, T, C, n, m)` spectra of the reference.
        others: The runs of other frames, for `run`.
        unmix: `(b, T, C, C)` from components back to planes.
    """

    def __init__(
        self, inputs: MergeInputs, block: Block, offsets: Tensor, aliasing: Tensor | None
    ) -> None:
        self._inputs, self._block, self._cutter = inputs, block, Cutter(inputs, block)
        self.others, size = self._cutter.others, inputs.tile
        tiles = self._cutter.tiles(self._cutter.reference)
        self._window = sine_window(size, tiles.new_zeros(2))
        weights = (self._window * (2 / size)).square().flatten()
        self._mean = (tiles.flatten(-2) @ weights)[..., None, None]
        self._level = self._mean[:, 0].clamp(min=0)
        self._to_grid = None
        if tiles.shape[2] == 4:
            self._to_grid = plane_ramps(-offsets[block.bursts], size)[:, None, None]

        shot, read = inputs.noise[block.bursts, None].unbind(-1)
        level = self._level.flatten(2).transpose(1, 2)
        deviation = (shot * level + read).clamp(min=MIN_VARIANCE).sqrt()
        basis = colour_basis(level / deviation)
        # The window passes white noise with a gain of n/2.
        scale = deviation[..., None, :] * (size / 2)
        self._mix, self.unmix = (basis / scale)[:, None], (basis * scale).transpose(-1, -2)
        self.own = _mix(self._mix, self._transform(tiles - self._mean, self._window))[:, 0]

        self._sines = self._ramps = None
        if inputs.fractions is not None:
            fractions = block.of(inputs.fractions)
            # The window follows the fraction, so it weighs the same piece of scene in every frame.
            self._sines = _sines(size, fractions)[:, :, None]
            shares = None if aliasing is None else aliasing[block.bursts, None, None]
            self._ramps = _axis_ramps(fractions.flatten(2, 3)[:, :, :, None], shares, size)

    def run(self, frames: slice) -> Run:
        """Analyse some frames."""
        spectra, exposures = self._plane_spectra(frames)
        spectra = _mix(self._mix, spectra)
        if self._ramps is not None:
            spectra = multiply(spectra, _ramp_product(*(part[:, frames] for part in self._ramps)))
        if exposures is None:
            return Run(spectra, None)
        variance, usable = exposures.variance.mean(2), (exposures.weight > 0).all(2)
        return Run(spectra, Exposures(variance.flatten(2, 3), (usable / variance).flatten(2, 3)))

    def synthesise(self, spectra: Tensor, weights: Tensor) -> Tensor:
        """`(b, T, C, n, m)` spectra to `(b, T, C + 1, n, n)` weighted tiles and their weight."""
        window = self._window
        spectra = _mix(self.unmix, spectra)
        if self._to_grid is not None:
            spectra = multiply(spectra, self._to_grid[:, 0].conj().resolve_conj())
        mean = self._mean[:, 0].flatten(2, 3).transpose(1, 2)
        tiles = torch.fft.irfft2(spectra, window.shape).addcmul_(mean, window)
        tiles = torch.cat([tiles, window.expand_as(tiles[:, :, :1])], 2)
        return multiply(tiles, window * weights[..., None, None, None])

    def _plane_spectra(self, frames: slice) -> tuple[Tensor, Exposures | None]:
        tiles = self._cutter.tiles(frames)
        tiles, exposures = weigh_exposures(self._inputs, self._block, frames, tiles, self._level)
        window = self._window if self._sines is None else _outer(self._sines[:, frames])
        return self._transform(tiles.sub_(self._mean), window), exposures

    def _transform(self, tiles: Tensor, window: Tensor) -> Tensor:
        spectra = torch.fft.rfft2(multiply(tiles, window)).flatten(3, 4).transpose(2, 3)
        return spectra if self._to_grid is None else multiply(spectra, self._to_grid)


def sine_window(size: int, offsets: Tensor) -> Tensor:
    """The `(..., n, n)` root of the raised cosine, moved by `(..., 2)` offsets."""
    return _outer(_sines(size, offsets))


def plane_ramps(offsets: Tensor, size: int) -> Tensor:
    """The `(..., n, m)` factors that move whole planes by `(..., 2)` offsets."""
    return _ramp_product(*_axis_ramps(offsets, None, size))


def _sines(size: int, offsets: Tensor) -> Tensor:
    centres = torch.arange(size, dtype=offsets.dtype, device=offsets.device) + 0.5
    return torch.sin(math.pi / size * (centres - offsets[..., None]))


def _outer(sines: Tensor) -> Tensor:
    return sines[..., 0, :, None] * sines[..., 1, None, :]


def _mix(matrices: Tensor, spectra: Tensor) -> Tensor:
    """Apply real `(..., C, C)` matrices to `(..., C, n, m)` spectra."""
    parts = torch.view_as_real(spectra)
    return torch.view_as_complex((matrices @ parts.flatten(-3)).view(parts.shape))


def _axis_ramps(offsets: Tensor, aliased: Tensor | None, size: int) -> tuple[Tensor, Tensor]:
    """The factors, down and across, that turn the DFT of T(p) into that of T(p + offset).

    An alias has its true frequency n bins away, and so turns by another angle. `aliased` gives
    its `(..., 2, n)` share of each bin, and the factor is the mean of the two turns.

    They are real `(..., n, 2)` and `(..., 2, 2m)` matrices, whose product is several times as fast
    as that of complex numbers that broadcast.
    """
    bins, columns = signed_bins(size, offsets), size // 2 + 1
    # Each entry is the cosine of an angle that is later by some quarter turns.
    quarters = torch.arange(2, dtype=offsets.dtype, device=offsets.device) * (math.pi / 2)
    layouts = [
        (torch.arange(2 * size, device=bins.device) % size, -quarters.repeat_interleave(size)),
        (
            torch.arange(4 * columns, device=bins.device) // 2 % columns,
            (quarters[:, None] - quarters.repeat(columns)).flatten(),
        ),
    ]
    matrices = []
    for axis, (index, phases) in enumerate(layouts):
        angles, own = offsets[..., axis, None] * (2 * math.pi / size), bins[index]
        entries = torch.addcmul(phases, angles, own).cos_()
        if aliased is not None:
            alias = torch.addcmul(phases, angles, own - size * own.sign()).cos_()
            entries = torch.lerp(entries, alias, aliased[..., axis, index])
        matrices.append(entries.unflatten(-1, (2, -1)))
    return matrices[0].mT, matrices[1]


def _ramp_product(down: Tensor, across: Tensor) -> Tensor:
    return torch.view_as_complex((down @ across).unflatten(-1, (-1, 2)))
