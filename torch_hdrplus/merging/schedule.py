"""Runs a merge over the grid block by block, and blends the blocks into planes."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_hdrplus.core import blocking
from torch_hdrplus.core.blocking import block_elements, other_frames, spans
from torch_hdrplus.core.tiles import cut_tiles, overlap_add, tile_lines, tile_starts
from torch_hdrplus.kernels.arguments import MergeInputs


class Block(NamedTuple):
    """A rectangle of the grid in some bursts of the batch: b bursts, y by x tiles."""

    bursts: slice
    rows: slice
    columns: slice

    def of(self, per_tile: Tensor) -> Tensor:
        """This block's part of a `(B, any, Ty, Tx, ...)` tensor."""
        return per_tile[self.bursts, :, self.rows, self.columns]


class Cutter:
    """Cuts a block's aligned tiles out of a few frames at a time, so that they stay in cache.

    Attributes:
        reference: The reference, as a run of one frame.
        others: The runs that cover all other frames.
    """

    def __init__(self, inputs: MergeInputs, block: Block) -> None:
        self._frames, size = inputs.frames[block.bursts], inputs.tile
        _, count, planes, height, width = self._frames.shape
        rows, columns = (
            torch.arange(part.start, part.stop, part.step or 1, device=self._frames.device)
            for part in (block.rows, block.columns)
        )
        dy, dx = block.of(inputs.shifts).unbind(-1)
        self._rows = tile_lines(tile_starts(rows, size)[:, None], dy, size, height)
        self._columns = tile_lines(tile_starts(columns, size), dx, size, width)
        per_frame = dy[:, 0].numel() * planes * size**2
        self.reference = slice(inputs.reference, inputs.reference + 1)
        self.others = other_frames(count, inputs.reference, _elements(inputs) // per_frame)

    def tiles(self, run: slice) -> Tensor:
        """`(b, R, C, y, x, n, n)` for a run of R frames."""
        return cut_tiles(self._frames[:, run], self._rows[:, run], self._columns[:, run])


def _elements(inputs: MergeInputs) -> int:
    # Each cut's backward pass makes a gradient as large as the frames, so those want few cuts.
    few = torch.is_grad_enabled() and inputs.frames.requires_grad
    return blocking.LARGE_BLOCK if few else block_elements(inputs.frames)


def blend_blocks(inputs: MergeInputs, merge_block: Callable[[Block], Tensor]) -> Tensor:
    """Overlap-add the `(b, C, y, x, n, n)` windowed tiles that `merge_block` gives for each block.

    If it gives one plane more, that is their weight, and the sums are divided by its sum.

    Returns:
        `(B, C, H, W)`.
    """
    batch, count, planes, height, width = inputs.frames.shape
    rows, columns = inputs.shifts.shape[2:4]
    half = inputs.tile // 2
    stack = count * planes * inputs.tile**2
    tiles = min(_elements(inputs) * count, blocking.LARGE_BLOCK) // stack
    # What autograd would keep is some twenty times the input, so large inputs recompute it.
    recompute = torch.is_grad_enabled() and batch * rows * columns * stack > blocking.LARGE_BLOCK

    def run(block: Block) -> Tensor:
        if recompute:
            return checkpoint(merge_block, block, use_reentrant=False, preserve_rng_state=False)
        return merge_block(block)

    def normalised(sums: Tensor) -> Tensor:
        return sums if sums.shape[1] == planes else sums[:, :-1] / sums[:, -1:]

    merged = []
    for bursts in spans(batch, tiles // (rows * columns)):
        strips, unfinished = [], None
        for band in spans(rows, tiles // columns):
            blocks = [run(Block(bursts, band, part)) for part in spans(columns, tiles)]
            strip = overlap_add(torch.cat(blocks, -3) if len(blocks) > 1 else blocks[0])[
                ..., :width
            ]
            if unfinished is not None:
                strips.append(normalised(strip[..., :half, :] + unfinished))
            if strip.shape[-2] > 2 * half:
                strips.append(normalised(strip[..., half:-half, :]))
            unfinished = strip[..., -half:, :]
        merged.append(torch.cat(strips, -2)[..., :height, :])
    return torch.cat(merged) if len(merged) > 1 else merged[0].contiguous()
