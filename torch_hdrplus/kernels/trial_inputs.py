"""The tiny, seeded inputs on which the kernels are checked. They draw on no global generator."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.tiles import grid_shape
from torch_hdrplus.kernels.arguments import MergeInputs

SIDE = 32
_SHOT, _READ = 4e-3, 4e-4


def tiny_burst(like: Tensor, planes: int, count: int = 3) -> Tensor:
    """`(N, C, SIDE, SIDE)` noisy frames with something for every step to act on.

    They show a dark flat with stars and moving glints, smooth shading, texture and clipped light.
    Four planes are a mosaic.
    """
    y, x = torch.meshgrid(*[_ramp(2 * SIDE)] * 2, indexing="ij")
    texture = 0.3 + 0.2 * (40 * y + 25 * x * x).sin() + 0.15 * (90 * x).sin() * y
    scene = torch.where(x > 0.55, texture, 0.02 + 0.6 * (y - 0.5).clamp(min=0))
    scene[-12:, -14:], scene[6:30:10, 4:30:12] = 1.5, 0.4
    frames = scene.repeat(count, 1, 1)
    for index, frame in enumerate(frames):
        frame[12:16, 8 + 6 * index : 12 + 6 * index] = 1.0
    sites = torch.nn.functional.pixel_unshuffle(frames[:, None], 2)
    frames = sites if planes == 4 else sites[:, :1].expand(-1, planes, -1, -1)
    frames = frames * (1 - 0.5 * _ramp(planes).square())[:, None, None]
    noise = 12**0.5 * (_random(frames.shape) - 0.5) * (_SHOT * frames + _READ).sqrt()
    return (frames + noise).clamp(max=1).to(like)


def tiny_moving_burst(like: Tensor) -> Tensor:
    """Three `(2, 2 SIDE, 2 SIDE)` frames. Each quarter of one moves by itself, as objects do."""
    first, reference, last = tiny_burst(like, planes=2).repeat(1, 1, 2, 2)
    quarters = [last.roll(shift, (1, 2)) for shift in ((-7, 0), (0, 6), (3, 3), (6, -5))]
    lower = torch.arange(2 * SIDE, device=like.device) >= SIDE
    top, bottom = (torch.where(lower, quarters[i], quarters[i + 1]) for i in (0, 2))
    last = torch.where(lower[:, None], top, bottom)
    return torch.stack([first.roll((5, -6), (1, 2)), reference, last])


def tiny_merge_inputs(like: Tensor, planes: int, tile: int, bracket: int) -> MergeInputs:
    """The inputs of a merge of `tiny_burst`, with a padded frame and other values in every tile."""
    frames = tiny_burst(like, planes, count=5)[None]
    grid = grid_shape(SIDE, SIDE, tile)
    moves = frames.new_tensor([1, 0, 1, 1, 0])[:, None, None, None]
    motion = moves * (1.2 * _random((1, 5, *grid, 2)).to(like) - 0.6)
    shot, read, tau, s = (0.5 + _random((4, 1, planes, *grid))).to(like)
    bins = _random((1, planes, tile, tile // 2 + 1)).to(like)
    exposures = frames.new_tensor([[[0.5, 0.5, 0.25], [0.8, 1, 1], [2, 2, 4], *[[0.8, 1, 1]] * 2]])
    if bracket:
        frames = frames.minimum(exposures[..., 0, None, None, None])
    return MergeInputs(
        frames=frames,
        shifts=motion.round().long(),
        fractions=motion - motion.round(),
        shot=_SHOT * shot,
        read=_READ * read,
        tau=30 * tau,
        s=0.3 * s,
        slopes=frames.new_tensor([2.0, 4.0]),
        bracket=exposures if bracket else None,
        present=frames.new_tensor([[1, 1, 1, 1, 0]]),
        noise_spectrum=None if planes == 4 else 0.5 + bins,
        shaped=None if planes == 4 else frames.new_tensor([0.5]),
        blur=_random((1, 4, *bins.shape[2:])).to(like),
        reference=1,
        tile=tile,
    )


def as_leaves(*tensors: Tensor | None) -> list[Tensor]:
    """The tensors, which from now on require gradients."""
    return [x.requires_grad_() for x in tensors if x is not None]


def some_gradients(results: Sequence[Tensor], leaves: Sequence[Tensor]) -> list[Tensor]:
    """The gradients of a fixed random mix of all the results' values."""
    outer = [(_random(x.shape) - 0.5).to(x) / x.detach().abs().max() for x in results]
    return list(torch.autograd.grad(results, leaves, outer))


def _ramp(count: int) -> Tensor:
    return torch.arange(count, dtype=torch.float32, device="cpu") / count


def _random(shape: Sequence[int]) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    return torch.rand(tuple(shape), generator=generator, dtype=torch.float32, device="cpu")
