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
    # A full-colour merge gets the blocks of its mosaic, so that both are metered alike.
    mosaics = metadata.scale and metadata.colours == "RGB" and not metadata.developed
    unit = 2 * (metadata.scale or 1) if mosaics else 1
    pixels = max(height * rows, width * columns) / _OVERVIEW_SIDE
    pixels = max(pixels, rows, columns, unit)
    down, across = (unit * round(pixels / (unit * period)) for period in (rows, columns))
    block = (min(down, height), min(across, width))
    small = functional.avg_pool2d(planes.reshape(-1, *planes.shape[-3:]), block, ceil_mode=True)
    return Overview(small.view(*planes.shape[:-2], *small.shape[-2:]), block, (height, width))
