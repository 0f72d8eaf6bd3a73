"""What `HDRPlus.details` tells, against what can be measured."""

import math

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random_motion, shifted, still
from torch_hdrplus.learning import synthetic_burst

TIMES = torch.tensor([1.0, 1.0, 3.0, 3.0])[:, None, None, None]


def scene(**settings):
    return synthetic_burst(size=(96, 96), noise=(0.0, 0.0), seed=4, **settings).burst.frames


@pytest.mark.parametrize("case", ["bright", "dark", "flat", "one frame", "map", "bracket"])
@torch.no_grad()
def test_the_variance_is_that_over_many_draws_of_the_noise(model, case):
    clean, noise, bracket, times = scene(), NOISE, None, 1
    if case == "bright":
        noise = (3e-4, 5e-7)
    elif case == "dark":
        noise = (2e-2, 2e-3)
    elif case == "flat":
        clean = torch.full_like(clean, 0.2)
    elif case == "one frame":
        clean = clean[:1]
    elif case == "map":
        noise = (0, torch.logspace(-4, -2, 48))
    else:
        clean, times = 0.2 * clean[:4], TIMES
        bracket = hp.Bracket(*(TIMES.flatten() ** -power for power in (1, 1, 2)))
    draws = noisy((clean * times).expand(32, -1, -1, -1, -1), noise) / times
    noise, model.backend = hp.NoiseMap(noise[1]) if case == "map" else noise, "auto"
    measured = model(draws, noise, bracket=bracket).var(0)
    assert (
        0.7 < (model.details(draws[0], noise, bracket=bracket).variance / measured).median() < 1.4
    )


def test_the_merge_is_the_calls_and_the_motion_is_the_searchs(model):
    frames = scene(frames=3)
    details = model.details(frames, NOISE, 1)
    assert isinstance(details, hp.Details)
    torch.testing.assert_close(details.merged, model(frames, NOISE, 1))
    torch.testing.assert_close(details.motion, model.align(frames, 1))


def test_given_motion_comes_back_with_the_reference_at_rest(model):
    frames = scene(frames=3)
    motion = random_motion(frames)
    used = model.details(frames, NOISE, torch.tensor(2), motion=motion).motion
    torch.testing.assert_close(used, motion * torch.tensor([1, 1, 0])[:, None, None, None])


@pytest.mark.parametrize(("tau", "expected"), [(0, [0, 1, 0, 0]), (math.inf, [0.25] * 4)])
def test_the_weights_and_the_variance_at_the_ends_of_tau(model, tau, expected):
    frames = noisy(torch.full((4, 4, 40, 40), 0.3), (0, 1e-3))
    details = model.details(frames, (0.0, 1e-3), 1, motion=still(frames), tau=tau, s=0)
    expected = torch.tensor(expected).float()
    torch.testing.assert_close(details.weights, expected[:, None, None].expand(-1, 6, 6))
    left = torch.full_like(details.variance, 1e-3 * expected.square().sum())
    torch.testing.assert_close(details.variance, left, atol=0, rtol=0.05)


def test_a_frame_loses_its_weight_where_it_shows_something_else(model):
    frames = noisy(shifted([(0, 0)] * 3, 64, 96, 4), (2e-5, 0))
    frames[2, ..., 48:] = noisy(shifted([(0, 0)], 64, 48, 4, seed=5), (2e-3, 0))[0]
    weights = model.details(frames, (2e-5, 0.0), motion=still(frames)).weights
    torch.testing.assert_close(weights.sum(0), torch.ones(9, 13))
    assert weights.min() >= 0 and weights[2, :, :6].min() > 2 * weights[2, :, 7:].max()


def test_the_kernels_say_that_they_give_no_details():
    with torch.no_grad(), pytest.raises(hp.BackendError, match=r"no details|not built"):
        hp.HDRPlus(backend="native").details(scene(frames=2), NOISE)
