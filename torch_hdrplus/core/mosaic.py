"""A colour-filter mosaic as planes, one per site of its period, and back.

Moving planes by whole pixels moves the mosaic by whole periods, so colours never mix.
"""

import torch
from torch import Tensor

Pattern = tuple[str, ...]

RGGB: Pattern = ("RG", "GB")
BAYER_PATTERNS: tuple[Pattern, ...] = (RGGB, ("GR", "BG"), ("GB", "RG"), ("BG", "GR"))


def plane_sites(pattern: Pattern) -> list[tuple[int, int]]:
    """Row and column in the period of each plane: R, Gr, Gb, B for Bayer, else row by row."""
    if pattern in BAYER_PATTERNS:
        row, column = divmod("".join(pattern).index("R"), 2)
        return [(row, column), (row, 1 - column), (1 - row, column), (1 - row, 1 - column)]
    return [(row, column) for row in range(len(pattern)) for column in range(len(pattern[0]))]


def plane_colours(pattern: Pattern) -> str:
    """The colour of each plane, one letter each."""
    return "".join(pattern[row][column] for row, column in plane_sites(pattern))


def pack(mosaic: Tensor, pattern: Pattern) -> Tensor:
    """`(..., rows, columns)` to `(..., C, H, W)`. A cut last period repeats the one before."""
    period_rows, period_columns = period_of(pattern)
    for dim, period in ((-2, period_rows), (-1, period_columns)):
        missing = -mosaic.shape[dim] % period
        if missing:
            filler = mosaic.narrow(dim, mosaic.shape[dim] - period, missing)
            mosaic = torch.cat([mosaic, filler], dim)
    planes = [mosaic[..., y::period_rows, x::period_columns] for y, x in plane_sites(pattern)]
    return torch.stack(planes, -3)


def unpack(planes: Tensor, pattern: Pattern, size: tuple[int, int] | None = None) -> Tensor:
    """`(..., C, H, W)` to `(..., rows, columns)`, cut to `size` if that is given."""
    period_rows, period_columns = period_of(pattern)
    height, width = planes.shape[-2:]
    mosaic = planes.new_empty((*planes.shape[:-3], height * period_rows, width * period_columns))
    for plane, (y, x) in zip(planes.unbind(-3), plane_sites(pattern), strict=True):
        mosaic[..., y::period_rows, x::period_columns] = plane
    return mosaic if size is None else mosaic[..., : size[0], : size[1]]


def period_of(pattern: Pattern | None) -> tuple[int, int]:
    """Rows and columns of the sensor per pixel of a plane."""
    return (1, 1) if pattern is None else (len(pattern), len(pattern[0]))
