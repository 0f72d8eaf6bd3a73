"""Gradients for a picture that the fused kernel made.

A large picture's tiles are computed again in the backward pass in any case. So the forward pass may
as well be the kernel's, and a caller who never asks for the gradient does not pay for torch ops.
"""

from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.geometry import Box
from torch_hdrplus.core.precision import without_autocast
from torch_hdrplus.finishing.fused import finish_fused
from torch_hdrplus.finishing.metering import Metering
from torch_hdrplus.finishing.stage_order import finish_tile
from torch_hdrplus.finishing.tiling import tiles_of


def finish_tracked(planes: Tensor, metering: Metering, area: Box, side: int) -> Tensor:
    """`area` in the sensor's orientation. Its backward pass works in tiles of `side` pixels."""
    return _Recomputed.apply(metering, area, side, planes, *metering.tensors())


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, metering: Metering, area: Box, side: int, *inputs: Tensor) -> Tensor:
        ctx.job = metering, area, side
        ctx.save_for_backward(*inputs)
        return finish_fused(inputs[0], metering, area, orientation=1)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        metering, area, side = ctx.job
        second_order = torch.is_grad_enabled()
        with torch.enable_grad(), without_autocast(upstream):
            # The inputs depend on each other. Aliases keep those paths from being counted twice.
            inputs = [tensor.view_as(tensor) for tensor in ctx.saved_tensors]
            metering = metering.with_tensors(inputs[1:])
            wanted = [i for i, tensor in enumerate(inputs) if tensor.requires_grad]
            totals: dict[int, Tensor] = {}
            for tile in (tile for row in tiles_of(area, side) for tile in row):
                part = finish_tile(inputs[0], (0, 0), metering, tile)
                if not part.requires_grad:
                    break
                gradients = torch.autograd.grad(
                    part,
                    [inputs[i] for i in wanted],
                    tile.moved(-area.top, -area.left).of(upstream),
                    create_graph=second_order,
                    allow_unused=True,
                )
                for i, gradient in zip(wanted, gradients, strict=True):
                    if gradient is not None:
                        totals[i] = totals[i] + gradient if i in totals else gradient
        return None, None, None, *map(totals.get, range(len(inputs)))
