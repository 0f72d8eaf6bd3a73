"""The adaptive merge of the tiles in Triton, forward and backward. Twin: merging/adaptive/merge.py

One program cannot hold both filters in its registers, so the frames' average passes through memory.
"""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.triton import grid
from torch_hdrplus.kernels.triton.arguments import TILE, Averages, Inputs, Sums, Tables
from torch_hdrplus.kernels.triton.launching import launch, power_of_two
from torch_hdrplus.kernels.triton.steps import Results, define_step, run_step

BINS = TILE, TILE // 2 + 1
_MOST_PLANES, _WARPS = 4, 8
# The tables before this one get gradients. The others are measured on the burst.
_LEARNED = Tables._fields.index("spectrum")


def applies(inputs: MergeInputs, coefficients: Sequence[Any] = ()) -> bool:
    """Whether the kernels can merge these. What was measured on the burst gets no gradient."""
    measured = coefficients[_LEARNED:]
    fixed = not needs_gradient([table for table in measured if table is not None])
    return grid.applies(inputs) and inputs.frames.shape[2] <= _MOST_PLANES and fixed


def sums(
    inputs: MergeInputs, coefficients: Sequence[Any], plain: Callable[..., Results], backend: str
) -> Results:
    """The fields of `Sums`. `plain(inputs, *coefficients)` is the twin in torch ops."""

    def twin(*tensors: Any) -> Results:
        given, tables = _grouped(tensors)
        return plain(given.put_into(inputs), *tables)

    tensors = *Inputs.of(inputs), *coefficients
    return run_step("triton_adaptive", len(Sums._fields), tensors, inputs.reference, twin, backend)


def tile_arguments(inputs: Inputs, reference: int) -> dict[str, Any]:
    """The arguments of every program that holds all planes of a tile."""
    sizes = inputs.sizes(reference)
    planes = sizes.pop("planes")
    constants = {"PLANES": planes, "DEPTH": power_of_two(planes)}
    return {"inputs": grid.completed(inputs), **sizes, **constants, "num_warps": _WARPS}


def _grouped(tensors: Sequence[Any]) -> tuple[Inputs, Tables]:
    first = len(Inputs._fields)
    return Inputs(*tensors[:first]), Tables(*tensors[first:])


def _arguments(tensors: list[Any], reference: int) -> dict[str, Any]:
    inputs, tables = _grouped(tensors)
    if tables.blur is None:
        batch, count = inputs.frames.shape[:2]
        tables = tables._replace(blur=inputs.frames.new_zeros(batch, count, *BINS))
    return {"tables": tables, **tile_arguments(inputs, reference)}


def _allocate(tensors: list[Any]) -> list[Tensor]:
    frames, shifts = tensors[:2]
    (batch, count, planes, *size), tiles = frames.shape, shifts.shape[2:4]
    others = (max(count - 1, 1),)  # An empty tensor has no address.
    averages = Averages((planes,), (planes, *BINS, 2), BINS, BINS, others, others)
    return [
        frames.new_zeros(batch, planes, *size),
        *[frames.new_empty(batch, 1, *tiles) for _ in range(2)],
        *[frames.new_empty(batch, *tiles, *shape) for shape in averages],
    ]


def _forward(tensors: list[Any], reference: int, buffers: list[Tensor]) -> None:
    from torch_hdrplus.kernels.triton.programs.adaptive.spatial import spatial_filter
    from torch_hdrplus.kernels.triton.programs.adaptive.temporal import temporal_filter

    sums = Sums(*buffers[:3])
    arguments = _arguments(tensors, reference) | {"averages": Averages(*buffers[3:])}
    launch(temporal_filter, sums.weights.numel(), sums.planes.device, **arguments)
    grid.add_in_passes(spatial_filter, len(sums.planes), sums.planes, sums=sums, **arguments)


def _backward(
    tensors: list[Any], reference: int, buffers: Any, outer: list[Tensor], wanted: list[bool]
) -> list[Any]:
    from torch_hdrplus.kernels.triton.programs.adaptive.backward.spatial import spatial_backward
    from torch_hdrplus.kernels.triton.programs.adaptive.backward.temporal import temporal_backward

    (inputs, tables), averages = _grouped(tensors), Averages(*buffers)
    places, device = averages.mean.shape[:3], averages.mean.device

    def for_each_tile(table: Tensor) -> Tensor:
        return table.new_zeros(*places, *(table.shape[3:] or table.shape))

    by_tables = Tables._make(
        None if table is None or i >= _LEARNED else for_each_tile(table)
        for i, table in enumerate(tables)
    )
    by, flags = grid.zero_gradients(inputs, wanted)
    by_averages = Averages._make(x.new_empty(x.shape) for x in averages)._replace(
        total=None, weight=None
    )
    arguments = _arguments(tensors, reference) | {"averages": averages, "by": by}
    arguments |= {"by_tables": by_tables, "by_averages": by_averages}
    launch(spatial_backward, places.numel(), device, by_sums=Sums(*outer), **arguments)
    launch(temporal_backward, places.numel(), device, **flags, **arguments)
    return [*by, *by_tables]


define_step("triton_adaptive", _allocate, _forward, _backward)
