"""The one place where a merge is given to torch ops, to the C++ kernels or to Triton's.

The torch ops are the definition. Each kernel has a trial here: a tiny merge, on which "auto"
compares it with the torch ops before using it.
"""

from collections.abc import Callable, Mapping
from functools import partial

import torch
from torch import Tensor

from torch_hdrplus.core.tiles import raised_cosine
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, native_may_give_values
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
    if backend == "torch":
        return _paper_by_torch_ops(inputs, details)
    size, frames, limit = inputs.tile, inputs.frames, native.limit(inputs, details)
    native_trial = Trial("the paper's merge", _paper_trial, _kind_of(inputs), 1e-5)
    triton_trial = TRITON_TRIAL if triton.applies(inputs) and not details else None
    chosen = choose_backend(
        backend, frames, inputs, limit=limit, native=native_trial, triton=triton_trial
    )
    if chosen == "triton":
        return Merged(triton.merge(inputs, lambda same: paper_merge(same, "torch").planes))

    def kernel() -> Results:
        f = shaping_curve(inputs.slopes, bin_radii(size, frames), size)
        tables = native.PaperTables(inputs.tau, inputs.s, f, raised_cosine(size, frames))
        return native.merge(inputs, tables)[:1]

    if chosen == "native":
        return Merged(kernel()[0])
    gives_values = native_may_give_values(backend, frames, limit, native_trial)
    return _paper_by_torch_ops(inputs, details, kernel if gives_values else None)


def _paper_by_torch_ops(
    inputs: MergeInputs, details: bool, kernel: Callable[[], Results] | None = None
) -> Merged:
    f = shaping_curve(inputs.slopes, bin_radii(inputs.tile, inputs.frames), inputs.tile)
    groups = frame_terms(inputs), paper.TuningFactors(per_tile(inputs.tau), per_tile(inputs.s), f)
    merge_tiles = partial(paper.merge_tiles, details=details)
    planes, *maps = merge_in_blocks(inputs, merge_tiles, groups, kernel)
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
    if backend == "torch":
        return merge.blend(inputs, merge.tile_sums(inputs, coefficients, details), for_shadows)
    frames, limit, kind = inputs.frames, native.limit(inputs, details), _kind_of(inputs)
    tensors = [x for x in (*inputs, *numbers.values()) if isinstance(x, Tensor)]
    trial = Trial("the adaptive merge", _adaptive_trial, kind, 1e-5)
    if choose_backend(backend, frames, tensors, limit=limit, native=trial) == "native":
        tables = _native_tables(inputs, coefficients, for_shadows)
        planes, (_, tile_noise) = native.merge(inputs, tables)
        return Merged(planes, tile_noise=tile_noise[:, None])

    gradient_trial = Trial("the adaptive merge", _adaptive_gradient_trial, kind, 1e-3)
    if not native_may_give_values(backend, frames, limit, trial):
        sums = merge.tile_sums(inputs, coefficients, details)
    elif native_backward.applies(inputs, tensors) and native_may_give_values(
        backend, frames, limit, gradient_trial
    ):
        sums = _native_sums(inputs, coefficients)
    else:
        kernel = partial(native_backward.sums, inputs, _native_tables(inputs, coefficients))
        sums = merge.tile_sums(inputs, coefficients, details, kernel)
    return merge.blend(inputs, sums, for_shadows)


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
    """`tile_sums` and its gradients by the kernels, and its second derivatives by torch ops."""

    def by_torch_ops(inputs: MergeInputs, *shared: Tensor | None) -> Results:
        return merge.tile_sums(inputs, Coefficients._make([*shared, coefficients.offsets]))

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
    leaves = as_leaves(inputs.frames, inputs.shot, *coefficients[:-1])
    tile_sums = _native_sums if backend == "native" else merge.tile_sums
    return some_gradients(tile_sums(inputs, coefficients), leaves)
