import math

import pytest
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support.bursts import NOISE, psnr, random, random_motion, shifted, still
from torch_hdrplus.core import blocking


@pytest.mark.parametrize("tile", [8, 16, 32])
@pytest.mark.parametrize("whole", [False, True])
def test_one_motion_for_all_tiles_is_torchs_resampling(tile, whole):
    frames, moves = random(2, 3, 2, 37, 50), 12 * random(2, 3, 1, 1, 2, seed=1) - 6
    if whole:
        moves = moves.long()
    motion = moves.expand_as(still(frames, tile))
    y, x = torch.meshgrid(torch.arange(37), torch.arange(50), indexing="ij")
    grid = (torch.stack([x, y], -1) + moves.flip(-1)) / torch.tensor([49, 36]) * 2 - 1
    # Torch's cubic has other weights, which a smooth picture does not tell from ours.
    if not whole:
        frames = shifted([(0, 0)] * 6, 37, 50, 2, finest=3).view_as(frames)
    expected = F.grid_sample(
        frames.flatten(0, 1), grid.flatten(0, 1), "bicubic", "reflection", align_corners=True
    )
    warped = hp.warp(frames, motion).flatten(0, 1)
    torch.testing.assert_close(warped, expected, atol=1e-5 if whole else 4e-3, rtol=0)


def test_fractions_are_exact_on_a_quadratic():
    y, x = torch.meshgrid(*[torch.arange(40.0).double()] * 2, indexing="ij")

    def surface(y, x):
        return (y * y - 3 * x * y + 2 * x * x + y)[None, None]

    warped = hp.warp(surface(y, x), still(surface(y, x)) + torch.tensor([1.25, -2.625]))
    inner = (..., slice(5, -5), slice(5, -5))
    torch.testing.assert_close(warped[inner], surface(y + 1.25, x - 2.625)[inner])


def test_the_mean_of_the_warped_frames_is_the_merge_that_trusts_them_all(device):
    frames = random(2, 4, 3, 37, 50).to(device)
    motion = random_motion(frames.cpu(), reach=60).round()
    motion[:, 0] = 0
    expected = hp.merge(frames, motion, NOISE, math.inf, 0)
    for given in (motion, motion.long()):
        torch.testing.assert_close(hp.warp(frames, given).mean(-4), expected)


def test_it_undoes_the_motion_that_was_found():
    frames = shifted([(0, 0), (3.4, -5.7)], 96, 96, 4)
    aligned = hp.warp(frames, hp.HDRPlus.from_preset("adaptive").align(frames))[..., 24:-24, 24:-24]
    assert psnr(aligned[1], aligned[0]) > 50


def test_bands_change_nothing(monkeypatch):
    frames = random(2, 2, 70, 30)
    expected = hp.warp(frames, random_motion(frames))
    monkeypatch.setattr(blocking, "LARGE_BLOCK", 12_000)
    torch.testing.assert_close(hp.warp(frames, random_motion(frames)), expected)


def test_gradcheck():
    frames = random(2, 2, 9, 11, dtype=torch.float64)
    inputs = frames.requires_grad_(), random_motion(frames, 8).requires_grad_()
    assert torch.autograd.gradcheck(hp.warp, inputs, fast_mode=True)


def test_motion_of_another_size_is_named():
    with pytest.raises(hp.ArgumentError, match="fit no tile size"):
        hp.warp(random(2, 1, 32, 32), torch.zeros(2, 5, 6, 2))
