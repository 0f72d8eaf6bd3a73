"""`pack` and `unpack` for callers: the pattern by its usual name, and every argument checked."""

from collections.abc import Sequence

from torch import Tensor

from torch_hdrplus.core import mosaic as mosaics
from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, Pattern, period_of

_BAYER_NAMES = {"".join(pattern): pattern for pattern in BAYER_PATTERNS}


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
    return mosaics.pack(mosaic, rows)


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
    return mosaics.unpack(planes, rows)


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
    if not isinstance(value, Tensor):
        raise ArgumentError(f"{name} must be a torch tensor, not {type(value).__name__}")
