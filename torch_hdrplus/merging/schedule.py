"""Runs the merge of a tile over the grid, block by block, and adds up the tiles (section 4.4).

Autograd would keep some twenty times the input for the backward pass. So for a large input only the
input is kept, and the backward pass computes each block again.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_hdrplus.core import blocking
from torch_hdrplus.core.autograd import (
    is_transformed,
    needs_gradient,
    recorded_gradients,
)
from torch_hdrplus.core.precision import finite, without_autocast
from torch_hdrplus.core.tiles import overlap_add
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.blocks import Block, plan_blocks, split_frames

Results = tuple[Tensor, ...]
Terms = Sequence[Tensor | None]
_CPU_SCALE = 2


def merge_in_blocks(
    inputs: MergeInputs,
    merge_tiles: Callable[..., Results],
    groups: Sequence[tuple[Any, ...]],
    kernel: Callable[[], Results] | None = None,
) -> Results:
    """Call `merge_tiles(reference, others, *groups)` on the tiles of every block.

    Args:
        merge_tiles: Gives the windowed tiles of the result, and then any other values. Those have
            one number for each tile, or for each of its planes or frames.
        groups: Named tuples of all the other tensors that it needs. It gets `Block.of` each.
        kernel: Gives the same results with no gradient. It serves for a large input's forward pass.

    Returns:
        The `(B, C, H, W)` sum of the tiles, and then the other values as `(B, K, Ty, Tx)` maps.
    """
    job = _Job(inputs, merge_tiles, [type(group) for group in groups])
    terms = [term for group in groups for term in group]
    tensors = [inputs.frames, *[term for term in terms if term is not None]]
    if is_transformed(tensors):
        return _recorded(job, inputs.frames, *terms)
    if not needs_gradient(tensors):
        return _unrecorded(job, inputs.frames, *terms)
    if 4 * inputs.frames.numel() <= blocking.LARGE_BLOCK:  # Four tiles cover each pixel.
        return _recorded(job, inputs.frames, *terms)
    return _Recomputed.apply(job, kernel, inputs.frames, *terms)


class _Job(NamedTuple):
    inputs: MergeInputs
    merge_tiles: Callable[..., Results]
    group_types: list[Any]

    def merge(self, tiles: Tensor, terms: Iterable[Tensor | None]) -> Results:
        """The merge of one block's tiles, given its part of the terms."""
        parts = iter(terms)
        groups = [kind(*[next(parts) for _ in kind._fields]) for kind in self.group_types]
        with without_autocast(tiles):
            return self.merge_tiles(*split_frames(tiles, self.inputs.reference), *groups)


def _recorded(job: _Job, frames: Tensor, *terms: Tensor | None) -> Results:
    """The merge as plain ops, which autograd, a transform or a compiler may record."""
    frames = finite(frames)

    def merge_block(block: Block) -> Results:
        return job.merge(block.cut(frames, block.indices(job.inputs)), map(block.of, terms))

    if not torch.compiler.is_compiling():
        # The gradient of each block is as large as all the frames, so there are only a few.
        elements = max(blocking.block_elements(frames, _CPU_SCALE), frames.numel())
        return _assemble(job, plan_blocks(job.inputs, elements), merge_block, frames)
    # Each block is compiled anew, so there are few. Several are recomputed for the gradient.
    blocks = plan_blocks(job.inputs, 4 * blocking.LARGE_BLOCK)
    recomputed = partial(checkpoint, merge_block, use_reentrant=False, preserve_rng_state=False)
    return _assemble(job, blocks, recomputed if len(blocks) > 1 else merge_block, frames)


def _unrecorded(job: _Job, frames: Tensor, *terms: Tensor | None) -> Results:
    """The merge with no copy of the frames, in the blocks that suit their device."""

    def merge_block(block: Block) -> Results:
        tiles = finite(block.cut(frames, block.indices(job.inputs)))
        return job.merge(tiles, map(block.of, terms))

    return _assemble(job, _device_blocks(job), merge_block, frames)


def _device_blocks(job: _Job) -> list[Block]:
    return plan_blocks(job.inputs, blocking.block_elements(job.inputs.frames, _CPU_SCALE))


def _assemble(
    job: _Job, blocks: list[Block], merge_block: Callable[[Block], Results], frames: Tensor
) -> Results:
    batch, _, planes, height, width = frames.shape
    rows, columns = job.inputs.shifts.shape[2:4]
    half = job.inputs.tile // 2
    for index, block in enumerate(blocks):
        tiles, *values = merge_block(block)
        if index == 0:
            canvas = tiles.new_zeros(batch, planes, (rows + 1) * half, (columns + 1) * half)
            grids = [each.new_zeros(batch, rows, columns, *each.shape[3:]) for each in values]
        # A ring of empty tiles stands for the blocks around this one.
        tiles = F.pad(tiles.squeeze(3).movedim(3, 1), (0, 0, 0, 0, 1, 1, 1, 1))
        pixels = overlap_add(tiles)
        corner = canvas[block.bursts, :, block.rows.start * half :, block.columns.start * half :]
        corner[..., : pixels.shape[-2], : pixels.shape[-1]].add_(pixels)
        for grid, each in zip(grids, values, strict=True):
            block.of(grid).add_(each)
    merged = canvas[..., half : half + height, half : half + width].contiguous()
    return merged, *[grid.flatten(3).movedim(3, 1) for grid in grids]


class _Recomputed(torch.autograd.Function):
    """Keeps only its inputs. The backward pass adds up the gradients of the blocks."""

    @staticmethod
    def forward(
        context: Any, job: _Job, kernel: Callable[[], Results] | None, *tensors: Tensor
    ) -> Results:
        context.job = job
        context.save_for_backward(*tensors)
        return _unrecorded(job, *tensors) if kernel is None else kernel()

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        job, tensors = context.job, context.saved_tensors
        if torch.is_grad_enabled():
            return None, None, *recorded_gradients(partial(_recorded, job), tensors, outer)
        wanted = context.needs_input_grad[2:]
        totals = [x.new_zeros(x.shape) if w else None for x, w in zip(tensors, wanted, strict=True)]
        size, half = job.inputs.tile, job.inputs.tile // 2
        (rows, columns), (height, width) = job.inputs.shifts.shape[2:4], outer[0].shape[-2:]
        by_canvas = F.pad(outer[0], (half, columns * half - width, half, rows * half - height))
        by_tiles = by_canvas.unfold(2, size, half).unfold(3, size, half)
        by_results = [by.movedim(1, 3) for by in (by_tiles, *outer[1:])]
        for block in _device_blocks(job):
            _add_gradients(job, block, tensors, [block.of(by) for by in by_results], totals)
        if totals[0] is not None:
            for by_frame, frame in zip(totals[0].unbind(1), tensors[0].unbind(1), strict=True):
                by_frame.masked_fill_(finite(frame) != frame, 0)
        return None, None, *totals


def _add_gradients(
    job: _Job, block: Block, tensors: Results, by_results: list[Tensor], totals: Terms
) -> None:
    (frames, *terms), (by_frames, *by_terms) = tensors, totals
    indices = block.indices(job.inputs)
    tiles = finite(block.cut(frames, indices)).detach()
    tiles.requires_grad_(by_frames is not None)
    parts = [
        None if part is None else part.detach().requires_grad_(total is not None)
        for part, total in zip(map(block.of, terms), by_terms, strict=True)
    ]
    with torch.enable_grad():
        results = job.merge(tiles, parts)
    # Unlike `autograd.grad`, this also reaches any parameter that an edited equation brings in.
    pairs = [(x, by) for x, by in zip(results, by_results, strict=True) if x.requires_grad]
    torch.autograd.backward([x for x, _ in pairs], [by.reshape(x.shape) for x, by in pairs])
    if by_frames is not None and tiles.grad is not None:
        block.add(by_frames, indices, tiles.grad)
    for total, part in zip(by_terms, parts, strict=True):
        if part is not None and part.grad is not None:
            block.of(total).add_(part.grad)
