"""What is left of the black level, once the reader has taken off the file's own."""

from torch import Tensor


def subtract_black(planes: Tensor, offset: Tensor | float) -> Tensor:
    """Move `offset` to 0 and keep 1 at 1. The file's own black level is gone already."""
    return (planes - offset).div_(1 - offset)
