"""Runs a merge over the grid, and blends its tiles into planes (section 4.4).

A merge is a function of a block's tiles and of some terms. It runs in one of three ways:

- With no gradient, block by block into one canvas.
- With a gradient and a small input, or under a transform, as plain ops that autograd records.
- With a gradient and a large input, as the first. The backward pass then computes each block again,
  since what autograd would keep is some twenty times the input.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_hdrplus.core import blocking
from torch_hdrplus.core.autograd import (
    gradients,
    is_transformed,
    needs_gradient,
    recorded_gradients,
)
from torch_hdrplus.core.blocking import joined
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.core.tiles import overlap_add
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.merging.blocks import Block, Cutter, plan_blocks

Results = tuple[Tensor, ...]
Terms = Sequence[Tensor | None]

# Sizes of a block, in units of the usual one. On a GPU only memory sets a limit, and without a
# gradient for the frames the temporaries are most of it.
_GPU_FORWARD, _GPU_TO_FACTORS = 0.9, 0.7


def merge_in_blocks(
    inputs: MergeInputs,
    merge_tiles: Callable[..., Results],
    groups: Sequence[tuple[Any, ...]],
    cpu_scale: int,
    fused: Callable[[], Results] | None = None,
) -> Results:
    """Call `merge_tiles(own, others, *groups)` for every block.

    `own` holds the reference's tiles. `others()` cuts those of the other frames, so that no caller
    keeps them in memory once they have been transformed.

    Args:
        merge_tiles: Gives the windowed tiles of the result, then any other values for each tile.
        groups: Named tuples of all the other tensors that it needs a gradient for, or a part of.
            It gets `Block.of` each.
        cpu_scale: The size of a block on a CPU, over the usual one. Small blocks pay the fixed cost
            of each op too often, and the temporaries of large ones go back to the system each time.
        fused: A kernel with the same results and no gradient, if one can serve.

    Returns:
        The `(B, C, H, W)` sum of the tiles, then the other values for the whole grid.
    """

    def merge_block(own: Tensor, others: Any, *terms: Any) -> Results:
        parts = iter(terms)
        with without_autocast(own):
            return merge_tiles(own, others, *[type(g)(*[next(parts) for _ in g]) for g in groups])

    job = _Job(inputs, merge_block, cpu_scale)
    terms = [term for group in groups for term in group]
    tensors = [inputs.frames, *(term for term in terms if term is not None)]
    if is_transformed(tensors):
        return _record(job, inputs.frames, *terms)
    if not needs_gradient(tensors):
        return _paint(job, inputs.frames, terms)
    # Four tiles cover each pixel.
    if 4 * inputs.frames.numel() <= blocking.LARGE_BLOCK:
        return _record(job, inputs.frames, *terms)
    return _Recomputed.apply(job, fused, inputs.frames, *terms)


class _Job(NamedTuple):
    inputs: MergeInputs
    merge_block: Callable[..., Results]
    cpu_scale: int

    def blocks(self, backward: bool = False, to_frames: bool = False) -> list[Block]:
        frames = self.inputs.frames
        scale = 1.0 if to_frames else _GPU_TO_FACTORS if backward else _GPU_FORWARD
        if blocking.works_in_cache(frames):
            scale = self.cpu_scale
        plan = plan_blocks(self.inputs, int(scale * blocking.block_elements(frames)))
        return [block for bursts in plan for band in bursts for block in band]

    def run(self, block: Block, frames: Tensor, terms: Terms) -> Results:
        cutter = Cutter(self.inputs, block, frames)
        return self.merge_block(cutter.own(), cutter.others, *_parts(block, terms))


def _parts(block: Block, terms: Terms) -> list[Tensor | None]:
    return [None if term is None else block.of(term) for term in terms]


def _record(job: _Job, frames: Tensor, *terms: Tensor | None) -> Results:
    # Each block is compiled anew, so the compiler gets few.
    scale = 4 if torch.compiler.is_compiling() else 1
    plan = plan_blocks(job.inputs, scale * blocking.LARGE_BLOCK)
    run = job.run
    if torch.compiler.is_compiling() and len(plan[0]) > 1:
        run = partial(checkpoint, run, use_reentrant=False, preserve_rng_state=False)
    bursts = [
        _join([_join([run(block, frames, terms) for block in band], 3) for band in rows], 2)
        for rows in plan
    ]
    tiles, *values = _join(bursts, 0)
    return _cropped(overlap_add(tiles[:, 0].movedim(-3, 1)), frames), *values


def _join(results: list[Results], dim: int) -> Results:
    return tuple(joined(parts, dim) for parts in zip(*results, strict=True))


def _paint(job: _Job, frames: Tensor, terms: Terms) -> Results:
    batch, _, rows, columns = job.inputs.shifts.shape[:4]
    half = job.inputs.tile // 2
    canvas = frames.new_zeros(batch, frames.shape[2], (rows + 1) * half, (columns + 1) * half)
    grids: list[Tensor] = []
    for block in job.blocks():
        tiles, *values = job.run(block, frames, terms)
        covered = _as_tiles(block.pixels(canvas, 2 * half), half)
        # Whole tiles overlap, and so cannot be added to in one op. Their quarters can.
        for down in (slice(0, half), slice(half, None)):
            for across in (slice(0, half), slice(half, None)):
                covered[..., down, across].add_(tiles[..., down, across])
        grids = grids or [
            v.new_empty(batch, v.shape[1], rows, columns, *v.shape[4:]) for v in values
        ]
        for grid, value in zip(grids, values, strict=True):
            block.of(grid).copy_(value)
        del tiles
    return _cropped(canvas[..., half:, half:], frames), *grids


def _as_tiles(pixels: Tensor, half: int) -> Tensor:
    """A `(b, 1, y, x, C, n, n)` view of `(b, C, h, w)` pixels."""
    return pixels.unfold(2, 2 * half, half).unfold(3, 2 * half, half).movedim(1, -3)[:, None]


def _cropped(planes: Tensor, frames: Tensor) -> Tensor:
    return planes[..., : frames.shape[-2], : frames.shape[-1]].contiguous()


class _Recomputed(torch.autograd.Function):
    """Keeps only its inputs, and adds each block's gradients to one tensor for each."""

    @staticmethod
    def forward(
        context: Any, job: _Job, fused: Callable[[], Results] | None, frames: Tensor, *terms: Tensor
    ) -> Results:
        context.job = job
        context.save_for_backward(frames, *terms)
        return _paint(job, frames, terms) if fused is None else fused()

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        job, tensors = context.job, context.saved_tensors
        if torch.is_grad_enabled():
            return None, None, *recorded_gradients(partial(_record, job), tensors, outer)
        wanted = context.needs_input_grad[2:]
        totals = [t.new_zeros(t.shape) if w else None for t, w in zip(tensors, wanted, strict=True)]
        half, (rows, columns) = job.inputs.tile // 2, job.inputs.shifts.shape[2:4]
        height, width = outer[0].shape[-2:]
        canvas = F.pad(outer[0], (half, columns * half - width, half, rows * half - height))
        for block in job.blocks(backward=True, to_frames=wanted[0]):
            parts = _as_tiles(block.pixels(canvas, 2 * half), half), *map(block.of, outer[1:])
            _add_gradients(job, block, tensors, parts, totals)
        return None, None, *totals


def _add_gradients(
    job: _Job, block: Block, tensors: Results, outer: Results, totals: Terms
) -> None:
    (frames, *terms), (by_frames, *by_terms) = tensors, totals
    cutter = Cutter(job.inputs, block, frames.detach())
    leaves = [
        None if part is None else part.detach().requires_grad_(total is not None)
        for part, total in zip(_parts(block, terms), by_terms, strict=True)
    ]
    own, tiles = cutter.own(), []
    if by_frames is not None:
        tiles = [own.requires_grad_(), cutter.others().requires_grad_()]
    with torch.enable_grad():
        results = job.merge_block(own, (lambda: tiles[1]) if tiles else cutter.others, *leaves)
    found = gradients(results, [*leaves, *tiles], outer)
    for total, part in zip(by_terms, found, strict=False):
        if total is not None and part is not None:
            block.of(total).add_(part)
    if by_frames is not None:
        cutter.add(by_frames, *found[-2:])
