"""The one place where a merge is given to torch ops, to the C++ kernels or to Triton's."""

from collections.abc import Mapping
from functools import partial

from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.backend import choose_backend, native_may_give_values
from torch_hdrplus.kernels.native import merging as native
from torch_hdrplus.kernels.native import merging_backward as native_backward
from torch_hdrplus.kernels.triton import adaptive as triton_adaptive
from torch_hdrplus.kernels.triton import grid as triton_grid
from torch_hdrplus.merging import trials, twins
from torch_hdrplus.merging.adaptive import merge
from torch_hdrplus.merging.adaptive.calibration import Calibration, calibrate
from torch_hdrplus.merging.adaptive.coefficients import make_coefficients
from torch_hdrplus.merging.details import Merged


def paper_merge(inputs: MergeInputs, backend: str, details: bool = False) -> Merged:
    """The paper's merge of checked inputs."""
    if backend == "torch":
        return twins.torch_paper(inputs, details)
    frames, limit, trial = inputs.frames, native.limit(inputs, details), trials.native_paper(inputs)
    on_gpu = trials.triton_paper(inputs) if triton_grid.applies(inputs) and not details else None
    chosen = choose_backend(backend, frames, inputs, limit=limit, native=trial, triton=on_gpu)
    if chosen == "triton":
        return twins.triton_paper_merge(inputs, backend)
    if chosen == "native":
        return Merged(twins.native_paper(inputs)[0])
    return twins.torch_paper(inputs, details, native_may_give_values(backend, frames, limit, trial))


def calibration_of(inputs: MergeInputs, numbers: Mapping[str, Tensor], backend: str) -> Calibration:
    """What the adaptive merge measures on checked inputs. C++ has no part in that."""
    if backend != "torch" and triton_adaptive.applies(inputs):
        trial = trials.triton_adaptive(inputs, numbers.values())
        if choose_backend(backend, inputs.frames, inputs, triton=trial) == "triton":
            return calibrate(inputs, numbers, partial(twins.triton_components_at, backend=backend))
    return calibrate(inputs, numbers)


def adaptive_merge(
    inputs: MergeInputs,
    numbers: Mapping[str, Tensor],
    offsets: Tensor,
    backend: str,
    details: bool = False,
) -> Merged:
    """The adaptive merge of calibrated inputs, whose planes have these `plane_offsets`."""
    c, for_shadows = make_coefficients(inputs, numbers, offsets), numbers.get("shadows")
    if backend == "torch":
        return merge.blend(inputs, twins.torch_sums(inputs, c, details), for_shadows)
    frames, limit = inputs.frames, native.limit(inputs, details)
    tensors = [x for x in (*inputs, *numbers.values()) if isinstance(x, Tensor)]
    trial, on_gpu = trials.native_adaptive(inputs), None
    if triton_adaptive.applies(inputs, c) and not details:
        on_gpu = trials.triton_adaptive(inputs, numbers.values())
    chosen = choose_backend(backend, frames, tensors, limit=limit, native=trial, triton=on_gpu)
    if chosen == "triton":
        return twins.triton_adaptive_merge(inputs, c, for_shadows, backend)
    if chosen == "native":
        return twins.native_adaptive(inputs, c, for_shadows)
    with_kernel = native_may_give_values(backend, frames, limit, trial)
    fits = with_kernel and native_backward.applies(inputs, tensors, c.tolerance)
    if fits and native_may_give_values(backend, frames, limit, trials.native_gradients(inputs)):
        return merge.blend(inputs, twins.native_sums(inputs, c), for_shadows)
    return merge.blend(inputs, twins.torch_sums(inputs, c, details, with_kernel), for_shadows)
