"""A picture's neighbouring pixels. Beyond its border it is 0."""

import torch.nn.functional as F
from torch import Tensor


def neighbour(image: Tensor, down: int, across: int) -> Tensor:
    """At each pixel, the value that lies so many pixels `down` and `across` from it."""
    return F.pad(image, (-across, across, -down, down))


def local_mean(image: Tensor) -> Tensor:
    """The mean over 3 x 3 pixels."""
    rows = neighbour(image, -1, 0) + image + neighbour(image, 1, 0)
    return (neighbour(rows, 0, -1) + rows + neighbour(rows, 0, 1)) / 9
