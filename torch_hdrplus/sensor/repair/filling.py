"""New values for faulty pixels, predicted from their neighbours of every colour."""

import torch
from torch import Tensor

from torch_hdrplus.core.mosaic import Pattern
from torch_hdrplus.sensor.repair.neighbours import around, cross, middle_two, square
from torch_hdrplus.sensor.repair.tools import Frames

_RADIUS = 2
_SAMPLED_SIDE = 64


def fill(frames: Frames, places: Tensor, pattern: Pattern | None) -> None:
    """Replace the pixels at `(3, K)` places in every frame."""
    shape = frames[0].shape
    nearest = around(places, cross(pattern, places), shape)
    own = nearest[:, 0]
    # A first guess, so that faults which lie side by side do not predict each other.
    for frame in frames:
        low, high = middle_two(*frame.take(nearest[:, 1:]).unbind(1))
        frame.put_(own, (low + high) / 2)
    window = around(places, square(_RADIUS, places)[1:], shape, pattern)
    weights = _fitted_weights(frames[0], pattern)[places[0]]
    for frame in frames:
        values = frame.take(window)
        frame.put_(own, (values * weights).sum(1).clamp(values.amin(1), values.amax(1)))


def _fitted_weights(frame: Tensor, pattern: Pattern | None) -> Tensor:
    """`(C, M)`: the least-squares prediction of each plane's pixels, for this scene and noise."""
    count, height, width = frame.shape
    lines = (torch.linspace(0, side - 1, _SAMPLED_SIDE).long() for side in (height, width))
    grid = torch.cartesian_prod(torch.arange(count), *lines).T.to(frame.device)
    samples = frame.take(around(grid, square(_RADIUS, frame), frame.shape, pattern))
    samples = samples.unflatten(0, (count, -1)).cpu().double()
    # Shadows get as much say as highlights.
    levels = samples.abs().mean(2, keepdim=True)
    samples = samples / (levels + 0.3 * levels.mean() + 1e-9)
    products = samples.mT @ samples
    ridge = 1e-3 * torch.eye(products.shape[1] - 1)
    return torch.linalg.solve(products[:, 1:, 1:] + ridge, products[:, 1:, 0]).to(frame)
