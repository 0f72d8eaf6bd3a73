"""Where the deep merge gives its sampling and its convolutions to C++, if they need no gradient."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.autograd import is_transformed, needs_gradient
from torch_hdrplus.kernels.backend import choose_backend
from torch_hdrplus.kernels.native import deep as native
from torch_hdrplus.kernels.trial import Trial
from torch_hdrplus.kernels.trial_inputs import tiny_merge_inputs
from torch_hdrplus.merging.deep.layers import smoothed
from torch_hdrplus.merging.deep.realignment import Realignment
from torch_hdrplus.merging.deep.views import Views
from torch_hdrplus.sensor.plane_offsets import plane_offsets


class _NativeRealignment(Realignment):
    def cell_errors(self, frames: Tensor, flow: Tensor) -> Tensor:
        return native.cell_errors(frames, flow, self.grey, self.slopes)

    def moved(self, frames: Tensor, flow: Tensor) -> tuple[Tensor, Tensor]:
        return native.moved(frames, flow, self.sites, self.balance, self.grey.shape[2:])


def realignment_for(views: Views, offsets: Tensor, tile: int, backend: str) -> Realignment:
    """The realignment to these views, which depend on the frames and the motion that it gets."""
    trial = Trial("the realignment", _realignment_trial, (views.filtered.shape[1],), 1e-4)
    kind = _NativeRealignment if _serves(backend, trial, [views.filtered]) else Realignment
    return kind(views, offsets, tile)


def convolutions_for(tensors: Iterable[Tensor], backend: str) -> AbstractContextManager[object]:
    """The context in which to run the networks on a picture and their parameters."""
    trial = Trial("the convolutions", _convolution_trial, (), 1e-4)
    return native.FusedConvolutions() if _serves(backend, trial, list(tensors)) else nullcontext()


def _serves(backend: str, trial: Trial, tensors: list[Tensor]) -> bool:
    if is_transformed(tensors) or needs_gradient(tensors):
        return False
    return choose_backend(backend, tensors[0], native=trial) == "native"


def _realignment_trial(like: Tensor, backend: str, planes: int) -> list[Tensor]:
    inputs = tiny_merge_inputs(like, planes, 16, False)
    assert inputs.fractions is not None
    guide = smoothed(inputs.frames[:, inputs.reference])
    left = torch.ones_like(guide[:, :1])
    views = Views(guide, guide, guide, guide, 0.01 + 0.05 * guide, left, left)
    kind = _NativeRealignment if backend == "native" else Realignment
    realign = kind(views, plane_offsets(guide), inputs.tile)
    moved, inside = realign(inputs.frames, 2 * (inputs.shifts + inputs.fractions))
    return [moved * inside]


def _convolution_trial(like: Tensor, backend: str) -> list[Tensor]:
    images = tiny_merge_inputs(like, 3, 16, False).frames.flatten(1, 2)
    filters, biases = images[:, :, 20:, 20:23].reshape(-1, 15, 3, 3) - 0.3, images[0, :4, 0, 0]
    if backend == "native":
        return [native.convolve(images, filters, biases)]
    return [F.conv2d(images, filters, biases, padding=1)]
