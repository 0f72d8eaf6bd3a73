"""The pyramid and the search in C++. Twin: alignment/coarse_to_fine.py"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import Level, levels_of, numbers_of, zero_search
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.native import library


class SearchLevel(NamedTuple):
    factor: int
    tile: int
    radius: int
    norm: int
    rows: int
    columns: int
    motion: Tensor
    images: Tensor | None


class Alignment(NamedTuple):
    frames: Tensor
    batch: int
    count: int  # type: ignore[assignment]
    planes: int
    height: int
    width: int
    reference: int
    levels: list[SearchLevel]
    depth: int
    windows: Tensor | None
    refined: Tensor | None
    follow_camera: bool


def align(frames: Tensor, reference: int, levels: list[Level], windows: bool) -> list[Tensor]:
    """Each level's `(B, N, Ty, Tx, 2)` motion, then any `(B, N, Ty, Tx, 3, 3)` finest distances."""
    found = torch.ops.torch_hdrplus.align(frames, reference, numbers_of(levels), windows)
    return [*found[:-1], found[-1].permute(2, 3, 4, 5, 0, 1)] if windows else found


def align_finely(frames: Tensor, reference: int, levels: list[Level], follow: bool) -> list[Tensor]:
    """Each level's motion, the finest as `refine_motion` gives it."""
    return torch.ops.torch_hdrplus.align_finely(frames, reference, numbers_of(levels), follow)


def align_pyramids(
    frames: Tensor,
    pyramid: list[Tensor],
    reference: int,
    levels: list[Level],
    fine: bool,
    follow: bool,
) -> Tensor:
    """The finest motion, from each level's `(B, N, h, w)` images. `fine` adds its fractions."""
    refined = zero_search(frames, levels[:1])[0] if fine else None
    whole = _run(frames, reference, numbers_of(levels), fine, refined, follow, pyramid)[0]
    return whole if refined is None else refined


def _allocate(frames: Tensor, reference: int, numbers: list[int], windows: bool) -> list[Tensor]:
    """The distances lie with the tiles innermost, which also speeds up the torch ops after them."""
    motions = zero_search(frames, levels_of(numbers))
    return [*motions, frames.new_zeros(3, 3, *motions[0].shape[:-1])] if windows else motions


def _run_finely(frames: Tensor, reference: int, numbers: list[int], follow: bool) -> list[Tensor]:
    refined = zero_search(frames, levels_of(numbers)[:1])[0]
    return [refined, *_run(frames, reference, numbers, True, refined, follow)[1:-1]]


def _run(
    frames: Tensor,
    reference: int,
    numbers: list[int],
    windows: bool,
    refined: Tensor | None = None,
    follow: bool = False,
    pyramid: list[Tensor] | None = None,
) -> list[Tensor]:
    results = _allocate(frames, reference, numbers, windows)
    levels = [
        SearchLevel(
            **level._asdict(),
            rows=motion.shape[2],
            columns=motion.shape[3],
            motion=motion,
            images=pyramid[depth] if pyramid else None,
        )
        for depth, (level, motion) in enumerate(zip(levels_of(numbers), results, strict=False))
    ]
    batch, count, planes, height, width = frames.shape
    job = Alignment(
        frames=frames,
        batch=batch,
        count=count,
        planes=planes,
        height=height,
        width=width,
        reference=reference,
        levels=levels,
        depth=len(levels),
        windows=results[-1] if windows else None,
        refined=refined,
        follow_camera=follow,
    )
    library.call("align_bursts", job)
    return results


define_op(
    "align(Tensor frames, int reference, int[] levels, bool windows) -> Tensor[]",
    _run,
    _allocate,
)
define_op(
    "align_finely(Tensor frames, int reference, int[] levels, bool follow) -> Tensor[]",
    _run_finely,
    lambda frames, reference, numbers, follow: zero_search(frames, levels_of(numbers)),
)
