"""A small copy of a whole picture, on which it is metered."""

from dataclasses import dataclass

from torch import Tensor
from torch.nn import functional

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.mosaic import period_of

_OVERVIEW_SIDE = 512


@dataclass(frozen=True, eq=False)
class Overview:
    """A small copy of a picture's planes, which lets a part be finished as in the whole.

    Attributes:
        planes: `(..., C, h, w)` means of blocks of the planes.
        block: Rows and columns of a block.
        size: Rows and columns of the whole planes.
    """

    planes: Tensor
    block: tuple[int, int]
    size: tuple[int, int]


def make_overview(planes: Tensor, metadata: Metadata) -> Overview:
    height, width = planes.shape[-2:]
    rows, columns = period_of(metadata.pattern)
    pixels = max(height * rows / _OVERVIEW_SIDE, width * columns / _OVERVIEW_SIDE, rows, columns)
    block = (min(round(pixels / rows), height), min(round(pixels / columns), width))
    small = functional.avg_pool2d(planes.reshape(-1, *planes.shape[-3:]), block, ceil_mode=True)
    return Overview(small.view(*planes.shape[:-2], *small.shape[-2:]), block, (height, width))
