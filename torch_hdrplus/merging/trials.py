"""The tiny merges on which "auto" compares each kernel with the torch ops before using it.

A trial has the planes, the tile and the options of the call. So it takes the same branches, and on
a GPU it checks the very build that the call will use.
"""

from collections.abc import Iterable
from functools import partial

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import needs_gradient
from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import as_leaves, some_gradients, tiny_merge_inputs
from torch_hdrplus.merging import twins
from torch_hdrplus.merging.adaptive import merge, samples
from torch_hdrplus.merging.adaptive.coefficients import Coefficients, make_coefficients
from torch_hdrplus.merging.adaptive.factors import trial_numbers
from torch_hdrplus.sensor.plane_offsets import plane_offsets

_PAPER, _ADAPTIVE = "the paper's merge", "the adaptive merge"
_LEARNED = Coefficients._fields.index("spectrum")


def native_paper(inputs: MergeInputs) -> Trial:
    """With and without fractions of a pixel."""
    return Trial(_PAPER, _native_paper, _kind_of(inputs), 1e-5)


def native_adaptive(inputs: MergeInputs) -> Trial:
    """With every step."""
    return Trial(_ADAPTIVE, _native_adaptive, _kind_of(inputs), 1e-5)


def native_gradients(inputs: MergeInputs) -> Trial:
    """Those of the adaptive merge."""
    return Trial(_ADAPTIVE, _native_gradients, _kind_of(inputs), 1e-3)


def triton_paper(inputs: MergeInputs) -> Trial:
    """With gradients if the call needs any."""
    given = [each is not None for each in (inputs.bracket, inputs.fractions, inputs.present)]
    return Trial(_PAPER, _triton_paper, (*given, _tracked(inputs)), 1e-4)


def triton_adaptive(inputs: MergeInputs, numbers: Iterable[Tensor]) -> Trial:
    """Likewise, with the tiles that the calibration samples."""
    tracked = _tracked([*inputs, *numbers])
    return Trial(
        _ADAPTIVE, _triton_adaptive, (*_kind_of(inputs), tracked), 1e-3 if tracked else 1e-4
    )


def usual_triton_trials() -> list[Trial]:
    """Those of a Bayer burst with no options and no gradients."""
    inputs = tiny_merge_inputs(torch.empty(0), 4, 16, False)._replace(fractions=None, present=None)
    return [triton_paper(inputs), triton_adaptive(inputs, [])]


def _kind_of(inputs: MergeInputs) -> tuple[int, int, bool]:
    return inputs.frames.shape[2], inputs.tile, inputs.bracket is not None


def _tracked(values: Iterable[object]) -> bool:
    return needs_gradient([each for each in values if isinstance(each, Tensor)])


def _adaptive_inputs(like: Tensor, *kind: int) -> tuple[MergeInputs, Coefficients, Tensor]:
    inputs, numbers = tiny_merge_inputs(like, *kind), trial_numbers(like)
    offsets = plane_offsets(inputs.frames[:, inputs.reference])
    return inputs, make_coefficients(inputs, numbers, offsets), numbers["shadows"]


def _native_paper(like: Tensor, backend: str, *kind: int) -> list[Tensor]:
    inputs = tiny_merge_inputs(like, *kind)
    run = twins.native_paper if backend == "native" else twins.torch_paper
    return [run(each)[0] for each in (inputs, inputs._replace(fractions=None))]


def _native_adaptive(like: Tensor, backend: str, *kind: int) -> list[Tensor]:
    inputs, c, for_shadows = _adaptive_inputs(like, *kind)
    if backend == "native":
        return [twins.native_adaptive(inputs, c, for_shadows).planes]
    return [merge.blend(inputs, twins.torch_sums(inputs, c), for_shadows).planes]


def _native_gradients(like: Tensor, backend: str, *kind: int) -> list[Tensor]:
    inputs, c, _ = _adaptive_inputs(like, *kind)
    leaves = as_leaves(inputs.frames, inputs.shot, *c[:_LEARNED])
    run = twins.native_sums if backend == "native" else twins.torch_sums
    return some_gradients(run(inputs, c), leaves)


def _triton_paper(like: Tensor, backend: str, *options: int) -> list[Tensor]:
    bracket, fractions, present, tracked = options
    inputs = tiny_merge_inputs(like, 1, 16, bracket)
    inputs = inputs._replace(
        fractions=inputs.fractions if fractions else None,
        present=inputs.present if present else None,
    )
    sources = inputs.frames, inputs.fractions, inputs.shot, inputs.read
    leaves = as_leaves(*sources, inputs.tau, inputs.s, inputs.slopes) if tracked else []
    if backend == "torch":
        return _and_gradients([twins.torch_paper(inputs).planes], leaves)
    return _and_gradients([twins.triton_paper_merge(inputs, backend).planes], leaves)


def _triton_adaptive(like: Tensor, backend: str, *options: int) -> list[Tensor]:
    *kind, tracked = options
    inputs, c, for_shadows = _adaptive_inputs(like, *kind)
    sources = inputs.frames, inputs.fractions, inputs.shot, inputs.read
    leaves = as_leaves(*sources, *c[:_LEARNED], for_shadows) if tracked else []
    analyse: samples.Analyse = samples.components_at
    if backend == "torch":
        merged = merge.blend(inputs, twins.torch_sums(inputs, c), for_shadows)
    else:
        merged = twins.triton_adaptive_merge(inputs, c, for_shadows, backend)
        analyse = partial(twins.triton_components_at, backend=backend)
    places = torch.arange(2, device=like.device)[None]
    T_0, T_z, frames = analyse(inputs, c.offsets.view(1, -1, 2), places, places)
    sampled = [torch.view_as_real(T) for T in (T_0, T_z * frames.weight)]
    return _and_gradients([merged.planes], leaves) + _and_gradients(sampled, leaves[: len(sources)])


def _and_gradients(results: list[Tensor], leaves: list[Tensor]) -> list[Tensor]:
    return results + (some_gradients(results, leaves) if leaves else [])
