"""Merges one part of a picture as the whole would have it, at the cost of only that part."""

import math

from torch import Tensor

from torch_hdrplus.core.burst import Burst
from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive.calibration import Calibration
from torch_hdrplus.merging.deep import CELL
from torch_hdrplus.merging.deep.merge import DEEP_REACH
from torch_hdrplus.merging.details import Details, make_details
from torch_hdrplus.model import HDRPlus
from torch_hdrplus.sensor.noise.model import pixel_noise


def merge_part(model: HDRPlus, burst: Burst, motion: Tensor, part: Box) -> Tensor:
    """`part` of the burst's merge."""
    whole, _ = _checked(model, burst, motion)
    box = _surroundings(model, whole, part)
    merged = model._merge(inputs_within(whole, box), _calibration(model, whole, box))
    return part.moved(-box.top, -box.left).of(merged.planes[0])


def details_of_part(model: HDRPlus, burst: Burst, motion: Tensor, part: Box) -> tuple[Details, Box]:
    """The details of a box that holds `part`, and that box. They are the whole's within `part`."""
    whole, order = _checked(model, burst, motion)
    box = _surroundings(model, whole, part)
    inputs = inputs_within(whole, box)
    merged = model._merge(inputs, _calibration(model, whole, box), details=True)
    return make_details(merged, inputs, order, pixel_noise(burst.noise, merged.planes[0])), box


def _checked(model: HDRPlus, burst: Burst, motion: Tensor) -> tuple[MergeInputs, FrameOrder]:
    given = burst.frames, burst.noise, burst.reference, motion, burst.bracket
    return model._check(*given, mask=None, tau=None, s=None)


def _calibration(model: HDRPlus, whole: MergeInputs, box: Box) -> Calibration | None:
    """That of the whole burst, for the tiles of `box`."""
    found = model._calibrate(whole)
    if found is None:
        return None
    correction = found.correction.expand(-1, -1, *whole.shot.shape[-2:])
    return found._replace(correction=_of_tiles(correction, box, whole.tile))


def _surroundings(model: HDRPlus, inputs: MergeInputs, part: Box) -> Box:
    """The pixels of any frame that bear on `part`, in whole steps of the tile grid."""
    # How far the merge looks beyond the tiles that cover a pixel.
    reach = 2 if model.network is None else DEEP_REACH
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
