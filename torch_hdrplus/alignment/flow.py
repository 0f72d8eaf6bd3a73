"""Tile motion from a dense flow field."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError
from torch_hdrplus.core.precision import without_autocast, working_precision
from torch_hdrplus.core.tiles import tile_means


def flow_to_motion(flow: Tensor, *, size: tuple[int, int] | None = None, tile: int = 16) -> Tensor:
    """Average a dense flow over each tile, under the merge's window. Gradients pass through.

    Args:
        flow: `(..., N, 2, h, w)` from the reference to each frame, laid out as flow networks
            give it: channel 0 is dx and channel 1 is dy, in the flow's own pixels.
        size: (H, W) of the planes, if the flow has another resolution.
        tile: The tile size of the merge.

    Returns:
        `(..., N, Ty, Tx, 2)` (dy, dx), in pixels of a plane.

    Examples:
        >>> flow = torch.zeros(8, 2, 64, 64)
        >>> flow[:, 0] = 3.0  # to the right
        >>> flow_to_motion(flow, size=(32, 32))[1, 2, 2]
        tensor([0.0000, 1.5000])
    """
    if not isinstance(flow, Tensor) or flow.dim() < 3 or flow.shape[-3] != 2 or not flow.numel():
        found = tuple(flow.shape) if isinstance(flow, Tensor) else type(flow).__name__
        raise ArgumentError(f"flow must be a tensor of shape (..., N, 2, h, w), not {found}")
    if not isinstance(tile, int) or tile < 4 or tile % 2:
        raise ArgumentError(f"tile must be an even number from 4 up, not {tile!r}")
    if size is not None and (len(size) != 2 or min(size) < 1):
        raise ArgumentError(f"size must be the planes' (H, W), not {size!r}")
    height, width = flow.shape[-2:] if size is None else size
    scales = height / flow.shape[-2], width / flow.shape[-1]
    with without_autocast(flow):
        fields = working_precision(flow).reshape(-1, 1, *flow.shape[-2:])
        if scales != (1, 1):
            fields = F.interpolate(fields, (height, width), mode="bilinear")
        dx, dy = tile_means(fields.view(*flow.shape[:-2], height, width), tile).unbind(-3)
    return torch.stack([dy * scales[0], dx * scales[1]], -1)
