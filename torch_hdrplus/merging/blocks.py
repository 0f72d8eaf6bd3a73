"""The blocks that a merge works on, and the cutting of their tiles."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed, needs_gradient
from torch_hdrplus.core.blocking import batch_spans, joined, other_frames, spans
from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import add_tiles, aligned_lines, cut_tiles, pixel_indices
from torch_hdrplus.kernels.arguments import MergeInputs


class Block(NamedTuple):
    """A rectangle of the grid in some bursts of the batch."""

    bursts: slice
    rows: slice
    columns: slice

    def of(self, term: Tensor) -> Tensor:
        """This block's part of a `(B, Z, Ty, Tx, ...)` tensor, in which any size may be 1.

        A tensor with fewer dimensions is the same for every tile.
        """
        if term.dim() < 4:
            return term
        parts = self.bursts, slice(None), self.rows, self.columns
        return term[tuple(p if term.shape[i] > 1 else slice(None) for i, p in enumerate(parts))]

    def pixels(self, padded: Tensor, size: int) -> Tensor:
        """What its tiles cover of `(B, C, h, w)` planes that begin with the first tile."""
        rows, columns = (
            slice(part.start * size // 2, (part.stop + 1) * size // 2) for part in self[1:]
        )
        return padded[self.bursts, :, rows, columns]


def plan_blocks(inputs: MergeInputs, elements: int) -> list[list[list[Block]]]:
    """Blocks whose tiles hold about `elements` pixels, by bursts, then rows, then columns."""
    batch, count, planes = inputs.frames.shape[:3]
    rows, columns = inputs.shifts.shape[2:4]
    tiles = elements // (count * planes * inputs.tile**2)
    return [
        [
            [Block(bursts, band, part) for part in spans(columns, tiles)]
            for band in spans(rows, tiles // columns)
        ]
        for bursts in batch_spans(batch, tiles // (rows * columns))
    ]


def alternate_runs(count: int, reference: int) -> list[slice]:
    """The frames to merge into the reference.

    A lone frame gets itself, with no weight. So it needs no code of its own, and every parameter
    stays in the graph, as DistributedDataParallel requires.
    """
    return other_frames(count, reference, count) or [slice(0, 1)]


def alternates(per_frame: Tensor, reference: int) -> Tensor:
    """The part of a `(B, N, ...)` tensor that belongs to `alternate_runs`."""
    return joined([per_frame[:, run] for run in alternate_runs(per_frame.shape[1], reference)], 1)


class Cutter:
    """Cuts a block's aligned tiles out of the frames, with 0 for each NaN and infinity."""

    def __init__(self, inputs: MergeInputs, block: Block, frames: Tensor) -> None:
        self._block, self._frames = block, frames[block.bursts]
        rows, columns = (torch.arange(p.start, p.stop, device=frames.device) for p in block[1:])
        shifts = block.of(inputs.shifts)
        self._lines = aligned_lines(shifts, rows[:, None], columns, inputs.tile, frames.shape)
        self._own = slice(inputs.reference, inputs.reference + 1)
        self._others = alternate_runs(frames.shape[1], inputs.reference)

    def own(self) -> Tensor:
        """The tiles of the reference."""
        return self._cut(self._own)

    def others(self) -> Tensor:
        """The tiles of the other frames."""
        return joined([self._cut(run) for run in self._others], 1)

    def add(self, total: Tensor, own: Tensor, others: Tensor) -> None:
        """Add tiles to the places that they were cut from, in a tensor like the frames."""
        parts = own, *others.split([run.stop - run.start for run in self._others], 1)
        for run, tiles in zip([self._own, *self._others], parts, strict=True):
            add_tiles(total[self._block.bursts, run], self._indices(run), tiles)

    def _indices(self, run: slice) -> Tensor:
        rows, columns = self._lines
        return pixel_indices(rows[:, run], columns[:, run], self._frames.shape[-1])

    def _cut(self, run: slice) -> Tensor:
        frames = self._frames[:, run]
        if needs_gradient([frames]) or is_transformed([frames]):
            return cut_tiles(finite(frames), self._indices(run))
        # The tiles are more, but they need no copy of the frames.
        return cut_tiles(frames, self._indices(run)).nan_to_num_(0.0, 0.0, 0.0)
