"""A sparse grid of tiles, on which the calibration measures a burst."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import aligned_lines, cut_tiles, pixel_indices
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.adaptive.coefficients import per_burst
from torch_hdrplus.merging.blocks import split_frames
from torch_hdrplus.merging.exposures import FrameTerms, FrameWeights, frame_terms

Components = tuple[Tensor, Tensor, FrameWeights]
# `components_at`, or a kernel with the same results.
Analyse = Callable[[MergeInputs, Tensor, Tensor, Tensor], Components]

_USUAL_COUNT = 8  # A shorter burst samples no more places than one of this length.


def sparse_grid(inputs: MergeInputs, tiles: int) -> tuple[Tensor, Tensor, Tensor]:
    """Places for about so many tiles in all frames. A padded burst gets those of its true length.

    Returns:
        The `(B, y)` rows, the `(B, x)` columns, and whether each place counts, as a block.
    """
    frames, count = inputs.frames, inputs.frames.shape[1]
    counts = frames.new_full((frames.shape[0],), count)
    counts = counts if inputs.present is None else inputs.present.sum(1)
    sides = (tiles // counts.clamp(min=_USUAL_COUNT)).sqrt().long().clamp(min=4)
    most = max(math.isqrt(tiles // max(count * (inputs.present is None), _USUAL_COUNT)), 4)
    rows, used_rows = _spread(inputs.shifts.shape[2], sides, most)
    columns, used_columns = _spread(inputs.shifts.shape[3], sides, most)
    used = used_rows[:, :, None] & used_columns[:, None, :]
    return rows, columns, used[..., None, None, None, None]


def components_at(
    inputs: MergeInputs, offsets: Tensor, rows: Tensor, columns: Tensor
) -> Components:
    """T_0, T_z and the frames' weights on a sparse grid, for planes with these `plane_offsets`."""
    reference, others, terms = tiles_at(inputs, rows[:, :, None], columns[:, None, :])
    colours = equations.tile_colours(reference, terms)
    offsets = per_burst(offsets[:, :, None, None])
    T_0 = equations.to_components(reference, colours, offsets)
    return T_0, *equations.aligned_components(others, colours, terms, offsets)


def tiles_at(
    inputs: MergeInputs, rows: Tensor, columns: Tensor
) -> tuple[Tensor, Tensor, FrameTerms]:
    """The tiles at `(B, y, x)` places of the grid, as a block."""
    frames = inputs.frames
    bursts = torch.arange(frames.shape[0], device=frames.device)[:, None, None]

    def sampled(term: Any) -> Any:
        return term if term is None or term.shape[1] == 1 else term[bursts, rows, columns]

    shifts = sampled(inputs.shifts.movedim(1, 3)).movedim(3, 1)
    lines = aligned_lines(shifts, rows[:, None], columns[:, None], inputs.tile, frames.shape)
    tiles = finite(cut_tiles(frames, pixel_indices(*lines, frames.shape[-1]))).movedim(1, 3)
    terms = FrameTerms(*[sampled(term) for term in frame_terms(inputs)])
    return *split_frames(tiles, inputs.reference), terms


def _spread(count: int, sides: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """At most `sides` evenly spread tiles that do not overlap, away from the mirrored border.

    Returns:
        `(B, K)` indices, and which of them count. K is the same for all bursts, `most` or fewer.
    """
    border = min(2, (count - 1) // 2)
    inner = count - 2 * border
    steps = ((inner + sides - 1) // sides).clamp(min=2)[:, None]
    places = steps * torch.arange(min(most, (inner + 1) // 2), device=sides.device)
    return border + places.clamp(max=inner - 1), places < inner
