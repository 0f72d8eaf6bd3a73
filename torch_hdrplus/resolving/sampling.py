"""A, the linear map from a picture to a frame's raw samples, and its transpose.

Within a block a frame has one motion, so A is a matrix for the rows times one for the columns.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.mosaic import Pattern
from torch_hdrplus.resolving import BLOCK

LANCZOS_RADIUS = 3


class Layout(NamedTuple):
    """Where the planes of a frame sample the picture.

    Attributes:
        pattern: Bayer's, or None if each plane has every pixel of the sensor.
        scale: Pixels of the picture to one of the sensor.
        sites: For each plane, its row and column within the period.
        colours: For each plane, its channel of the picture.
    """

    pattern: Pattern | None
    scale: int
    sites: tuple[tuple[int, int], ...]
    colours: tuple[int, ...]

    @property
    def period(self) -> int:
        """Pixels of the sensor from one sample of a plane to the next."""
        return 1 if self.pattern is None else 2

    @property
    def stride(self) -> int:
        """Pixels of the picture from one sample of a plane to the next."""
        return self.period * self.scale

    @property
    def margin(self) -> int:
        """Pixels of the picture beyond a block that its samples see."""
        return LANCZOS_RADIUS - 1 + self.stride // 2


class Sampler(NamedTuple):
    """A for every block, frame and plane, as two `(B, y, x, N, P, n, m)` matrices.

    m is the side of a block in the picture, with its margins.
    """

    rows: Tensor
    columns: Tensor
    layout: Layout

    def sample(self, picture: Tensor) -> Tensor:
        """A x: the samples that the frames would hold, if this were the scene."""
        side, margin = BLOCK * self.layout.stride, self.layout.margin
        planes = torch.stack([picture[:, colour] for colour in self.layout.colours], 1)
        padded = F.pad(planes, [margin] * 4)
        patches = padded.unfold(2, side + 2 * margin, side).unfold(3, side + 2 * margin, side)
        return torch.einsum("byxzpim,bpyxmk->byxzpik", self.rows, patches) @ self.columns.mT

    def spread(self, samples: Tensor) -> Tensor:
        """Aᵀ y: each sample's value, given back to the pixels that it sees."""
        side, margin = BLOCK * self.layout.stride, self.layout.margin
        patches = torch.einsum("byxzpim,byxzpik->bpmkyx", self.rows, samples @ self.columns)
        size = side * samples.shape[1], side * samples.shape[2]
        patches = patches.flatten(-2).flatten(1, 3)
        planes = F.fold(patches, size, side + 2 * margin, padding=margin, stride=side)
        channels = [torch.zeros_like(planes[:, 0])] * (max(self.layout.colours) + 1)
        for plane, colour in zip(planes.unbind(1), self.layout.colours, strict=True):
            channels[colour] = channels[colour] + plane
        return torch.stack(channels, 1)

    def bound(self, weights: Tensor) -> Tensor:
        """A diagonal that is at least Aᵀ diag(weights) A (De Pierro 1995), as a picture."""
        rows, columns = (a.abs() * a.abs().sum(-1, keepdim=True) for a in (self.rows, self.columns))
        return Sampler(rows, columns, self.layout).spread(weights)


def sampler_for(fractions: Tensor, layout: Layout) -> Sampler:
    """A, for the `(B, y, x, N, 2)` motion that is left once the samples are cut."""
    return _sampler(_taps(fractions, layout), layout)


def slopes_for(fractions: Tensor, layout: Layout) -> tuple[Sampler, Sampler]:
    """The derivatives of A by the motion down and across, as differences over one sensor pixel."""
    step = 0.5 / layout.period
    taps = _taps(fractions, layout)
    slopes = (_taps(fractions + step, layout) - _taps(fractions - step, layout)) / (2 * step)
    plain, derived = _sampler(taps, layout), _sampler(slopes, layout)
    return plain._replace(rows=derived.rows), plain._replace(columns=derived.columns)


def _taps(fractions: Tensor, layout: Layout) -> Tensor:
    """`(..., T)` weights of the picture's pixels in one sensor pixel that has moved.

    A sensor pixel is the mean of `scale` points, each interpolated by Lanczos' kernel.
    """
    pixels = torch.arange(
        -layout.margin, layout.scale + layout.margin, dtype=fractions.dtype, device=fractions.device
    )
    points = pixels[layout.margin : -layout.margin, None]
    distances = pixels - points + layout.stride * fractions[..., None, None]
    lanczos = distances.sinc() * (distances / LANCZOS_RADIUS).sinc()
    taps = (lanczos * (distances.abs() < LANCZOS_RADIUS)).sum(-2)
    return taps / taps.sum(-1, keepdim=True)


def _sampler(taps: Tensor, layout: Layout) -> Sampler:
    """The matrices that hold `(..., 2, T)` taps, moved along by a stride in each row."""
    side = BLOCK * layout.stride

    def matrix(axis: int, site: int) -> Tensor:
        starts = [layout.scale * site + layout.stride * row for row in range(BLOCK)]
        gaps = [(start, side - layout.scale - start) for start in starts]
        return torch.stack([F.pad(taps[..., axis, :], gap) for gap in gaps], -2)

    rows, columns = (
        torch.stack([matrix(axis, site[axis]) for site in layout.sites], -3) for axis in (0, 1)
    )
    return Sampler(rows, columns, layout)
