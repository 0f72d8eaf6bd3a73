"""The one place where a merge is given to torch ops, to the C++ kernels or to Triton's.

The torch ops are the definition. Each kernel has a trial here: a tiny merge, on which "auto"
compares it with the torch ops before using it.

On a CPU, the torch ops on the tiles are hidden from `torch.compile`. Inductor has no code for
complex numbers and cannot loop over blocks, so its code is slower, and takes minutes to build.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_exporting
from torch_hdrplus.core.system.torch_private import under_torch_func
from torch_hdrplus.core.tiles import raised_cosine
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, native_may_give_values
from torch_hdrplus.kernels.eager_ops import eager_op
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.kernels.native import merging_backward as native_backward
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import as_leaves, some_gradients, tiny_merge_inputs
from torch_hdrplus.kernels.triton import merging as triton
from torch_hdrplus.merging import paper
from torch_hdrplus.merging.adaptive import equations, merge, shadows
from torch_hdrplus.merging.adaptive.coefficients import Coefficients, make_coefficients
from torch_hdrplus.merging.adaptive.factors import trial_numbers
from torch_hdrplus.merging.blocks import per_tile
from torch_hdrplus.merging.details import Merged
from torch_hdrplus.merging.exposures import frame_terms, least_weights
from torch_hdrplus.merging.schedule import Results, merge_in_blocks
from torch_hdrplus.merging.spectrum import bin_radii, phase_ramp, shaping_curve
from torch_hdrplus.sensor.plane_offsets import plane_offsets


def paper_merge(inputs: MergeInputs, backend: str, details: bool = False) -> Merged:
    """The paper's merge of checked inputs."""
    frames, with_kernel = inputs.frames, False
    if backend != "torch":
        limit = native.limit(inputs, details)
        trial = Trial("the paper's merge", _paper_trial, _kind_of(inputs), 1e-5)
        on_gpu = TRITON_TRIAL if triton.applies(inputs) and not details else None
        chosen = choose_backend(backend, frames, inputs, limit=limit, native=trial, triton=on_gpu)
        if chosen == "triton":
            return Merged(triton.merge(inputs, lambda same: paper_merge(same, "torch").planes))
        if chosen == "native":
            return Merged(_native_paper(inputs)[0])
        with_kernel = native_may_give_values(backend, frames, limit, trial)
    sums = _hidden_paper_sums if torch.compiler.is_compiling() else _paper_sums
    planes, *maps = sums(inputs, details, with_kernel)
    plane_noise, shares = maps or (None, None)
    return Merged(planes, plane_noise, shares)


def adaptive_merge(
    inputs: MergeInputs,
    numbers: Mapping[str, Tensor],
    offsets: Tensor,
    backend: str,
    details: bool = False,
) -> Merged:
    """The adaptive merge of calibrated inputs, whose planes have these `plane_offsets`."""
    coefficients, for_shadows = make_coefficients(inputs, numbers, offsets), numbers.get("shadows")
    frames, with_kernel = inputs.frames, False
    if backend != "torch":
        limit, kind = native.limit(inputs, details), _kind_of(inputs)
        tensors = [x for x in (*inputs, *numbers.values()) if isinstance(x, Tensor)]
        trial = Trial("the adaptive merge", _adaptive_trial, kind, 1e-5)
        if choose_backend(backend, frames, tensors, limit=limit, native=trial) == "native":
            tables = _native_tables(inputs, coefficients, for_shadows)
            planes, (_, tile_noise) = native.merge(inputs, tables)
            return Merged(planes, tile_noise=tile_noise[:, None])
        with_kernel = native_may_give_values(backend, frames, limit, trial)
        trial = Trial("the adaptive merge", _adaptive_gradient_trial, kind, 1e-3)
        fits = with_kernel and native_backward.applies(inputs, tensors, coefficients.tolerance)
        if fits and native_may_give_values(backend, frames, limit, trial):
            return merge.blend(inputs, _native_sums(inputs, coefficients), for_shadows)
    sums = _hidden_adaptive_sums if torch.compiler.is_compiling() else _adaptive_sums
    return merge.blend(inputs, sums(inputs, details, with_kernel, *coefficients), for_shadows)


def _paper_sums(inputs: MergeInputs, details: bool, with_kernel: bool) -> Results:
    """The torch ops on all tiles. `with_kernel` lets C++ give the values of a large input."""
    f = shaping_curve(inputs.slopes, bin_radii(inputs.tile, inputs.frames), inputs.tile)
    groups = frame_terms(inputs), paper.TuningFactors(per_tile(inputs.tau), per_tile(inputs.s), f)
    kernel = partial(_native_paper, inputs) if with_kernel else None
    return merge_in_blocks(inputs, partial(paper.merge_tiles, details=details), groups, kernel)


def _adaptive_sums(inputs: MergeInputs, details: bool, with_kernel: bool, *fields: Any) -> Results:
    """Likewise, given the fields of the `Coefficients`."""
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


def _native_paper(inputs: MergeInputs) -> Results:
    size, frames = inputs.tile, inputs.frames
    f = shaping_curve(inputs.slopes, bin_radii(size, frames), size)
    tables = native.PaperTables(inputs.tau, inputs.s, f, raised_cosine(size, frames))
    return native.merge(inputs, tables)[:1]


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


def _native_sums(inputs: MergeInputs, coefficients: Coefficients) -> Results:
    """`_adaptive_sums` and its gradients by the kernels. Torch ops give second derivatives."""

    def by_torch_ops(inputs: MergeInputs, *shared: Tensor | None) -> Results:
        return _adaptive_sums(inputs, False, False, *shared, coefficients.offsets)

    return native_backward.with_gradients(
        inputs, _native_tables(inputs, coefficients), by_torch_ops
    )


def _kind_of(inputs: MergeInputs) -> tuple[int, int, bool]:
    """What a trial has in common with the call, so that it takes the same branches."""
    return inputs.frames.shape[2], inputs.tile, inputs.bracket is not None


def _paper_trial(device: str, backend: str, *kind: int) -> list[Tensor]:
    inputs = tiny_merge_inputs(device, *kind)
    return [paper_merge(each, backend).planes for each in (inputs, inputs._replace(fractions=None))]


def _triton_trial(device: str, backend: str) -> list[Tensor]:
    inputs = tiny_merge_inputs(device, 1, 16, False)
    leaves = as_leaves(inputs.frames, inputs.fractions, inputs.shot, inputs.read)
    leaves += as_leaves(inputs.tau, inputs.s, inputs.slopes)
    with torch.no_grad():
        by_whole_pixels = paper_merge(inputs._replace(fractions=None), backend).planes
    return [by_whole_pixels, *some_gradients([paper_merge(inputs, backend).planes], leaves)]


TRITON_TRIAL = Trial("the paper's merge", _triton_trial, (), 1e-4)


def _adaptive_trial(device: str, backend: str, *kind: int) -> list[Tensor]:
    inputs = tiny_merge_inputs(device, *kind)
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    return [adaptive_merge(inputs, trial_numbers(inputs.frames), offsets, backend).planes]


def _adaptive_gradient_trial(device: str, backend: str, *kind: int) -> list[Tensor]:
    inputs = tiny_merge_inputs(device, *kind)
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    coefficients = make_coefficients(inputs, trial_numbers(inputs.frames), offsets)
    leaves = as_leaves(inputs.frames, inputs.shot, *coefficients[:-4])
    if backend == "native":
        return some_gradients(_native_sums(inputs, coefficients), leaves)
    return some_gradients(_adaptive_sums(inputs, False, False, *coefficients), leaves)
