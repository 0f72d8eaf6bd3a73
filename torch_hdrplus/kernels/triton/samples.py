"""The sampled tiles of the calibration in Triton. Twin: merging/adaptive/samples.py"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.kernels.arguments import MergeInputs
from torch_hdrplus.kernels.triton.adaptive import BINS, tile_arguments
from torch_hdrplus.kernels.triton.arguments import Inputs, SampleGrid, Samples
from torch_hdrplus.kernels.triton.grid import zero_gradients
from torch_hdrplus.kernels.triton.launching import launch
from torch_hdrplus.kernels.triton.steps import Results, define_step, run_step


def components_at(
    inputs: MergeInputs, grid: SampleGrid, plain: Callable[..., Any], backend: str
) -> Results:
    """T_0, T_z and the two fields of `FrameWeights`. `plain(inputs, *grid)` is the twin."""

    def twin(*tensors: Any) -> Results:
        given, places = _grouped(tensors)
        T_0, T_z, (variance, weight) = plain(given.put_into(inputs), *places)
        weights = variance, (weight > 0).to(weight.dtype)
        shape = *T_z.shape[:4], 1, 1, 1
        return *map(torch.view_as_real, (T_0, T_z)), *[each.expand(shape) for each in weights]

    tensors = *Inputs.of(inputs), *grid
    results = run_step("triton_samples", 4, tensors, inputs.reference, twin, backend)
    own, others, variance, usable = results
    return torch.view_as_complex(own), torch.view_as_complex(others), variance, usable / variance


def _grouped(tensors: Sequence[Any]) -> tuple[Inputs, SampleGrid]:
    return Inputs(*tensors[:-3]), SampleGrid(*tensors[-3:])


def _allocate(tensors: list[Any]) -> list[Tensor]:
    inputs, grid = _grouped(tensors)
    batch, count, planes = inputs.frames.shape[:3]
    spectra, numbers = (planes, *BINS, 2), (count - 1, 1, 1, 1)
    shapes = Samples((1, *spectra), (count - 1, *spectra), numbers, numbers, (planes,))
    places = batch, grid.rows.shape[1], grid.columns.shape[1]
    return [inputs.frames.new_empty(*places, *shape) for shape in shapes]


def _launch(kernel: Any, tensors: list[Any], reference: int, samples: Samples, **more: Any) -> None:
    inputs, grid = _grouped(tensors)
    batch, rows, columns = samples.mean.shape[:3]
    more |= {"grid_rows": rows, "grid_columns": columns, **tile_arguments(inputs, reference)}
    launch(
        kernel, batch * rows * columns, samples.mean.device, places=grid, samples=samples, **more
    )


def _forward(tensors: list[Any], reference: int, buffers: list[Tensor]) -> None:
    from torch_hdrplus.kernels.triton.programs.adaptive.samples import analyse_samples

    _launch(analyse_samples, tensors, reference, Samples(*buffers))


def _backward(
    tensors: list[Any], reference: int, buffers: Any, outer: list[Tensor], wanted: list[bool]
) -> list[Any]:
    from torch_hdrplus.kernels.triton.programs.adaptive.backward.samples import samples_backward

    by, flags = zero_gradients(_grouped(tensors)[0], wanted)
    more = {"by": by, "by_samples": Samples._make([*outer[:3], None, None]), **flags}
    _launch(samples_backward, tensors, reference, Samples(None, None, None, None, *buffers), **more)
    return [*by, None, None, None]


define_step("triton_samples", _allocate, _forward, _backward)
