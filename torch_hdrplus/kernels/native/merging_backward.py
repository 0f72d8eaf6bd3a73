"""The adaptive merge in C++, with gradients. Twin: merging/adaptive/merge.py"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed, needs_gradient, recorded_gradients
from torch_hdrplus.core.precision import finite
from torch_hdrplus.core.tiles import blend_values
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.custom_ops import define_op
from torch_hdrplus.kernels.native import library
from torch_hdrplus.kernels.native.merging import AdaptiveTables, make_job, merge

Results = tuple[Tensor, ...]

# The fields of MergeInputs that the kernels read, and the tables that torch ops take as well.
_INPUTS = ("frames", "shifts", "fractions", "shot", "read", "bracket", "present")
_TABLES = AdaptiveTables._fields[: AdaptiveTables._fields.index("plane_ramps")]
_PER_TILE = ("shot", "read", "trust_bias", "keep_offset")


class MergeGradients(NamedTuple):
    sums: Tensor
    weights: Tensor
    left: Tensor
    frames: Tensor | None
    shot: Tensor
    read: Tensor
    trust_bias: Tensor
    keep_offset: Tensor
    shared: Tensor


def applies(inputs: MergeInputs, tensors: Iterable[Tensor], tolerance: Tensor | None) -> bool:
    """Whether the kernel gives every gradient. A bracket, the motion and a tolerance get none."""
    if inputs.bracket is not None or (
        is_transformed(tensors) and not torch.compiler.is_compiling()
    ):
        return False
    return not needs_gradient(x for x in (inputs.fractions, tolerance) if x is not None)


def sums(inputs: MergeInputs, tables: AdaptiveTables) -> Results:
    """The `(B, C, H, W)` sum of the weighted tiles, their weights, and the noise left in them."""
    planes, values = merge(inputs, tables)
    weights, left = (each[:, None].clone() for each in values)
    return planes * blend_values(weights, inputs.tile, planes.shape), weights, left


def with_gradients(
    inputs: MergeInputs, tables: AdaptiveTables, plain: Callable[..., Results]
) -> Results:
    """`sums`, for autograd. `plain(inputs, *tables)` is its twin, for second derivatives."""
    return _Sums.apply(plain, inputs.reference, inputs.tile, *inputs[:-2], *tables)


class _Sums(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, plain: Any, reference: int, tile: int, *tensors: Any) -> Results:
        context.plain, context.numbers = plain, (reference, tile)
        context.save_for_backward(*tensors)
        return sums(*_grouped(tensors, (reference, tile)))

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        tensors, wanted = context.saved_tensors, context.needs_input_grad[3:]

        def plain(*tensors: Any) -> Results:
            inputs, tables = _grouped(tensors, context.numbers)
            return context.plain(inputs, *tables[: len(_TABLES)])

        if torch.is_grad_enabled():
            return None, None, None, *recorded_gradients(plain, tensors, outer)
        inputs, tables = _grouped(tensors, context.numbers)
        fields = [getattr(inputs, name) for name in _INPUTS]
        by_frames, *per_tile, shared = torch.ops.torch_hdrplus.adaptive_backward(
            list(outer), fields, *context.numbers, list(tables), wanted[0]
        )
        sizes = _shared_sizes(inputs.frames.shape[2], inputs.tile)
        found = {"frames": by_frames, **dict(zip(_PER_TILE, per_tile, strict=True))}
        found.update(zip(sizes, shared.split(list(sizes.values()), 1), strict=True))
        named = zip(MergeInputs._fields[:-2] + AdaptiveTables._fields, tensors, wanted, strict=True)
        by_all = [
            _like(found[name], x) if need and name in found else None for name, x, need in named
        ]
        return None, None, None, *by_all


def _grouped(tensors: Sequence[Any], numbers: Sequence[int]) -> tuple[MergeInputs, AdaptiveTables]:
    first = len(MergeInputs._fields) - len(numbers)
    fields: list[Any] = [*tensors[:first], *numbers]
    return MergeInputs(*fields), AdaptiveTables(*tensors[first:])


def _shared_sizes(planes: int, tile: int) -> dict[str, int]:
    """The layout of SharedGradients."""
    return {
        "aliasing": planes * 2 * tile,
        "trust_weights": 2,
        "keep_bias": planes * tile * (tile // 2 + 1),
        "keep_weights": planes * 3,
        "droppable": planes,
        "blend": 2,
        "points": 2,
    }


def _like(by_burst: Tensor, tensor: Tensor) -> Tensor:
    """A tensor with fewer than four dimensions is the same for all bursts."""
    return (by_burst.sum(0) if tensor.dim() < 4 else by_burst).reshape(tensor.shape)


def _allocate(
    outer: list[Tensor], fields: list[Any], reference: int, tile: int, tables: Any, to_frames: bool
) -> list[Tensor]:
    frames, shot, weights = fields[0], fields[3], outer[1]
    numbers = sum(_shared_sizes(frames.shape[2], tile).values())
    shapes = frames.shape if to_frames else 0, shot.shape, shot.shape, weights.shape, weights.shape
    return [frames.new_zeros(shape) for shape in (*shapes, (frames.shape[0], numbers))]


def _run(
    outer: list[Tensor], fields: list[Any], reference: int, tile: int, tables: Any, to_frames: bool
) -> list[Tensor]:
    results = _allocate(outer, fields, reference, tile, tables, to_frames)
    by: list[Any] = [*outer, results[0] if to_frames else None, *results[1:]]
    job: list[Any] = [*fields, reference, tile]
    library.call("adaptive_backward", make_job(*job), tuple(tables), MergeGradients(*by))
    if to_frames and (usable := finite(fields[0])) is not fields[0]:
        results[0].masked_fill_(usable != fields[0], 0)
    return results


define_op(
    "adaptive_backward(Tensor[] outer, Tensor?[] fields, int reference, int tile, "
    "Tensor?[] tables, bool to_frames) -> Tensor[]",
    _run,
    _allocate,
)
