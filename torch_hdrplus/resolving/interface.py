"""From the inputs and the result of a merge to the whole full-colour picture."""

from collections.abc import Sequence
from numbers import Integral

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.mosaic import bayer_pattern, plane_sites
from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.core.uploads import send_together
from torch_hdrplus.finishing.full_colour import demosaic, grey_world_gains, of_colours
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.deep.merge import trained_share
from torch_hdrplus.merging.deep.polisher import Polisher
from torch_hdrplus.merging.exposures import CLIP_MARGIN
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.dispatch import solver_for
from torch_hdrplus.resolving.moire import aliased_blocks, without_aliased_motion
from torch_hdrplus.resolving.numbers import SOLVED_SCALES, ResolvingFactors
from torch_hdrplus.resolving.observations import Piece
from torch_hdrplus.resolving.sampling import Layout
from torch_hdrplus.resolving.schedule import solve_in_pieces, with_polish

SCALES = (1, 2, 3, 4)
# In the solver's units. No sample is taken to be more exact than its model of the sensor.
_LEAST_VARIANCE = 1e-6


def checked_layout(planes: int, pattern: str | Sequence[str] | None, scale: int) -> Layout:
    """How frames of this many planes sample a picture of this scale."""
    if isinstance(scale, bool) or not isinstance(scale, Integral) or scale not in SCALES:
        raise ArgumentError(f"scale must be 1, 2, 3 or 4, not {scale!r}")
    if planes in (1, 3):
        return Layout(None, int(scale), ((0, 0),) * planes, tuple(range(planes)))
    if planes != 4 or pattern is None:
        raise ArgumentError(
            f"full colour needs a Bayer mosaic, or RGB or grey frames; these have {planes} planes"
            + " and no pattern" * (planes == 4)
        )
    rows = bayer_pattern(pattern)
    return Layout(rows, int(scale), tuple(plane_sites(rows)), (0, 1, 1, 2))


def resolve(
    inputs: MergeInputs,
    merged: Tensor,
    layout: Layout,
    factors: ResolvingFactors | None,
    backend: str,
    polisher: Polisher | None = None,
) -> Tensor:
    """The `(B, C, rows, columns)` picture of calibrated inputs and their `(B, P, H, W)` merge."""
    if layout.stride == 1:
        return merged  # It has every colour at every pixel already.
    whole = whole_burst(inputs, merged, layout)
    table = (factors or ResolvingFactors()).table()[SOLVED_SCALES.index(whole.layout.scale)]
    table = send_together({"table": table}, merged)["table"].to(merged.dtype)
    solve = solver_for(whole, table, backend)
    if polisher is not None:
        share = trained_share(inputs.s.mean((1, 2, 3), keepdim=True))
        solve = with_polish(solve, polisher, share, backend)
    return solve_in_pieces(whole, solve, layout.scale)


def whole_burst(inputs: MergeInputs, merged: Tensor, layout: Layout) -> Piece:
    """All blocks as one piece, whose `start` and `unclipped` are not yet enlarged or padded."""
    batch, count, _, height, width = inputs.frames.shape
    merged = finite(merged)
    gains = grey_world_gains(merged)
    start = merged if layout.pattern is None else demosaic(merged, layout.pattern)
    motion = inputs.shifts.to(merged.dtype)
    if inputs.fractions is not None:
        motion = motion + inputs.fractions

    def at_blocks(tiles: Tensor) -> Tensor:
        """`(B, K, Ty, Tx, ...)` as `(B, y, x, K, ...)`: each block takes the nearest tile's."""
        for dim, blocks in enumerate(grid_shape(height, width, 2 * BLOCK), 2):
            centres = BLOCK * torch.arange(blocks, device=tiles.device)
            nearest = (centres + inputs.tile // 4) // (inputs.tile // 2)
            tiles = tiles.index_select(dim, nearest.clamp(max=tiles.shape[dim] - 1))
        return tiles.movedim(1, 3)

    motion = at_blocks(motion)
    doubt = motion.new_zeros(batch, 1, *motion.shape[1:3])
    if layout.pattern is not None and min(height, width) >= BLOCK:
        doubt = aliased_blocks(merged * gains, layout.pattern)
    exposures = merged.new_ones(batch, count, 3) if inputs.bracket is None else inputs.bracket
    return Piece(
        frames=inputs.frames,
        merged=merged,
        gains=gains[..., 0, 0],
        start=start * of_colours(gains),
        motion=without_aliased_motion(motion, doubt),
        doubt=doubt[:, 0],
        unclipped=_unclipped(merged, exposures[:, inputs.reference, 0]),
        shot=at_blocks(inputs.shot * gains),
        read=at_blocks(inputs.read * gains.square()) + _LEAST_VARIANCE,
        exposures=exposures,
        present=merged.new_ones(batch, count) if inputs.present is None else inputs.present,
        reference=inputs.reference,
        corner=(0, 0),
        layout=layout._replace(scale=min(layout.scale, SOLVED_SCALES[-1])),
    )


def _unclipped(merged: Tensor, white: Tensor) -> Tensor:
    """`(B, 1, H, W)`: 0 at and beside the samples that lie at white, and else 1.

    Clipping sharpens an edge differently in each frame. No picture explains that but a zipper.
    """
    distance = (merged.detach() / white[:, None, None, None] - 1).abs().amin(1, keepdim=True)
    return 1 - F.max_pool2d((distance < 1 - CLIP_MARGIN).to(merged.dtype), 3, 1, 1)
