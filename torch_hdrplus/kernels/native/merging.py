"""Both merges in C++. Twin: merging/paper.py merging/adaptive/merge.py"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.native import library

_TILES = (16, 32)


class MergeJob(NamedTuple):
    frames: Tensor
    shifts: Tensor
    fractions: Tensor | None
    shot: Tensor
    read: Tensor
    bracket: Tensor | None
    present: Tensor | None
    merged: Tensor | None
    weights: Tensor | None
    left: Tensor | None
    batch: int
    count: int  # type: ignore[assignment]
    planes: int
    height: int
    width: int
    rows: int
    columns: int
    reference: int
    tile: int


class PaperTables(NamedTuple):
    """τ and s of each tile, the `(n, m)` noise-shaping function and the `(n, n)` window."""

    tau: Tensor
    s: Tensor
    shaping: Tensor
    window: Tensor


class AdaptiveTables(NamedTuple):
    """The `Coefficients` up to `blur`, three constant tables, and what the shadows need."""

    aliasing: Tensor
    trust_bias: Tensor
    trust_weights: Tensor
    keep_bias: Tensor
    keep_weights: Tensor
    keep_offset: Tensor
    droppable: Tensor
    blend: Tensor
    points: Tensor | None
    spectrum: Tensor | None
    tolerance: Tensor | None
    blur: Tensor | None
    plane_ramps: Tensor
    grey_basis: Tensor
    point: Tensor
    shadows: Tensor | None = None
    frame_weights: Tensor | None = None
    openness: Tensor | None = None


def limit(inputs: MergeInputs, details: bool) -> str | None:
    """Why the kernels cannot merge these, if they cannot."""
    if details:
        return "it gives the merged planes alone, and no details"
    if inputs.tile not in _TILES:
        return f"it merges tiles of 16 or 32 px, not {inputs.tile}"
    return None


def merge(inputs: MergeInputs, tables: PaperTables | AdaptiveTables) -> tuple[Tensor, Tensor]:
    """The `(B, C, H, W)` merge that the tables are for, and `(2, B, Ty, Tx)` values of its tiles.

    Those are their weights in the blend and, of the adaptive merge, the share of the noise left.
    """
    ops = torch.ops.torch_hdrplus
    return (ops.paper_merge if isinstance(tables, PaperTables) else ops.adaptive_merge)(
        frames=inputs.frames,
        shifts=inputs.shifts,
        fractions=inputs.fractions,
        shot=inputs.shot,
        read=inputs.read,
        bracket=inputs.bracket,
        present=inputs.present,
        reference=inputs.reference,
        tile=inputs.tile,
        tables=list(tables),
    )


def _allocate(frames: Tensor, shifts: Tensor, *others: object) -> tuple[Tensor, Tensor]:
    batch = frames.shape[0]
    return frames.new_empty(batch, *frames.shape[2:]), frames.new_empty(
        2, batch, *shifts.shape[2:4]
    )


def _run(
    kernel: str,
    frames: Tensor,
    shifts: Tensor,
    fractions: Tensor | None,
    shot: Tensor,
    read: Tensor,
    bracket: Tensor | None,
    present: Tensor | None,
    reference: int,
    tile: int,
    tables: list[Tensor | None],
) -> tuple[Tensor, Tensor]:
    merged, weights = _allocate(frames, shifts)
    job = make_job(frames, shifts, fractions, shot, read, bracket, present, reference, tile)
    job = job._replace(merged=merged, weights=weights[0], left=weights[1])
    library.call(kernel, job, tuple(tables))
    return merged, weights


def make_job(
    frames: Tensor,
    shifts: Tensor,
    fractions: Tensor | None,
    shot: Tensor,
    read: Tensor,
    bracket: Tensor | None,
    present: Tensor | None,
    reference: int,
    tile: int,
) -> MergeJob:
    """A job that has nowhere to put its results yet."""
    batch, count, planes, height, width = frames.shape
    return MergeJob(
        frames=frames,
        shifts=shifts,
        fractions=fractions,
        shot=shot,
        read=read,
        bracket=bracket,
        present=present,
        merged=None,
        weights=None,
        left=None,
        batch=batch,
        count=count,
        planes=planes,
        height=height,
        width=width,
        rows=shifts.shape[2],
        columns=shifts.shape[3],
        reference=reference,
        tile=tile,
    )


for _kernel in ("paper_merge", "adaptive_merge"):
    define_op(
        f"{_kernel}(Tensor frames, Tensor shifts, Tensor? fractions, Tensor shot, Tensor read, "
        "Tensor? bracket, Tensor? present, int reference, int tile, Tensor?[] tables) "
        "-> (Tensor, Tensor)",
        partial(_run, _kernel),
        _allocate,
    )
