"""What the adaptive merge does to a tile, as docs/adaptive.md writes it.

T_0 is the reference's spectrum, T_z another frame's and T their average. All are in colour
components and in units of the noise: the reference's noise has a power of 1 in every bin, or
of 1 on average if it is not white.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from torch_hdrplus.merging import BINS, FRAMES, PLANES
from torch_hdrplus.merging.adaptive.coefficients import Coefficients
from torch_hdrplus.merging.exposures import FrameTerms, FrameWeights, weigh_frames
from torch_hdrplus.merging.spectrum import (
    bin_radii,
    mean_3x3,
    mean_of_tile,
    phase_ramp,
    power,
)

# Far below any sensor's, and high enough that powers in units of the noise stay within float32.
MIN_VARIANCE = 1e-13
# In deviations of the noise. It tips a black tile's colour towards grey.
GREY_PRIOR = 0.1
# The deviation of a sharp star, in pixels of a plane.
POINT_WIDTH = 0.7
# The window fades noise and detail alike, but not the errors of the filters.
WINDOW_FLOOR = 0.05
# Below these log odds trust is nothing, and its square would be a denormal number.
_LOWEST_ODDS = -40


class Colours(NamedTuple):
    """What the reference's tile says about its planes.

    Attributes:
        mean: Of each plane, under the window.
        variance: Of each plane's noise at that level.
        unit: `(..., 1, 1, C)` deviation of each plane's noise in a bin.
        basis: Orthonormal `(..., 1, C, C)` rows, from planes in units of the noise to components.
    """

    mean: Tensor
    variance: Tensor
    unit: Tensor
    basis: Tensor


def sine_window(size: int, like: Tensor, fractions: Tensor | None = None) -> Tensor:
    """The root of the raised cosine. It is applied before the DFT and again after it.

    Moved by a frame's fractions of a pixel, it weighs the same piece of the scene in every frame.
    """
    dy, dx = (0, 0) if fractions is None else fractions.unbind(-1)
    centres = torch.arange(size, dtype=like.dtype, device=like.device) + 0.5
    down, across = centres[:, None] - dy, centres - dx
    return (math.pi / size * down).sin() * (math.pi / size * across).sin()


def grey_basis(planes: int, like: Tensor) -> Tensor:
    """Orthonormal `(C, C)` rows, the first constant: Hadamard's for four planes, else the DCT's."""
    index = torch.arange(planes, dtype=like.dtype, device=like.device)
    if planes == 4:
        row, column = index // 2, index % 2
        return 0.5 - (row[:, None] * row + column[:, None] * column) % 2
    rows = torch.cos(math.pi / planes * index[:, None] * (index + 0.5))
    return rows / rows.norm(dim=-1, keepdim=True)


def colour_basis(colour: Tensor) -> Tensor:
    """Orthonormal `(..., C, C)` rows, the first along each non-negative `(..., C)` colour.

    The detail in a tile mostly has the tile's own colour. So the first component, luma, takes
    nearly all of it. A Householder reflection turns the grey basis on to the colour.
    """
    grey, colour = grey_basis(colour.shape[-1], colour), colour + GREY_PRIOR
    normal = colour / colour.norm(dim=-1, keepdim=True) + grey[0]
    normal = (normal / normal.norm(dim=-1, keepdim=True))[..., None, :]
    return grey - 2 * (grey * normal).sum(-1, keepdim=True) * normal


def tile_colours(reference: Tensor, terms: FrameTerms) -> Colours:
    """The level, the noise and the colour components of the reference's tiles."""
    size = reference.shape[-1]
    weights = sine_window(size, reference).square()
    mean = (reference * weights).sum(BINS, keepdim=True) / weights.sum()
    level = mean.clamp(min=0)
    variance = (terms.shot * level + terms.read).clamp(min=MIN_VARIANCE)
    deviation = variance.sqrt().flatten(PLANES)
    unit = deviation[..., None, :] * (size / 2)  # The window's gain for noise is n/2.
    return Colours(mean, variance, unit, colour_basis(level.flatten(PLANES) / deviation))


def to_components(
    tiles: Tensor, colours: Colours, offsets: Tensor, fractions: Tensor | None = None
) -> Tensor:
    """The spectra of the windowed tiles, with the planes moved on to one grid and then mixed."""
    size = tiles.shape[-1]
    planes = rfft2((tiles - colours.mean) * sine_window(size, tiles, fractions))
    planes = planes * phase_ramp(size, -offsets)
    return mix(colours.basis / colours.unit, planes)


def from_components(T: Tensor, colours: Colours, offsets: Tensor) -> Tensor:
    """The inverse of `to_components`. The tiles that it gives are still under the window."""
    size = T.shape[-2]
    planes = mix((colours.basis * colours.unit).mT, T)
    planes = planes * phase_ramp(size, offsets)
    return irfft2(planes) + colours.mean * sine_window(size, colours.mean)


def aligned_components(
    others: Tensor,
    colours: Colours,
    terms: FrameTerms,
    offsets: Tensor,
    aliasing: Tensor | None = None,
) -> tuple[Tensor, FrameWeights]:
    """T_z, with each frame's fraction of a pixel undone, and one weight for all its components."""
    size = others.shape[-1]
    others, of_planes = weigh_frames(others, terms, colours.mean.clamp(min=0))
    variance = of_planes.variance.mean(PLANES, keepdim=True)
    frames = FrameWeights(variance, (of_planes.weight > 0).all(PLANES, keepdim=True) / variance)
    T_z = to_components(others, colours, offsets, terms.fractions)
    if terms.fractions is None:
        return T_z, frames
    if aliasing is None:
        return T_z * phase_ramp(size, terms.fractions), frames
    aliased = aliasing[..., :1, :].mT, aliasing[..., 1:, : size // 2 + 1]
    return T_z * phase_ramp(size, terms.fractions, aliased), frames


def trust(T_0: Tensor, T_z: Tensor, frames: FrameWeights, c: Coefficients) -> Tensor:
    """How far each bin of another frame is trusted, from 0 to 1.

        M     = 1 + mean over components of |Tz - T0|² / 2
        trust = sigmoid(bias - tile log M_tile - near log M_3x3 - blur)

    The 2 is the power of the difference where only noise differs. In a bracket it varies, and in
    finished pictures `c.tolerance` scales it in each bin. The bias already holds τ and the
    manual's terms for the numbers of frames and planes.
    """
    tile, near = c.trust_weights.unbind(-1)
    mismatch = power(T_z - T_0) if c.tolerance is None else power(T_z - T_0) / c.tolerance
    M = 1 + mismatch.mean(PLANES, keepdim=True) / (1 + frames.variance)
    odds = c.trust_bias - tile * mean_of_tile(M).log() - near * mean_3x3(M).log()
    odds = odds if c.blur is None else odds - c.blur
    return torch.sigmoid(odds.clamp(min=_LOWEST_ODDS))


def temporal_filter(
    T_0: Tensor, T_z: Tensor, frames: FrameWeights, c: Coefficients
) -> tuple[Tensor, Tensor, Tensor]:
    """The frames' average T, the noise V that is left in it, and each other frame's share.

    T = Σ trust Tz / Σ trust,   V = Σ trust² / (Σ trust)²,   where the reference's trust is 1
    """
    weights = trust(T_0, T_z, frames, c) * frames.weight
    total = 1 + weights.sum(FRAMES, keepdim=True)
    shares = weights / total
    T = T_0 * (1 / total) + (T_z * shares).sum(FRAMES, keepdim=True)
    V = (1 / total).square() + (shares.square() * frames.variance).sum(FRAMES, keepdim=True)
    return T, V, shares


def keep(detail: Tensor, V: Tensor, c: Coefficients) -> Tensor:
    """How much of each bin is kept, from 0 to 1. Luma always keeps a share, as grain.

        P    = 1 + |T - level|² / V
        keep = grain + (1 - grain) sigmoid(bias + own log P + near log P_3x3 + tile log P_tile)

    `detail` is T less the tile's level, and `c.droppable` is 1 - grain. In finished pictures
    `c.spectrum` scales V in each bin.
    """
    own, near, tile = c.keep_weights.unbind(-1)
    P = 1 + power(detail) / (V if c.spectrum is None else V * c.spectrum)
    odds = own * P.log() + near * mean_3x3(P).log() + tile * mean_of_tile(P).log()
    return 1 - c.droppable * (1 - torch.sigmoid(c.keep_bias + c.keep_offset + odds))


def point_spectrum(size: int, like: Tensor) -> Tensor:
    """The `(n, m)` spectrum of a point of light, scaled to 1 at DC."""
    return (-2 * (math.pi * POINT_WIDTH / size * bin_radii(size, like)).square()).exp()


def points(luma: Tensor, V: Tensor, c: Coefficients) -> Tensor:
    """For each pixel, from 0 to 1: whether it lies under a lone peak, such as a faint star.

    z = peak² / (window² (noise e^a + texture e^b)),   points = z² / (1 + z²)
    """
    assert c.points is not None
    size, (a, b) = luma.shape[-2], c.points.unbind(-1)
    peaks = irfft2(luma * point_spectrum(size, V)).square()
    noise, texture = mean_of_tile(V) / size**2, mean_of_tile(peaks)
    threshold = noise * (a - c.keep_offset).clamp(-18, 18).exp() + texture * b.exp()
    z = peaks / (threshold * (sine_window(size, V).square() + WINDOW_FLOOR))
    return 1 - 1 / (1 + z.square())


def spatial_filter(T: Tensor, V: Tensor, c: Coefficients) -> tuple[Tensor, Tensor]:
    """Shrinks the bins that are likely to hold only noise. Returns the spectra and `keep`."""
    # T's level differs a little from the reference's, and the window spreads that over some bins.
    window = sine_window(T.shape[-2], V)
    level = torch.view_as_real(T[..., :1, :1])[..., 0] * rfft2(window / window.sum())
    detail = T - level
    kept = keep(detail, V, c)
    filtered = level + detail * kept
    if c.points is None:
        return filtered, kept
    # A faint star spreads so thinly over the bins that each looks empty. Under peaks, luma gets
    # back what the filter took.
    luma, filtered_luma = detail.narrow(PLANES, 0, 1), filtered.narrow(PLANES, 0, 1)
    taken = irfft2(luma * (1 - kept[..., :1, :, :]))
    restored = filtered_luma + rfft2(taken * points(luma, V, c))
    return torch.cat([restored, filtered[..., 1:, :, :]], PLANES), kept


def mix(matrix: Tensor, spectra: Tensor) -> Tensor:
    """A real `(..., C, C)` matrix times the C planes or components of each bin."""
    parts = torch.view_as_real(spectra)
    return torch.view_as_complex((matrix @ parts.flatten(-3)).view(parts.shape))
