"""Solves a picture in overlapping pieces, so that memory grows only with the result."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_hdrplus.core.autograd import is_transformed, needs_gradient
from torch_hdrplus.core.geometry import Box
from torch_hdrplus.finishing.full_colour import of_colours
from torch_hdrplus.merging.deep.dispatch import convolutions_for
from torch_hdrplus.merging.deep.polisher import Polisher
from torch_hdrplus.resolving import BLOCK
from torch_hdrplus.resolving.numbers import Numbers
from torch_hdrplus.resolving.observations import Piece
from torch_hdrplus.resolving.polish import evidence, polish
from torch_hdrplus.resolving.solve import solve_round

# In blocks. A piece's border changes its result within the overlap, and hardly at all beyond it.
PIECE, OVERLAP = 32, 1
# A GPU wants few launches. This is how many blocks of all frames it takes at once, in up to 3 GB.
_GPU_BLOCKS = 8 * 64**2
# From this many pixels of all bursts on, the backward pass computes each round again.
_RECOMPUTED_PIXELS = 1 << 18
_BICUBIC_REACH = 2


def solve_in_pieces(whole: Piece, solve: Callable[[Piece], Tensor], scale: int) -> Tensor:
    """The picture of `whole_burst` at any scale, in the units of the frames."""
    planes, grid = Box(0, 0, *whole.frames.shape[-2:]), Box(0, 0, *whole.motion.shape[1:3])
    stride, step = whole.layout.period * scale, _piece_side(whole) - 1 - 2 * OVERLAP
    gains = of_colours(whole.gains[..., None, None])
    picture = None
    for top, left in product(range(0, grid.rows - 1, step), range(0, grid.columns - 1, step)):
        blocks = Box(top, left, step + 1, step + 1).grown(OVERLAP, OVERLAP).within(grid)
        solved = _enlarged(solve(cut_piece(whole, blocks)), scale / whole.layout.scale)
        if picture is None:
            picture = solved.new_empty(*solved.shape[:2], *planes.in_pixels(stride, stride)[2:])
        core = Box(top, left, step, step).in_pixels(BLOCK, BLOCK).within(planes)
        own = core.moved(*(-start for start in _covered_by(blocks)[:2]))
        part = own.in_pixels(stride, stride).of(solved) / gains
        core.in_pixels(stride, stride).of(picture).copy_(part)
    assert picture is not None
    return picture


def _piece_side(whole: Piece) -> int:
    if whole.frames.is_cpu or needs_gradient([whole.merged, whole.motion]):
        return PIECE
    return max(PIECE, math.isqrt(_GPU_BLOCKS // max(whole.frames.shape[:2].numel(), 8)))


def cut_piece(whole: Piece, blocks: Box) -> Piece:
    """These blocks of `whole_burst`. Beyond the picture, `start` repeats its border."""
    period, scale = whole.layout.period, whole.layout.scale
    pixels = _covered_by(blocks).in_pixels(period, period)
    wanted = pixels.grown(_BICUBIC_REACH, _BICUBIC_REACH)
    start = _enlarged(_padded_cut(whole.start, wanted), scale)

    def of_blocks(values: Tensor) -> Tensor:
        return values.narrow(1, blocks.top, blocks.rows).narrow(2, blocks.left, blocks.columns)

    return whole._replace(
        start=pixels.moved(-wanted.top, -wanted.left).in_pixels(scale, scale).of(start),
        motion=of_blocks(whole.motion),
        doubt=of_blocks(whole.doubt),
        unclipped=_padded_cut(whole.unclipped, _covered_by(blocks)),
        shot=of_blocks(whole.shot),
        read=of_blocks(whole.read),
        corner=(blocks.top, blocks.left),
    )


def run_rounds(piece: Piece, table: Tensor) -> Tensor:
    """The picture of a piece in the solver's units, by torch ops and `(round, name)` numbers."""
    picture, motion = piece.start, piece.motion
    for row in table:
        picture, motion = _recomputed(solve_round, piece, table)(
            piece, picture, motion, Numbers(*row)
        )
    return picture


def with_polish(
    solve: Callable[[Piece], Tensor], polisher: Polisher, share: Tensor, backend: str
) -> Callable[[Piece], Tensor]:
    """`solve`, and then this share of the change that the network makes to its picture."""

    def polished(piece: Piece, picture: Tensor) -> Tensor:
        with convolutions_for([picture, *polisher.parameters()], backend):
            return picture + share * polish(polisher, evidence(piece, picture), piece.layout)

    return lambda piece: _recomputed(polished, piece, share)(piece, solve(piece))


def _recomputed(run: Callable[..., Any], piece: Piece, numbers: Tensor) -> Callable[..., Any]:
    """In a large picture, the backward pass calls `run` again, and nothing is kept for it."""
    large = piece.merged.numel() * piece.layout.scale**2 > _RECOMPUTED_PIXELS
    if large and torch.is_grad_enabled() and not is_transformed([piece.frames, numbers]):
        return partial(checkpoint, run, use_reentrant=False)
    return run


def _padded_cut(image: Tensor, box: Box) -> Tensor:
    known = box.within(Box(0, 0, *image.shape[-2:]))
    top, left = known.top - box.top, known.left - box.left
    gaps = left, box.columns - known.columns - left, top, box.rows - known.rows - top
    return F.pad(known.of(image), gaps, "replicate")


def _covered_by(blocks: Box) -> Box:
    """The pixels of a plane in these blocks."""
    return blocks.in_pixels(BLOCK, BLOCK).moved(-BLOCK // 2, -BLOCK // 2)


def _enlarged(picture: Tensor, factor: float) -> Tensor:
    return picture if factor == 1 else F.interpolate(picture, scale_factor=factor, mode="bicubic")
