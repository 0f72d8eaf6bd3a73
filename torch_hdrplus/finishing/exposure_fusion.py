"""Exposure fusion (Mertens, Kautz and Van Reeth 2009) of two grey exposures.

The pyramids have OpenCV's kernel, borders and depth, so that `cv2.MergeMertens` with only its
exposure weight gives the same picture.
"""

import torch
from torch import Tensor

_WELL_EXPOSED_SIGMA = 0.2


def long_weight(short: Tensor, long: Tensor, best: Tensor | float = 0.5) -> Tensor:
    """The long exposure's share, when each is weighted by a Gaussian of its distance to `best`."""
    return torch.sigmoid((short - long) * (short + long - 2 * best) / (2 * _WELL_EXPOSED_SIGMA**2))


def fuse_exposures(
    short: Tensor, long: Tensor, weight: Tensor | None = None, any_shape: bool = False
) -> Tensor:
    """Blend two gamma-encoded `(..., rows, columns)` exposures, band by band.

    `weight` is the long exposure's share, by default `long_weight`. The result can leave [0, 1].
    `any_shape` gives a strip more levels than OpenCV would, which keeps its tones in their order.
    """
    if weight is None:
        weight = long_weight(short, long)
    least, most = sorted(int(side) for side in short.shape[-2:])
    levels = (most if any_shape and most > 2 * least else least).bit_length() - 1
    # Two weights sum to 1, so one Laplacian pyramid, that of the difference, is enough.
    return short + _blend(long - short, weight, levels)


def _blend(image: Tensor, weight: Tensor, levels: int) -> Tensor:
    if levels == 0:
        return weight * image
    smaller = _halve(_halve(image, -2), -1)
    coarse = _blend(smaller, _halve(_halve(weight, -2), -1), levels - 1)
    rows, columns = image.shape[-2:]
    band = image - _double(_double(smaller, -1, columns), -2, rows)
    return torch.addcmul(_double(_double(coarse, -1, columns), -2, rows), weight, band)


def _halve(image: Tensor, dim: int) -> Tensor:
    """Blur with [1 4 6 4 1] / 16 along `dim`, and keep the even samples."""
    length = image.shape[dim]
    period = max(2 * length - 2, 1)
    mirrored = [min(i % period, -i % period) for i in (-2, -1, length, length + 1)]
    edges = [image.narrow(dim, i, 1) for i in mirrored]
    padded = torch.cat([*edges[:2], image, *edges[2:]], dim)
    a, b, c, d, e = padded.unfold(dim, 5, 2).unbind(-1)
    return (a + e).add(b + d, alpha=4).add(c, alpha=6) / 16


def _double(image: Tensor, dim: int, length: int) -> Tensor:
    """Interpolate along `dim` with the kernel of `_halve`, back to `length` samples."""
    count = image.shape[dim]
    first, last = image.narrow(dim, min(1, count - 1), 1), image.narrow(dim, count - 1, 1)
    padded = torch.cat([first, image, last], dim)
    before, after = padded.narrow(dim, 0, count), padded.narrow(dim, 2, count)
    even, odd = (before + after).add(image, alpha=6) / 8, (image + after) / 2
    return torch.stack([even, odd], dim).flatten(dim - 1, dim).narrow(dim, 0, length)
