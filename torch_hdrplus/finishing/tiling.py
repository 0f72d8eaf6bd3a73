"""A picture cut into tiles with mirrored margins, and put together again."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import spans
from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.geometry import ORIENTATIONS, Box, orient
from torch_hdrplus.core.mosaic import Pattern, period_of, plane_sites
from torch_hdrplus.core.tiles import mirror

# A CPU's tiles stay in its cache. A GPU's hold a phone's whole picture, so launches are few,
# unless there are gradients: the backward pass needs about a kilobyte for each pixel of a tile.
_CPU_TILE, _GPU_TILE, _TRACKED_GPU_TILE, _SMALLEST_TILE = 640, 4096, 1536, 256


def tile_side(planes: Tensor, tracked: bool) -> int:
    """The longest side of a tile of these planes, with gradients or without."""
    on_gpu = _TRACKED_GPU_TILE if tracked else _GPU_TILE
    side = _CPU_TILE if planes.device.type == "cpu" else on_gpu
    return max(int(side / math.sqrt(planes.shape[:-3].numel())), min(side, _SMALLEST_TILE))


def cut_mirrored(planes: Tensor, pattern: Pattern | None, box: Box) -> Tensor:
    """`box` of the planes. Beyond their border the mosaic is mirrored, each colour to its own."""
    sizes, period = planes.shape[-2:], period_of(pattern)
    starts, lengths = box[:2], box[2:]
    outside = []
    for axis in (0, 1):
        if 0 <= starts[axis] <= sizes[axis] - lengths[axis]:
            planes = planes.narrow(axis - 2, starts[axis], lengths[axis])
        else:
            outside.append(axis)
    if not outside:
        return planes
    sites = [(0, 0)] * planes.shape[-3] if pattern is None else plane_sites(pattern)
    parts = list(planes.unbind(-3))
    for axis in outside:
        step, size = period[axis], sizes[axis]
        positions = torch.arange(lengths[axis], device=planes.device) + starts[axis]
        for offset in range(step):
            mirrored = mirror(positions * step + offset, size * step)
            index = ((mirrored - offset + step // 2) // step).clamp(0, size - 1)
            for plane, site in enumerate(sites):
                if site[axis] == offset:
                    parts[plane] = parts[plane].index_select(axis - 2, index)
    return torch.stack(parts, -3)


def assemble(
    render: Callable[[Box], Tensor], area: Box, side: int, orientation: int, in_place: bool
) -> Tensor:
    """The upright picture of `area`, from `render` of tiles of at most `side` x `side`.

    Writing tiles `in_place` needs no memory beyond the result, but would make the backward pass
    copy the whole picture for each tile.
    """
    tiles = tiles_of(area, side)
    if len(tiles) == len(tiles[0]) == 1:
        return orient(render(area), orientation).contiguous()
    # Once glibc has freed a block this large, it keeps each tile's memory for the next one.
    # Otherwise it hands the pages back, and faulting them in again adds a third to the time.
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")
    if not in_place:
        strips = (torch.cat([render(tile) for tile in row], -1) for row in tiles)
        return orient(torch.cat(list(strips), -2), orientation).contiguous()

    flips, transposed = ORIENTATIONS[orientation]
    picture = None
    for tile in (tile for row in tiles for tile in row):
        part = orient(render(tile), orientation)
        top, left, rows, columns = tile.moved(-area.top, -area.left)
        top = area.rows - top - rows if -2 in flips else top
        left = area.columns - left - columns if -1 in flips else left
        if picture is None:
            size = (area.columns, area.rows) if transposed else (area.rows, area.columns)
            picture = part.new_empty((*part.shape[:-2], *size))
        place = Box(left, top, columns, rows) if transposed else Box(top, left, rows, columns)
        place.of(picture).copy_(part)
    assert picture is not None
    return picture


def tiles_of(area: Box, side: int) -> list[list[Box]]:
    """Rows of nearly equal tiles, of at most `side` x `side`, that cover `area`."""
    return [
        [
            Box(area.top + y.start, area.left + x.start, y.stop - y.start, x.stop - x.start)
            for x in spans(area.columns, side)
        ]
        for y in spans(area.rows, side)
    ]


def picture_area(size: tuple[int, int], metadata: Metadata) -> Box:
    """The pixels of the sensor that make the picture, for planes of `size`."""
    if metadata.crop is not None:
        return Box(*metadata.crop)
    if metadata.size is not None:
        return Box(0, 0, *metadata.size)
    return Box(0, 0, *size).in_pixels(*period_of(metadata.pattern))
