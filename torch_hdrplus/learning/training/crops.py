"""Small bursts cut from an aligned one, which merge to the same pixels.

For the paper's merge they are exactly the same. The adaptive merge checks the noise model against
the frames that it is given, so its result on a crop differs a little.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_hdrplus.core.burst import Bracket
from torch_hdrplus.core.geometry import Bounds, cut
from torch_hdrplus.core.tiles import aligned_tiles, grid_shape, tile_starts
from torch_hdrplus.learning.example import Example
from torch_hdrplus.model import HDRPlus

# The side of a crop in tiles. The outermost tile on each side is only context.
_SIDE = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Crop:
    """The arguments of a merge, and the target of the part `scored` of its result.

    Attributes:
        variance: The mean noise variance there of a recorrupted reference, else 0.
        floor: The part of the mean squared error that is due to noise in the target.
        extras: What a particular loss needs besides.
    """

    frames: Tensor
    motion: Tensor
    noise: Tensor
    reference: int
    bracket: tuple[Tensor, ...] | None
    scored: Bounds
    target: Tensor
    white_level: float = 1.0
    saturation: float = 1.0
    variance: float = 0.0
    floor: float = 0.0
    extras: dict[str, Any] = field(default_factory=dict)

    def merged_by(self, model: HDRPlus) -> Tensor:
        """The scored part of the model's merge, on the model's device."""
        frames, bracket = self.frames.to(model.tau.device), self.bracket and Bracket(*self.bracket)
        merged = model(
            frames, self.noise, self.reference, motion=self.motion, bracket=bracket or None
        )
        return cut(merged, self.scored)


def choose_boxes(example: Example, tile: int, most: int, rng: np.random.Generator) -> list[Bounds]:
    """Up to `most` places to score, drawn from a grid over the part where the target is known."""
    size = example.burst.frames.shape[-2:]
    top, left, rows, columns = example.valid or (0, 0, *size)
    if rows * columns <= (_SIDE * tile) ** 2 or min(rows, columns) < 4 * tile:
        return [(top, left, rows, columns)]
    half, spans = tile // 2, []
    for start, length, extent in zip((top, left), (rows, columns), size, strict=True):
        first = math.ceil(max(start, tile) / half)
        last = min(start + length, extent - tile) // half
        side = min(2 * (_SIDE - 2), last - first)
        places = np.linspace(first, last - side, max(round((last - first) / side + 0.25), 1))
        spans.append([(half * round(place), half * side) for place in places])
    boxes = [(y, x, height, width) for (y, height), (x, width) in product(*spans)]
    return [boxes[index] for index in rng.permutation(len(boxes))[:most]]


def cut_crop(example: Example, motion: Tensor, tile: int, box: Bounds) -> Crop:
    """The crop that gives `box` of the merge of the whole burst under `motion`."""
    burst = example.burst
    assert example.target is not None
    if torch.equal(motion, motion.round()):
        motion = motion.long()  # spares the merge its phase ramps
    whole = Crop(
        frames=burst.frames,
        motion=motion,
        noise=burst.noise,
        reference=burst.reference,
        bracket=burst.bracket and tuple(burst.bracket),
        scored=box,
        target=cut(example.target, box).clone(),
        white_level=example.white_level,
        saturation=burst.metadata.saturation,
    )
    corner, extent = torch.tensor(box[:2]) - tile, torch.tensor(box[2:]) + 2 * tile
    size = torch.tensor(burst.frames.shape[-2:])
    on_grid = not any(number % (tile // 2) for number in box)
    if not on_grid or (corner < 0).any() or (corner + extent > size).any():
        return whole
    frames, motion = _gather(burst.frames, motion, tile, corner, extent)
    return replace(whole, frames=frames, motion=motion, scored=(tile, tile, *box[2:]))


def _gather(
    frames: Tensor, motion: Tensor, tile: int, corner: Tensor, extent: Tensor
) -> tuple[Tensor, Tensor]:
    """Windows of the frames that follow their median motion, and the motion left over.

    In flat or moving areas a tile can match far from its neighbours. Such strays are copied to a
    shelf below the window, and their motion points there. Leaving them out would hide from
    training the very mismatches that τ is there to reject.
    """
    (top, left), (rows, columns) = (corner // (tile // 2)).tolist(), extent.tolist()
    grid = grid_shape(rows, columns, tile)
    local = cut(motion.movedim(-1, 1), (top, left, *grid)).movedim(1, -1).clone()
    spare = torch.tensor(frames.shape[-2:]) - extent
    origins = (corner + local.flatten(1, 2).median(1).values.round().long()).clamp(0 * spare, spare)
    windows = [cut(f, (y, x, rows, columns)) for f, (y, x) in zip(frames, origins, strict=True)]
    local -= (origins - corner)[:, None, None]

    indices = torch.cartesian_prod(*map(torch.arange, grid)).view(*grid, 2)
    sources = tile_starts(indices, tile) + local.round().long()
    strays = ((sources < 0) | (sources + tile > extent)).any(-1)
    strays &= ((indices >= 2) & (indices < torch.tensor(grid) - 2)).all(-1)
    per_row = columns // tile
    shelf_rows = math.ceil(int(strays.sum((1, 2)).max()) / per_row)
    result = pad(torch.stack(windows), (0, 0, 0, shelf_rows * tile), mode="replicate")
    for frame, stray in enumerate(strays):
        ys, xs = stray.nonzero(as_tuple=True)
        one = slice(frame, frame + 1)
        tiles = aligned_tiles(frames[one], motion[one], tile, ys + top, xs + left)[0]
        slots = torch.arange(len(ys))
        places = torch.stack([rows + slots // per_row * tile, slots % per_row * tile], -1)
        for (y, x), content in zip(places.tolist(), tiles, strict=True):
            result[frame, :, y : y + tile, x : x + tile] = content
        local[frame, ys, xs] += places - sources[frame, ys, xs]
    return result, pad(local, (0, 0, 0, 0, 0, 2 * shelf_rows))
