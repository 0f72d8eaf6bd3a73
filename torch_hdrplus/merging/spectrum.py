"""Functions of the `(n, m)` bins that `torch.fft.rfft2` gives for a tile: powers, means, ramps."""

import math

import torch
from torch import Tensor

from torch_hdrplus.merging import BINS


def power(spectra: Tensor) -> Tensor:
    """|X|² of each bin."""
    real_squared, imaginary_squared = torch.view_as_real(spectra).square().unbind(-1)
    return real_squared + imaginary_squared


def frequencies(size: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """The `(n, 1)` frequency of each row of bins and the `(m,)` of each column, in bins.

    The rows run from 0 up to n/2, and then through the negative frequencies.
    """
    index = torch.arange(size, dtype=like.dtype, device=like.device)
    return (index - size * (index > size // 2))[:, None], index[: size // 2 + 1]


def bin_radii(size: int, like: Tensor) -> Tensor:
    """|ω| of each bin, in bins."""
    down, across = frequencies(size, like)
    return (down.square() + across.square()).sqrt()


def shaping_curve(slopes: Tensor, radii: Tensor, size: int) -> Tensor:
    """The piecewise-linear noise-shaping function (section 4.3) at `radii`.

    It is 0 at DC and has one equal segment per slope up to the highest bin of an n x n tile.
    Slopes of 1 give |ω|, the paper's.
    """
    segment = size / math.sqrt(2) / slopes.shape[0]
    starts = torch.arange(slopes.shape[0], dtype=radii.dtype, device=radii.device) * segment
    return ((radii[..., None] - starts).clamp(0.0, segment) * slopes).sum(-1)


def mean_3x3(values: Tensor) -> Tensor:
    """The mean over each bin and its neighbours. Rows wrap round, and the outer columns repeat."""
    rows = values.roll(1, -2) + values + values.roll(-1, -2)
    rows = torch.cat([rows[..., :1], rows, rows[..., -1:]], -1)
    return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9


def mean_of_tile(values: Tensor) -> Tensor:
    """The `(..., 1, 1)` mean over all bins, or all pixels, of each tile."""
    return values.mean(BINS, keepdim=True)


def mean_of_full_spectrum(values: Tensor) -> Tensor:
    """Like `mean_of_tile`, but with the mirror images that a real DFT leaves out."""
    return mean_of_tile(torch.cat([values, values[..., 1:-1]], -1))


def phase_ramp(size: int, d: Tensor, aliased: tuple[Tensor, Tensor] | None = None) -> Tensor:
    """exp(2πi ω · d / n), which turns the DFT of T(p) into that of T(p + d).

    Args:
        d: The `(..., 1, 1, 2)` shift (dy, dx) in pixels.
        aliased: The share of each row and of each column of bins that is an alias. The true
            frequency of an alias lies n bins away, so its phase turns by another angle.
    """

    def rotation(frequency: Tensor, shift: Tensor) -> Tensor:
        angle = 2 * math.pi / size * frequency * shift
        return torch.complex(angle.cos(), angle.sin())

    (down, across), (dy, dx) = frequencies(size, d), d.unbind(-1)
    if aliased is None:
        return rotation(down, dy) * rotation(across, dx)
    along_y, along_x = (
        (1 - share) * rotation(own, shift) + share * rotation(own - size * own.sign(), shift)
        for own, shift, share in zip((down, across), (dy, dx), aliased, strict=True)
    )
    return along_y * along_x


def shifted_dft(tiles: Tensor, d: Tensor) -> Tensor:
    """The spectra of unwindowed tiles that are moved by `(..., 1, 1, 2)` fractions of a pixel.

    A phase ramp shifts round a circle, so the jump between opposite edges of a tile would ring.
    The linear trend that makes the jump is first bent, so that the ramp moves it straight on.
    """
    size, (dy, dx) = tiles.shape[-1], d.unbind(-1)
    tiles = tiles + (tiles[..., -1:, :] - tiles[..., :1, :]) * _bend(dy, size).mT
    tiles = tiles + (tiles[..., -1:] - tiles[..., :1]) * _bend(dx, size)
    # The Nyquist bin is half its own alias, and so stays real.
    down, across = ((each == size // 2).to(dy.dtype) / 2 for each in frequencies(size, dy))
    return torch.fft.rfft2(tiles) * phase_ramp(size, d, (down, across))


def _bend(shift: Tensor, size: int) -> Tensor:
    """`(..., 1, n)`: how a line from 0 to 1 changes if moved straight on, then back circularly."""
    pixels = torch.arange(size, dtype=shift.dtype, device=shift.device)
    harmonics = pixels[1 : size // 2 + 1]
    steps = harmonics * (2 * math.pi / size)
    # As a Fourier series, the line is a constant less the sum of amplitude * sin(phase).
    amplitudes = torch.where(harmonics == size // 2, 0.5, 1) / (steps / 2).sin()
    phases, angles = steps[:, None] * (pixels + 0.5), shift * steps
    change = (amplitudes * (1 - angles.cos())) @ phases.sin()
    return (change + (amplitudes * angles.sin()) @ phases.cos() + shift) / (size - 1)
