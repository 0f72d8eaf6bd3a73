"""What a picture is expected to look like, where the samples leave it open.

The prior is a Gaussian in the square roots of the picture, where an edge of one hue has about the
same height in every colour. Its variances follow the picture so far: wide across edges, narrow
along them, and narrower for chroma than for luma. Luma is the mean of the channels.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.resolving.neighbours import local_mean, neighbour
from torch_hdrplus.resolving.numbers import Numbers

# Each pixel is tied to its neighbour at each of these steps down and across.
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
# The share of the merge's noise at which contrast counts as half noise. It is not learned, since
# a loss would smooth all grain away.
GRAIN = 0.5
FLOOR = 0.05  # Towards black the root turns into a line. The picture's mean is about 1.


class Precision(NamedTuple):
    """The inverse of a variance that is one for luma and another for chroma, at each pixel."""

    luma: Tensor
    chroma: Tensor

    def __call__(self, image: Tensor) -> Tensor:
        luma, chroma = split_luma(image)
        return self.luma * luma + self.chroma * chroma


class Prior(NamedTuple):
    """A quadratic in u, the change to the roots of the picture.

    Attributes:
        ties: For each direction, the precision of the difference to the neighbour.
        anchor: The precision of luma's difference to the demosaicked merge.
        pull: The gradient at u = 0.
        contrast: The mean squared difference of luma between neighbours, around each pixel.
    """

    ties: list[Precision]
    anchor: Tensor
    pull: Tensor
    contrast: Tensor

    def gradient(self, change: Tensor) -> Tensor:
        forces = [tie(difference(change, d)) for tie, d in zip(self.ties, DIRECTIONS, strict=True)]
        return self.pull + self.anchor * luma_of(change) + _on_pixels(forces)

    def bound(self) -> Precision:
        """Precisions for each pixel alone that are at least its second derivative."""
        luma, chroma = self.anchor, torch.zeros_like(self.anchor)
        for tie, (down, across) in zip(self.ties, DIRECTIONS, strict=True):
            luma = luma + 2 * (tie.luma + neighbour(tie.luma, -down, -across))
            chroma = chroma + 2 * (tie.chroma + neighbour(tie.chroma, -down, -across))
        return Precision(luma, chroma)


def roots_of(picture: Tensor) -> tuple[Tensor, Tensor]:
    """z = √(x + FLOOR), which goes on straight below x = 0; and dx/dz."""
    slope = 2 * (picture.relu() + FLOOR).sqrt()
    return (picture + picture.relu() + 2 * FLOOR) / slope, slope


def make_prior(roots: Tensor, start: Tensor, noise: Tensor, doubt: Tensor, k: Numbers) -> Prior:
    """The prior around the picture so far.

    Args:
        roots: Of that picture.
        start: The roots of the demosaicked merge.
        noise: `(B, 1, rows, columns)` the variance of the merge's noise, in roots.
        doubt: The piece's, at each pixel.
    """
    steps = [split_luma(difference(roots, d)) for d in DIRECTIONS]
    luma_powers = [luma.square() for luma, _ in steps]
    chroma_powers = [chroma.square().mean(1, keepdim=True) for _, chroma in steps]
    nearby = [local_mean(power) for power in luma_powers]
    colourfulness = local_mean(torch.stack(chroma_powers).mean(0))
    # In a block of aliases, changing colour is moiré, behind which fine luma hides.
    hidden = k.hidden_luma * doubt * colourfulness
    contrast = torch.stack(nearby).mean(0) + hidden

    # Where noise outweighs detail, the merge's differences are expected, and so its grain stays.
    kept = Precision(GRAIN * noise / (GRAIN * noise + contrast), k.chroma_kept)

    ties, forces = [], []
    for index, direction in enumerate(DIRECTIONS):
        luma = k.luma_own * luma_powers[index] + k.luma_along * nearby[index]
        luma = luma + k.luma_along * hidden + k.luma_noise * noise
        chroma = k.chroma_own * chroma_powers[index] + k.chroma_along * nearby[index]
        chroma = chroma + k.chroma_nearby * colourfulness + k.chroma_noise * noise
        strength = _has_neighbour(noise, direction) * (k.diagonal if all(direction) else 1)
        ties.append(Precision(strength / luma, strength / chroma))
        forces.append(ties[-1](difference(roots, direction) - kept(difference(start, direction))))

    anchor = 1 / (k.anchor_contrast * contrast + k.anchor_noise * noise)
    return Prior(ties, anchor, anchor * luma_of(roots - start) + _on_pixels(forces), contrast)


def luma_of(image: Tensor) -> Tensor:
    return image.mean(1, keepdim=True)


def split_luma(image: Tensor) -> tuple[Tensor, Tensor]:
    luma = luma_of(image)
    return luma, image - luma


def difference(image: Tensor, direction: tuple[int, int]) -> Tensor:
    """Each pixel's neighbour less the pixel itself."""
    return neighbour(image, *direction) - image


def _on_pixels(forces: list[Tensor]) -> Tensor:
    """The transpose of `difference`, summed over the directions."""
    pairs = zip(forces, DIRECTIONS, strict=True)
    first, *others = (difference(force, (-down, -across)) for force, (down, across) in pairs)
    return sum(others, first)


def _has_neighbour(like: Tensor, direction: tuple[int, int]) -> Tensor:
    return neighbour(like.new_ones(like.shape[-2:]), *direction)
