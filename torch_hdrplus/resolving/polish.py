"""The last step of the full-colour merge with the preset `deep`: a network refines each piece.

Like the prior, it works on the square roots of the picture. It sees only fine detail, in units of
the local contrast, and changes only fine detail. So it moves no colour, and leaves flat parts flat.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.merging.deep.layers import enlarged, shrunk, smoothed, stacked
from torch_hdrplus.merging.deep.polisher import Polisher
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.observations import Piece
from torch_hdrplus.resolving.prior import roots_of
from torch_hdrplus.resolving.sampling import Layout
from torch_hdrplus.resolving.solve import noise_of_roots

# A power, as a share of the merge's noise.
_FLAT = 0.02


class Evidence(NamedTuple):
    """What the network sees of a picture, and the size of the change that it may make.

    Attributes:
        features: For each cell of 2 x 2 pixels of the sensor, mirrored so that a mosaic is RGGB.
        unit: `(B, 1, rows, columns)` of the network's result, in roots.
        slope: `(B, C, rows, columns)` of the picture over its roots.
    """

    features: Tensor
    unit: Tensor
    slope: Tensor


def evidence(piece: Piece, picture: Tensor) -> Evidence:
    """Of the picture that was solved for this piece."""
    layout, cell = piece.layout, 2 * piece.layout.scale
    roots, slope = roots_of(picture)
    count = piece.present.sum(1)[:, None, None, None]
    noise = shrunk(noise_of_roots(piece, picture, slope), cell) / count
    level = _coarse(roots, cell)
    detail = roots - enlarged(level, cell)
    contrast = _coarse(detail.square().mean(1, keepdim=True), cell)
    unit = (contrast + noise).sqrt()
    # Where the other frames added nothing, the picture is only demosaicked.
    added = shrunk(roots - roots_of(piece.start)[0], layout.scale)

    def cells(image: Tensor, side: int = 1) -> Tensor:
        return F.pixel_unshuffle(image.flip(_mirrored_axes(layout)), side)

    def in_colour(image: Tensor) -> Tensor:
        return image.expand(-1, 3, -1, -1)

    ones = torch.ones_like(unit)
    features = [
        cells(in_colour(detail), cell) / cells(unit),
        4 * cells(in_colour(added), 2) / cells(unit),
        cells(in_colour((level.relu() + 0.1).log())),
        cells((noise / unit.square() + 1e-4).log() / 2 + 1),
        cells(shrunk(piece.unclipped, 2 // layout.period) - 1),
        cells(F.interpolate(piece.doubt[:, None], scale_factor=BLOCK * layout.period // 2)),
        ones * (count.clamp(max=16).log() - 1.5),
        ones * (layout.pattern is None),
    ]
    free = unit * contrast / (contrast + _FLAT * noise)
    return Evidence(stacked(features), enlarged(free, cell), slope)


def polish(polisher: Polisher, seen: Evidence, layout: Layout) -> Tensor:
    """What to add to the picture."""
    change = seen.unit * polisher(seen.features, layout.scale).flip(_mirrored_axes(layout))
    if seen.slope.shape[1] == 1:
        change = change.mean(1, keepdim=True)
    cell = 2 * layout.scale
    return seen.slope * (change - enlarged(_coarse(change, cell), cell))


def _coarse(image: Tensor, cell: int) -> Tensor:
    """The mean around each cell."""
    return smoothed(smoothed(shrunk(image, cell)))


def _mirrored_axes(layout: Layout) -> list[int]:
    """Those that bring the red pixel to the top left."""
    return [axis for axis, site in enumerate(layout.sites[0], 2) if site]
