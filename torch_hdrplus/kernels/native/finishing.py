"""The finishing of a whole picture in C++. Twin: finishing/stage_order.py"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.geometry import ORIENTATIONS, Box
from torch_hdrplus.core.mosaic import BAYER_PATTERNS
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.native import library


class Sources(NamedTuple):
    """The first three have the picture's batch dimensions, and the others serve every item."""

    planes: Tensor
    shading: Tensor | None
    maps: Tensor | None
    guide_filters: Tensor | None
    follower_filters: Tensor | None
    dither: Tensor


class Numbers(NamedTuple):
    """Each is one number, or `(..., K, 1, 1)`. At 0, a stage without a switch does nothing."""

    shot: Tensor
    read: Tensor
    gains: Tensor
    matrix: Tensor
    short_gain: Tensor
    long_gain: Tensor
    haze: Tensor
    floor: Tensor
    black: Tensor
    hot_threshold: Tensor
    hot_spread: Tensor
    selectivity: Tensor
    chroma_strength: Tensor
    texture: Tensor
    contrast: Tensor
    fringe_contrast: Tensor
    sharpen_amounts: Tensor
    sharpen_threshold: Tensor
    sharpen_limit: Tensor
    sky_shift: Tensor
    sky: Tensor
    foliage: Tensor


class Layout(NamedTuple):
    """The planes and red's site in them; the size of a cell of the maps, and their first pixel."""

    plane_count: int
    scale: int
    red_row: int
    red_column: int
    cell_rows: int
    cell_columns: int
    maps_top: int
    maps_left: int


class Switches(NamedTuple):
    compress: int
    gain: int
    hot_pixels: int
    highlights: int
    demosaic: int
    chroma_denoise: int
    dehaze: int
    srgb: int
    fringes: int
    sharpen: int
    hue: int


class Placement(NamedTuple):
    area: Box
    origin: int
    row_step: int
    column_step: int


class Buffers(NamedTuple):
    planes: tuple[Tensor | None, Box]
    shading: tuple[Tensor | None, Box]
    maps: tuple[Tensor | None, Box]
    guide_filters: Tensor | None
    follower_filters: Tensor | None
    dither: Tensor
    numbers: Tensor
    picture: Tensor


def limit(metadata: Metadata, whole: bool) -> str | None:
    """Why the kernel cannot finish this, if it cannot."""
    if metadata.colours != "RGB" or not (metadata.pattern in BAYER_PATTERNS or metadata.scale):
        return "it finishes only Bayer planes, and the RGB planes of `super_resolve`"
    return None if whole else "it finishes only whole pictures, not parts"


def finish(
    sources: Sources,
    numbers: Numbers,
    layout: Layout,
    switches: Switches,
    area: Box,
    orientation: int,
) -> Tensor:
    """The upright picture of `area`."""
    batch = sources.planes.shape[:-3]
    columns = [(x.view(1, 1, 1) if x.ndim == 0 else x).expand(*batch, -1, 1, 1) for x in numbers]
    return torch.ops.torch_hdrplus.finish(
        list(sources), list(area), orientation, torch.cat(columns, -3), list(layout), list(switches)
    )


def _allocate(
    tensors: Sequence[Tensor], area: list[int], orientation: int, *others: object
) -> Tensor:
    planes, (_, transposed) = tensors[0], ORIENTATIONS[orientation]
    return planes.new_empty(*planes.shape[:-3], 3, *(area[:1:-1] if transposed else area[2:]))


def _run(
    tensors: Sequence[Tensor],
    area: list[int],
    orientation: int,
    numbers: Tensor,
    layout: list[int],
    switches: list[int],
) -> Tensor:
    sources, pictures = Sources(*tensors), _allocate(tensors, area, orientation)
    placement = _placement(Box(*area), orientation)
    for item in product(*map(range, pictures.shape[:-3])):
        buffers = Buffers(
            planes=_grid(sources.planes, item),
            shading=_grid(sources.shading, item),
            maps=_grid(sources.maps, item),
            guide_filters=sources.guide_filters,
            follower_filters=sources.follower_filters,
            dither=sources.dither,
            numbers=numbers[item],
            picture=pictures[item],
        )
        library.call("finish_picture", buffers, placement, Layout(*layout), Switches(*switches))
    return pictures


def _grid(images: Tensor | None, item: tuple[int, ...]) -> tuple[Tensor | None, Box]:
    if images is None:
        return None, Box(0, 0, 0, 0)
    return images[item], Box(0, 0, *images.shape[-2:])


def _placement(area: Box, orientation: int) -> Placement:
    flips, transposed = ORIENTATIONS[orientation]
    down, across = (1, area.rows) if transposed else (area.columns, 1)
    top, left = area.top, area.left
    if -2 in flips:
        down, top = -down, top + area.rows - 1
    if -1 in flips:
        across, left = -across, left + area.columns - 1
    return Placement(area, origin=-top * down - left * across, row_step=down, column_step=across)


define_op(
    "finish(Tensor?[] sources, int[] area, int orientation, Tensor numbers, int[] layout, "
    "int[] switches) -> Tensor",
    _run,
    _allocate,
)
