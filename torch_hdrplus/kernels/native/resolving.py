"""The full-colour merge of one piece in C++. It gives no gradients. Twin: resolving/solve.py"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.native import library


class ResolvingJob(NamedTuple):
    frames: Tensor
    merged: Tensor
    gains: Tensor
    start: Tensor
    motion: Tensor
    doubt: Tensor
    unclipped: Tensor
    shot: Tensor
    read: Tensor
    exposures: Tensor
    present: Tensor
    numbers: Tensor
    picture: Tensor
    rounds: int
    count: int  # type: ignore[assignment]
    planes: int
    height: int
    width: int
    rows: int
    columns: int
    top: int
    left: int
    reference: int
    scale: int
    red_row: int
    red_column: int


_OF_EACH_BURST = ResolvingJob._fields[: ResolvingJob._fields.index("numbers")]


class Workspace(NamedTuple):
    """`needed` receives how many values it must hold. If it holds fewer, nothing is solved."""

    values: Tensor
    size: int
    needed: Tensor


class Solver:
    """Solves one `Piece` after another. They share a workspace, as fresh memory is slow."""

    def __init__(self, table: Tensor) -> None:
        self._table = table
        self._values = table.new_empty(0)

    def __call__(self, piece: Any) -> Tensor:
        pictures = piece.start.new_empty(piece.start.shape)
        sizes = len(self._table), *piece.frames.shape[1:], *piece.motion.shape[1:3]
        place = *piece.corner, piece.reference, piece.layout.scale, *piece.layout.sites[0]
        for burst, picture in enumerate(pictures):
            given = [getattr(piece, name)[burst] for name in _OF_EACH_BURST]
            job = ResolvingJob._make([*given, self._table, picture, *sizes, *place])
            while (needed := self._solve(job)) > len(self._values):
                self._values = picture.new_empty(needed)
        return pictures

    def _solve(self, job: ResolvingJob) -> int:
        needed = torch.zeros(1, dtype=torch.int64, device="cpu")
        library.call("resolve_piece", job, Workspace(self._values, len(self._values), needed))
        return int(needed)
