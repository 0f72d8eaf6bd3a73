"""Colour-filter mosaics: their patterns, and their split into one plane for each site of a period.

Moving planes by whole pixels moves the mosaic by whole periods, so colours never mix. torch is
imported late, so that the command can check `--pattern` and print its help without waiting for it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from torch_hdrplus.core.errors import ArgumentError

if TYPE_CHECKING:
    from torch import Tensor

Pattern = tuple[str, ...]

RGGB: Pattern = ("RG", "GB")
BAYER_PATTERNS: tuple[Pattern, ...] = (RGGB, ("GR", "BG"), ("GB", "RG"), ("BG", "GR"))
_BAYER_NAMES = {"".join(pattern): pattern for pattern in BAYER_PATTERNS}

# In quad Bayer each colour covers 2 x 2 sites. A crop may begin at any of the sixteen.
_QUAD = ("RRGG", "RRGG", "GGBB", "GGBB")
QUAD_BAYER_PATTERNS: tuple[Pattern, ...] = tuple(
    tuple(row[left:] + row[:left] for row in _QUAD[top:] + _QUAD[:top])
    for top in range(4)
    for left in range(4)
)
NAMED_PATTERNS = f"{', '.join(_BAYER_NAMES)}, or quad Bayer row by row, such as {''.join(_QUAD)}"
# What a user gives as the pattern of a sensor with no colour filter. `Metadata` then has None.
MONOCHROME: Pattern = ("MONO",)
FILE_PATTERNS = f"MONO, {NAMED_PATTERNS}"


def file_pattern_named(name: str) -> Pattern | None:
    """`pattern_named`, or `MONOCHROME`."""
    return MONOCHROME if name.strip().upper() == "MONO" else pattern_named(name)


def pattern_named(name: str) -> Pattern | None:
    """The rows of a Bayer or quad Bayer pattern, from its letters. Rows may be set apart."""
    letters = re.sub(r"[\s/,-]", "", name).upper()
    patterns = BAYER_PATTERNS + QUAD_BAYER_PATTERNS
    return next((each for each in patterns if "".join(each) == letters), None)


def plane_sites(pattern: Pattern) -> list[tuple[int, int]]:
    """Row and column in the period of each plane: R, Gr, Gb, B for Bayer, else row by row."""
    if pattern in BAYER_PATTERNS:
        row, column = divmod("".join(pattern).index("R"), 2)
        return [(row, column), (row, 1 - column), (1 - row, column), (1 - row, 1 - column)]
    return [(row, column) for row in range(len(pattern)) for column in range(len(pattern[0]))]


def plane_colours(pattern: Pattern) -> str:
    """The colour of each plane, one letter each."""
    return "".join(pattern[row][column] for row, column in plane_sites(pattern))


def split_planes(mosaic: Tensor, pattern: Pattern) -> Tensor:
    """`(..., rows, columns)` to `(..., C, H, W)`. A cut last period repeats the one before."""
    import torch

    period_rows, period_columns = period_of(pattern)
    for dim, period in ((-2, period_rows), (-1, period_columns)):
        missing = -mosaic.shape[dim] % period
        if missing:
            filler = mosaic.narrow(dim, mosaic.shape[dim] - period, missing)
            mosaic = torch.cat([mosaic, filler], dim)
    planes = [mosaic[..., y::period_rows, x::period_columns] for y, x in plane_sites(pattern)]
    return torch.stack(planes, -3)


def join_planes(planes: Tensor, pattern: Pattern, size: tuple[int, int] | None = None) -> Tensor:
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


def pack(mosaic: Tensor, pattern: str | Sequence[str]) -> Tensor:
    """Split a Bayer mosaic into four planes of half its size, in the order R, Gr, Gb, B.

    Gr is the green in red's rows. Values and type are kept, so raw levels still have to be scaled
    to black at 0 and white at 1 before a merge.

    Args:
        mosaic: `(..., rows, columns)`, with no dimension for channels. Both sizes must be even.
        pattern: The top left 2 x 2 pixels, row by row: "RGGB", "GRBG", "GBRG" or "BGGR". A
            `Metadata.pattern` works too. If that is not Bayer, each pixel of its period gives one
            plane, row by row, and the mosaic must hold whole periods.

    Returns:
        `(..., 4, rows / 2, columns / 2)`.

    Examples:
        >>> import torch
        >>> pack(torch.tensor([[1, 2], [3, 4]]), "GRBG").flatten()
        tensor([2, 1, 4, 3])
    """
    rows = _checked_pattern(pattern)
    _check_tensor("mosaic", mosaic)
    if mosaic.dim() < 2:
        raise ArgumentError(f"mosaic must be (..., rows, columns), not {tuple(mosaic.shape)}")
    (height, width), (down, across) = mosaic.shape[-2:], period_of(rows)
    if height % down or width % across:
        raise ArgumentError(
            f"mosaic must be (..., rows, columns) in whole periods of {down}x{across}, not "
            f"{tuple(mosaic.shape)}; crop or pad it at the bottom and the right, which keeps the "
            f"pattern: `mosaic[..., :{height - height % down}, :{width - width % across}]`"
        )
    return split_planes(mosaic, rows)


def unpack(planes: Tensor, pattern: str | Sequence[str]) -> Tensor:
    """Interleave planes into a mosaic: the inverse of `pack`.

    Args:
        planes: `(..., 4, H, W)`, in the order R, Gr, Gb, B.
        pattern: As for `pack`.

    Returns:
        `(..., 2 H, 2 W)`.

    Examples:
        >>> import torch
        >>> mosaic = torch.rand(8, 32, 48)
        >>> torch.equal(unpack(pack(mosaic, "GRBG"), "GRBG"), mosaic)
        True
    """
    rows = _checked_pattern(pattern)
    _check_tensor("planes", planes)
    count = len("".join(rows))
    if planes.dim() < 3 or planes.shape[-3] != count:
        raise ArgumentError(
            f"planes must be (..., {count}, H, W) for the pattern {pattern!r}, "
            f"not {tuple(planes.shape)}"
        )
    return join_planes(planes, rows)


def _checked_pattern(pattern: object) -> Pattern:
    if isinstance(pattern, str) and pattern.upper() in _BAYER_NAMES:
        return _BAYER_NAMES[pattern.upper()]
    if isinstance(pattern, tuple | list) and all(isinstance(row, str) for row in pattern):
        rows = tuple(row.upper() for row in pattern)
        # One row or one column would be a Bayer name in another spelling, and be misread.
        if len(rows) > 1 and all(row.isalpha() and len(row) == len(rows[0]) > 1 for row in rows):
            return rows
    names = ", ".join(f'"{name}"' for name in _BAYER_NAMES)
    raise ArgumentError(
        f"pattern must name the top left 2x2 pixels, row by row ({names}), or be the rows of a "
        f'period, such as ("GR", "BG"); not {pattern!r}'
    )


def _check_tensor(name: str, value: object) -> None:
    import torch

    if not isinstance(value, torch.Tensor):
        raise ArgumentError(f"{name} must be a torch tensor, not {type(value).__name__}")


def bayer_pattern(pattern: object) -> Pattern:
    """The rows of a Bayer pattern, from its name or its rows. Any other pattern is an error."""
    rows = _checked_pattern(pattern)
    if rows not in BAYER_PATTERNS:
        raise ArgumentError(
            f"full colour needs a Bayer mosaic ({', '.join(_BAYER_NAMES)}), not {'/'.join(rows)}"
        )
    return rows
