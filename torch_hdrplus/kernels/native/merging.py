"""Both merges in C++. Twin: merging/paper.py merging/adaptive/merge.py"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.native import library

_TILES = (16, 32)


class MergeJob(NamedTuple):
    frames: Tensor
    shifts: Tensor
    fractions: Tensor | None
    noise: Tensor
    bracket: Tensor | None
    merged: Tensor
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
    """The fields of `merging.adaptive.tables.Tables`, and two more.

    Attributes:
        plane_ramps: `(B, C, n, m, 2)` factors that move each plane on to the common grid.
        grey_basis: `(C, C)`.
    """

    aliasing: Tensor
    trust_bias: Tensor
    trust_weights: Tensor
    keep_bias: Tensor
    keep_weights: Tensor
    keep_offset: Tensor
    droppable: Tensor
    blend: Tensor
    plane_ramps: Tensor
    grey_basis: Tensor


def limit(inputs: MergeInputs) -> str | None:
    """Why the kernels cannot merge these, if they cannot."""
    if inputs.tile not in _TILES:
        return f"it merges tiles of 16 or 32 px, not {inputs.tile}"
    return None


def merge(inputs: MergeInputs, tables: PaperTables | AdaptiveTables) -> Tensor:
    """The `(B, C, H, W)` result of the merge that the tables are for."""
    ops = torch.ops.torch_hdrplus
    return (ops.paper_merge if isinstance(tables, PaperTables) else ops.adaptive_merge)(
        frames=inputs.frames,
        shifts=inputs.shifts,
        fractions=inputs.fractions,
        noise=inputs.noise,
        bracket=inputs.bracket,
        reference=inputs.reference,
        tile=inputs.tile,
        tables=list(tables),
    )


def _blank(frames: Tensor, *others: object) -> Tensor:
    return frames.new_empty(frames.shape[0], *frames.shape[2:])


def _run(
    kernel: str,
    frames: Tensor,
    shifts: Tensor,
    fractions: Tensor | None,
    noise: Tensor,
    bracket: Tensor | None,
    reference: int,
    tile: int,
    tables: list[Tensor],
) -> Tensor:
    batch, count, planes, height, width = frames.shape
    job = MergeJob(
        frames=frames,
        shifts=shifts,
        fractions=fractions,
        noise=noise,
        bracket=bracket,
        merged=_blank(frames),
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
    library.call(kernel, job, tuple(tables))
    return job.merged


for _kernel in ("paper_merge", "adaptive_merge"):
    library.define_op(
        f"{_kernel}(Tensor frames, Tensor shifts, Tensor? fractions, Tensor noise, "
        "Tensor? bracket, int reference, int tile, Tensor[] tables) -> Tensor",
        partial(_run, _kernel),
        _blank,
    )
