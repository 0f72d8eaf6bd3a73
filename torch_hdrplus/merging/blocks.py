"""Rectangles of the tile grid, and their tiles in the layout that the equations take."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.blocking import batch_spans, spans
from torch_hdrplus.core.tiles import add_tiles, aligned_lines, cut_tiles, pixel_indices
from torch_hdrplus.kernels.arguments import MergeInputs


class Block(NamedTuple):
    """A rectangle of the grid in some bursts of the batch."""

    bursts: slice
    rows: slice
    columns: slice

    def of(self, term: Any) -> Any:
        """This block's part of a `(B, Ty, Tx, ...)` tensor, in which any size may be 1.

        A tensor of fewer than four dimensions is the same for every tile, and None stays None.
        """
        if term is None or term.dim() < 4:
            return term
        return term[
            tuple([part if term.shape[i] > 1 else slice(None) for i, part in enumerate(self)])
        ]

    def indices(self, inputs: MergeInputs) -> Tensor:
        """`(b, N, y, x, n, n)`: where the pixels of its aligned tiles lie in a flattened plane."""
        shape, device = inputs.frames.shape, inputs.frames.device
        rows = torch.arange(self.rows.start, self.rows.stop, device=device)[:, None]
        columns = torch.arange(self.columns.start, self.columns.stop, device=device)
        shifts = inputs.shifts[self.bursts, :, self.rows, self.columns]
        return pixel_indices(*aligned_lines(shifts, rows, columns, inputs.tile, shape), shape[-1])

    def cut(self, frames: Tensor, indices: Tensor) -> Tensor:
        """Its `(b, y, x, N, C, n, n)` tiles."""
        return cut_tiles(frames[self.bursts], indices).movedim(1, 3)

    def add(self, frames: Tensor, indices: Tensor, tiles: Tensor) -> None:
        """Add tiles to the places that `cut` takes them from."""
        add_tiles(frames[self.bursts], indices, tiles.movedim(3, 1))


def plan_blocks(inputs: MergeInputs, elements: int) -> list[Block]:
    """Blocks that cover the batch. The tiles of each hold about `elements` pixels."""
    batch, count, planes = inputs.frames.shape[:3]
    rows, columns = inputs.shifts.shape[2:4]
    tiles = elements // (count * planes * inputs.tile**2)
    return [
        Block(bursts, some_rows, some_columns)
        for bursts in batch_spans(batch, tiles // (rows * columns))
        for some_rows in spans(rows, tiles // columns)
        for some_columns in spans(columns, tiles)
    ]


def per_tile(values: Tensor) -> Tensor:
    """`(B, C, Ty, Tx)` values as `(B, Ty, Tx, 1, C, 1, 1)`, to broadcast against the tiles."""
    return values.movedim(1, -1)[..., None, :, None, None]


def split_frames(values: Tensor, reference: int) -> tuple[Tensor, Tensor]:
    """The reference's part of `(B, Ty, Tx, N, ...)` values, and that of the other frames.

    A lone frame is its own other frame, and gets no weight. So it needs no code of its own, and
    every parameter stays in the graph, as DistributedDataParallel requires.
    """
    count = values.shape[3]
    before, own, after = values.split([reference, 1, count - reference - 1], 3)
    return own, torch.cat([before, after], 3) if count > 1 else own
