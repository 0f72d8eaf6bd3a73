"""The inputs that are enough to merge one part of a picture as the whole would have it."""

import math

from torch import Tensor

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.deep import CELL


def surroundings(inputs: MergeInputs, part: Box, reach: int) -> Box:
    """The pixels of any frame that bear on `part`, in whole steps of the tile grid.

    Args:
        reach: How far the merge looks beyond the tiles that cover a pixel.
    """
    whole, step = Box(0, 0, *inputs.frames.shape[-2:]), math.lcm(inputs.tile // 2, CELL)

    def on_the_grid(box: Box) -> Box:
        return box.in_units(step, step).in_pixels(step, step).within(whole)

    tiles = on_the_grid(part.grown(inputs.tile + reach, inputs.tile + reach))
    shifts = _of_tiles(inputs.shifts.movedim(-1, 0), tiles, inputs.tile)
    return on_the_grid(tiles.grown(*shifts.abs().flatten(1).amax(1).tolist()))


def inputs_within(inputs: MergeInputs, box: Box) -> MergeInputs:
    """The inputs of a burst that is only `box`, which begins on the tile grid."""

    def motion(values: Tensor) -> Tensor:
        return _of_tiles(values.movedim(-1, 0), box, inputs.tile).movedim(0, -1).contiguous()

    shot, read, tau, s = (
        _of_tiles(values, box, inputs.tile)
        for values in (inputs.shot, inputs.read, inputs.tau, inputs.s)
    )
    return inputs._replace(
        frames=box.of(inputs.frames).contiguous(),
        shifts=motion(inputs.shifts),
        fractions=None if inputs.fractions is None else motion(inputs.fractions),
        shot=shot,
        read=read,
        tau=tau,
        s=s,
    )


def _of_tiles(values: Tensor, box: Box, tile: int) -> Tensor:
    half = tile // 2
    return Box(box.top // half, box.left // half, *grid_shape(*box[2:], tile)).of(values)
