"""Functions of frequency on the `(n, n/2 + 1)` bins of a tile's real DFT."""

import math

import torch
from torch import Tensor

from torch_hdrplus.core.custom_ops import hidden_with_gradients


def signed_bins(size: int, like: Tensor) -> Tensor:
    """The frequency of each of n bins: 0 up to n/2, then the negative ones."""
    index = torch.arange(size, dtype=like.dtype, device=like.device)
    return index - size * (index > size // 2)


def column_counts(size: int, like: Tensor) -> Tensor:
    """How many columns of the whole DFT each of the m stands for: 2, but 1 at either end."""
    index = torch.arange(size // 2 + 1, device=like.device)
    return 1 + (index % (size // 2) != 0).to(like.dtype)


def bin_radii(size: int, like: Tensor) -> Tensor:
    """|ω| of each bin, in bins."""
    bins = signed_bins(size, like)
    return (bins[:, None] ** 2 + bins[: size // 2 + 1] ** 2).sqrt()


def shaping_curve(slopes: Tensor, radii: Tensor, size: int) -> Tensor:
    """The piecewise-linear noise-shaping function (section 4.3) at `radii`.

    It is 0 at DC and has one equal segment per slope up to the highest bin of an n x n tile.
    Slopes of 1 give |ω|, the paper's.
    """
    segment = size / math.sqrt(2) / slopes.shape[0]
    starts = torch.arange(slopes.shape[0], dtype=radii.dtype, device=radii.device) * segment
    return ((radii[..., None] - starts).clamp(0, segment) * slopes).sum(-1)


def phase_ramps(offsets: Tensor, size: int, aliased: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The factors that turn the DFT of T(p) into that of T(p + offset), for `(..., 2)` offsets.

    An alias has its true frequency n bins away, and so turns by another angle. `aliased` gives
    its `(..., 2, n)` share of each bin, down and across, and the factor is the mean of both turns.

    Returns:
        Real `(..., n, 2)` and `(..., 2, 2m)` matrices, whose product holds each bin's real and
        imaginary part in turn. That is several times as fast as complex numbers that broadcast.
    """
    down, across = _ramps_in_one_op(size, offsets, *([] if aliased is None else [aliased]))
    return down, across


def _ramps(size: int, offsets: Tensor, aliased: Tensor | None = None) -> tuple[Tensor, Tensor]:
    bins, columns = signed_bins(size, offsets), size // 2 + 1
    angles = offsets[..., None] * (2 * math.pi / size)

    def matrices(frequencies: Tensor) -> tuple[Tensor, Tensor]:
        cos, sin = _unit_numbers(angles * frequencies)
        real, imag = cos[..., 1, :columns], sin[..., 1, :columns]
        rows = torch.stack([torch.stack([real, imag], -1), torch.stack([-imag, real], -1)], -3)
        return torch.stack([cos[..., 0, :], sin[..., 0, :]], -1), rows.flatten(-2)

    down, across = matrices(bins)
    if aliased is None:
        return down, across
    alias_down, alias_across = matrices(bins - size * bins.sign())
    shares = torch.stack([aliased, aliased], -1)
    down = torch.lerp(down, alias_down, shares[..., 0, :, :])
    shares = shares[..., 1, :columns, :].flatten(-2)
    return down, torch.lerp(across, alias_across, torch.stack([shares, shares], -2))


def _blank_ramps(size: int, offsets: Tensor, aliased: Tensor | None = None) -> list[Tensor]:
    each = offsets[..., 0] if aliased is None else offsets[..., 0] + aliased[..., 0, 0]
    return [each.new_empty(*each.shape, size, 2), each.new_empty(*each.shape, 2, size + 2)]


_ramps_in_one_op = hidden_with_gradients("phase_ramps", _ramps, _blank_ramps)


def straightened(tiles: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Unwindowed `(..., n, n)` tiles made ready to move by small offsets, and their ramps.

    A phase ramp shifts round a circle, so the jump between opposite edges would ring. The linear
    trend that makes the jump is first bent so that the ramp moves it along a straight line.
    """
    size = tiles.shape[-1]
    down, across = _bends(offsets, size).unbind(-2)
    tiles = torch.addcmul(tiles, tiles[..., -1:, :] - tiles[..., :1, :], down[..., :, None])
    tiles = torch.addcmul(tiles, tiles[..., -1:] - tiles[..., :1], across[..., None, :])
    # The Nyquist bin is its own alias, and so stays real.
    nyquist = (signed_bins(size, tiles) == size // 2).to(tiles.dtype) / 2
    return tiles, *phase_ramps(offsets, size, nyquist.expand(2, -1))


def _bends(offsets: Tensor, size: int) -> Tensor:
    """`(..., n)`: a line from 0 to 1 moved by an offset, and back round the circle, less itself."""
    pixels = torch.arange(size, dtype=offsets.dtype, device=offsets.device)
    steps = pixels[1 : size // 2 + 1] * (2 * math.pi / size)
    # As a Fourier series, the line is a constant less the sum of amplitude * sin(phase).
    amplitudes = column_counts(size, offsets)[1:] / (2 * (steps / 2).sin())
    cos, sin = (amplitudes[:, None] * x for x in _unit_numbers(steps[:, None] * (pixels + 0.5)))
    angles = offsets[..., None] * steps
    return ((1 - angles.cos()) @ sin + angles.sin() @ cos + offsets[..., None]) / (size - 1)


def _unit_numbers(angles: Tensor) -> tuple[Tensor, Tensor]:
    return angles.cos(), angles.sin()
