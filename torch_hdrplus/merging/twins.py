"""Each merge on each backend. `dispatch.py` chooses among them.

On a CPU, the torch ops on the tiles are hidden from `torch.compile`. Inductor has no code for
complex numbers and cannot loop over blocks, so its code is slower, and takes minutes to build.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_exporting
from torch_hdrplus.core.system.torch_private import under_torch_func
from torch_hdrplus.core.tiles import raised_cosine
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.eager_ops import eager_op
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.kernels.native import merging_backward as native_backward
from torch_hdrplus.kernels.triton import adaptive as triton_adaptive
from torch_hdrplus.kernels.triton import paper as triton_paper
from torch_hdrplus.kernels.triton import samples as triton_samples
from torch_hdrplus.kernels.triton import shadows as triton_shadows
from torch_hdrplus.kernels.triton.arguments import SampleGrid, Shadows
from torch_hdrplus.merging import paper
from torch_hdrplus.merging.adaptive import equations, merge, samples, shadows
from torch_hdrplus.merging.adaptive.coefficients import Coefficients
from torch_hdrplus.merging.blocks import per_tile
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.exposures import FrameWeights, frame_terms, least_weights
from torch_hdrplus.merging.schedule import Results, merge_in_blocks
from torch_hdrplus.merging.spectrum import bin_radii, phase_ramp, shaping_curve


def torch_paper(inputs: MergeInputs, details: bool = False, with_kernel: bool = False) -> Merged:
    """The paper's merge by torch ops. `with_kernel` lets C++ give the values of a large input."""
    sums = _hidden_paper_sums if torch.compiler.is_compiling() else _paper_sums
    planes, *maps = sums(inputs, details, with_kernel)
    plane_noise, shares = maps or (None, None)
    return Merged(planes, plane_noise, shares)


def torch_sums(
    inputs: MergeInputs, c: Coefficients, details: bool = False, with_kernel: bool = False
) -> Results:
    """Likewise, what `merge.blend` takes."""
    sums = _hidden_adaptive_sums if torch.compiler.is_compiling() else _adaptive_sums
    return sums(inputs, details, with_kernel, *c)


def native_paper(inputs: MergeInputs) -> Results:
    """The planes of the paper's merge by C++."""
    size, frames = inputs.tile, inputs.frames
    f = shaping_curve(inputs.slopes, bin_radii(size, frames), size)
    tables = native.PaperTables(inputs.tau, inputs.s, f, raised_cosine(size, frames))
    return native.merge(inputs, tables)[:1]


def native_adaptive(inputs: MergeInputs, c: Coefficients, for_shadows: Tensor | None) -> Merged:
    """The adaptive merge by C++, with no gradient."""
    planes, (_, tile_noise) = native.merge(inputs, _native_tables(inputs, c, for_shadows))
    return Merged(planes, tile_noise=tile_noise[:, None])


def native_sums(inputs: MergeInputs, c: Coefficients) -> Results:
    """`torch_sums` and its gradients by C++. Torch ops give second derivatives."""

    def by_torch_ops(inputs: MergeInputs, *shared: Tensor | None) -> Results:
        return _adaptive_sums(inputs, False, False, *shared, c.offsets)

    return native_backward.with_gradients(inputs, _native_tables(inputs, c), by_torch_ops)


def triton_paper_merge(inputs: MergeInputs, backend: str) -> Merged:
    """The paper's merge by Triton. With the backend "auto", torch ops take over if that fails."""
    return Merged(triton_paper.merge(inputs, lambda same: torch_paper(same).planes, backend))


def triton_adaptive_merge(
    inputs: MergeInputs, c: Coefficients, for_shadows: Tensor | None, backend: str
) -> Merged:
    """Likewise, the adaptive merge."""

    def plain_sums(same: MergeInputs, *fields: Any) -> Results:
        return _adaptive_sums(same, False, False, *fields)

    def plain_move(
        frames: Tensor, shifts: Tensor, shares: Tensor, merged: Tensor, *rest: Tensor
    ) -> Tensor:
        mean = shadows.plain_mean(frames, shifts, shares, inputs.tile)
        return shadows.move_to_mean(merged, mean, *rest)

    sums = triton_adaptive.sums(inputs, c, plain_sums, backend)
    merged = merge.blend(inputs, sums, None)
    if for_shadows is None:
        return merged
    frames = inputs.frames, inputs.shifts, shadows.frame_shares(inputs)
    given = Shadows._make(
        [*frames, merged.planes, *shadows.noise_left(inputs, *sums[1:]), for_shadows]
    )
    return merged._replace(planes=triton_shadows.move_to_mean(given, plain_move, backend))


def triton_components_at(
    inputs: MergeInputs, offsets: Tensor, rows: Tensor, columns: Tensor, backend: str
) -> samples.Components:
    """Likewise, `samples.components_at`."""
    grid = SampleGrid(offsets, rows, columns)
    T_0, T_z, *weights = triton_samples.components_at(inputs, grid, samples.components_at, backend)
    return T_0, T_z, FrameWeights(*weights)


def _paper_sums(inputs: MergeInputs, details: bool, with_kernel: bool) -> Results:
    f = shaping_curve(inputs.slopes, bin_radii(inputs.tile, inputs.frames), inputs.tile)
    groups = frame_terms(inputs), paper.TuningFactors(per_tile(inputs.tau), per_tile(inputs.s), f)
    kernel = partial(native_paper, inputs) if with_kernel else None
    return merge_in_blocks(inputs, partial(paper.merge_tiles, details=details), groups, kernel)


def _adaptive_sums(inputs: MergeInputs, details: bool, with_kernel: bool, *fields: Any) -> Results:
    coefficients, kernel = Coefficients(*fields), None
    if with_kernel:
        kernel = partial(native_backward.sums, inputs, _native_tables(inputs, coefficients))
    groups = frame_terms(inputs), coefficients
    return merge_in_blocks(inputs, partial(merge.merge_tiles, details=details), groups, kernel)


def _hidden(name: str, sums: Callable[..., Results], maps: int) -> Callable[..., Results]:
    """`sums` as one op. Before any details it gives the planes and `maps` maps of one number."""

    def arguments(tensors: Sequence[Any], numbers: Sequence[int]) -> list[Any]:
        first = len(MergeInputs._fields) - 2
        inputs = MergeInputs._make([*tensors[:first], *numbers[:2]])
        return [inputs, *map(bool, numbers[2:]), *tensors[first:]]

    def allocate(tensors: Sequence[Any], numbers: Sequence[int]) -> list[Tensor]:
        (frames, shifts, *_), (_, _, details, _) = tensors, numbers
        batch, count, planes, *size = frames.shape
        depths = [1] * maps + [planes, max(count - 1, 1)] * details
        shapes = [(planes, *size), *[(depth, *shifts.shape[2:4]) for depth in depths]]
        return [frames.new_empty(batch, *shape) for shape in shapes]

    op = eager_op(name, lambda *given: sums(*arguments(*given)), allocate)

    def call(inputs: MergeInputs, details: bool, with_kernel: bool, *fields: Any) -> Results:
        if is_exporting() or under_torch_func() or not inputs.frames.is_cpu:
            return sums(inputs, details, False, *fields)
        numbers = inputs.reference, inputs.tile, int(details), int(with_kernel)
        return tuple(op([*inputs[:-2], *fields], numbers))

    return call


_hidden_paper_sums = _hidden("paper_sums", _paper_sums, maps=0)
_hidden_adaptive_sums = _hidden("adaptive_sums", _adaptive_sums, maps=2)


def _native_tables(
    inputs: MergeInputs, coefficients: Coefficients, for_shadows: Tensor | None = None
) -> native.AdaptiveTables:
    size, frames = inputs.tile, inputs.frames
    *shared, offsets = coefficients
    return native.AdaptiveTables._make(
        [
            *shared,
            torch.view_as_real(phase_ramp(size, -offsets)),
            equations.grey_basis(frames.shape[2], frames),
            equations.point_spectrum(size, frames),
            for_shadows,
            None if for_shadows is None else least_weights(inputs),
            None if for_shadows is None else shadows.openness(inputs),
        ]
    )
