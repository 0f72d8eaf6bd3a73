"""The pixels around chosen places, which are `(3, K)` planes, rows and columns."""

import torch
from torch import Tensor

from torch_hdrplus.core.mosaic import Pattern, period_of, plane_sites
from torch_hdrplus.core.tiles import mirror


def square(radius: int, like: Tensor) -> Tensor:
    """`(M, 2)` offsets, ring by ring from the centre outwards."""
    side = torch.arange(-radius, radius + 1, device=like.device)
    offsets = torch.cartesian_prod(side, side)
    return offsets[offsets.abs().amax(1).argsort(stable=True)]


def around(
    places: Tensor, offsets: Tensor, shape: torch.Size, pattern: Pattern | None = None
) -> Tensor:
    """`(K, M)` indices for `take`, of the pixels at `(M, 2)` offsets. The borders are mirrored.

    With a pattern the offsets are on the sensor, and lead to other planes; else within the plane.
    """
    (count, height, width), (down, across) = shape, period_of(pattern)
    sites = places.new_tensor(plane_sites(pattern) if pattern else [(0, 0)] * count)
    y, x = (sites[:, None] + offsets).unbind(-1)
    planes = torch.arange(count, device=places.device)[:, None].expand_as(y)
    if pattern:
        planes = (sites[:, 0] * across + sites[:, 1]).argsort()[y % down * across + x % across]
    y, x, own = y // down, x // across, places[0]
    steps = (planes * height + y) * width + x
    indices = steps[own] + (places[1] * width + places[2])[:, None]
    # Mirroring is slow, and few places need it.
    reach = int(offsets.abs().max())
    inside = (
        (places[1:] >= reach).all(0) & (places[1] < height - reach) & (places[2] < width - reach)
    )
    own, top, left = places[:, ~inside]
    rows, columns = mirror(top[:, None] + y[own], height), mirror(left[:, None] + x[own], width)
    indices[~inside] = (planes[own] * height + rows) * width + columns
    return indices


def cross(pattern: Pattern | None, like: Tensor) -> Tensor:
    """`(5, 2)` offsets in a plane: none, then to the four nearest pixels that do not touch it."""
    step = 1 if pattern else 2
    return torch.tensor([(0, 0), (-step, 0), (step, 0), (0, -step), (0, step)], device=like.device)


def middle_two(up: Tensor, down: Tensor, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """Of four values. They follow lines and edges, yet ignore a second faulty pixel."""
    first = torch.minimum(torch.maximum(up, down), torch.maximum(left, right))
    second = torch.maximum(torch.minimum(up, down), torch.minimum(left, right))
    return torch.minimum(first, second), torch.maximum(first, second)
