"""Motion finer than a pixel: found by the search, or given as a flow field."""

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, psnr, random, shifted

MOTIONS = [(0, 0), (0.3, -1.4), (-2.45, 0.2), (1.5, 3.7)]


@pytest.mark.parametrize("backend", ["torch", "auto"])
def test_the_search_finds_known_fractions(backend):
    frames = noisy(shifted(MOTIONS, 96, 96, 4), (2e-4, 1e-6))
    motion = hp.HDRPlus.from_preset("adaptive", backend).align(frames)[:, 2:-2, 2:-2]
    errors = motion - torch.tensor(MOTIONS)[:, None, None]
    assert errors.square().mean().sqrt() < 0.1


def test_tile_motion_is_the_windowed_mean_of_the_flow():
    flow = random(3, 2, 21, 30, dtype=torch.float64)
    motion = hp.flow_to_motion(flow, tile=8)
    assert motion.shape == (3, 7, 9, 2)
    for i, j in np.ndindex(7, 9):
        y, x = np.arange(21) - (i - 1) * 4, np.arange(30) - (j - 1) * 4
        down, across = (np.sin(np.pi * (p + 0.5) / 8) ** 2 * (p >= 0) * (p < 8) for p in (y, x))
        window = np.outer(down, across)
        dx, dy = ((flow.numpy() * window).sum((2, 3)) / window.sum()).T
        np.testing.assert_allclose(motion[:, i, j], np.stack([dy, dx], 1))


def test_a_flow_of_another_resolution_is_rescaled():
    flow = torch.tensor([1.0, -2.0])[:, None, None].expand(5, 4, 2, 10, 20)
    motion = hp.flow_to_motion(flow, size=(40, 60))
    torch.testing.assert_close(motion, torch.tensor([-8.0, 3.0]).expand(5, 4, 6, 9, 2))
    assert hp.flow_to_motion(flow.to("meta"), size=(40, 60)).is_meta


@pytest.mark.parametrize(
    "flow, options, cause",
    [
        (torch.zeros(4, 32, 32, 2), {}, r"\(..., N, 2, h, w\)"),
        (np.zeros((4, 2, 32, 32)), {}, "ndarray"),
        (torch.zeros(4, 2, 32, 32), {"tile": 7}, "even"),
        (torch.zeros(4, 2, 32, 32), {"size": (4, 32, 32)}, "size"),
    ],
)
def test_a_wrong_flow_is_refused(flow, options, cause):
    with pytest.raises(hp.ArgumentError, match=cause):
        hp.flow_to_motion(flow, **options)


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_a_flow_can_be_learned_through_the_merge(preset):
    motions = [(0, 0), (0.9, -0.3), (-0.35, 0.7)]
    clean = shifted(motions, 40, 40)
    frames = noisy(clean)
    model = hp.HDRPlus.from_preset(preset).requires_grad_(False)
    model.set_factors(tau=1e4, s=0)
    flow = torch.zeros(3, 2, 1, 1, requires_grad=True)
    optimiser = torch.optim.Adam([flow], 0.08, betas=(0.6, 0.99))
    scores = []
    for _ in range(40):
        optimiser.zero_grad()
        merged = model(frames, NOISE, motion=hp.flow_to_motion(flow.expand(3, 2, 40, 40)))
        (merged - clean[0]).square().mean().log().backward()
        optimiser.step()
        scores.append(psnr(merged, clean[0]))
    assert scores[-1] > scores[0]
    torch.testing.assert_close(flow[:, :, 0, 0].flip(1), torch.tensor(motions), atol=0.25, rtol=0)
