import math

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import brute_force
from tests.support.bursts import NOISE, noisy, psnr, random, random_motion, shifted, still
from torch_hdrplus.sensor.noise.model import noise_from_iso


def merge(*args, **kwargs):
    return hp.merge(*args, backend="torch", **kwargs)


@pytest.mark.parametrize("seed", range(8))
def test_equals_the_papers_equations(device, seed):
    rng = np.random.default_rng(seed)
    count, planes, height, width = (int(v) for v in rng.integers((1, 1, 3, 3), (6, 5, 60, 60)))
    tile, reference = (16, 32)[seed % 2], int(rng.integers(count))
    frames = noisy(shifted([(0, 0)] * count, height, width, planes, seed))
    motion = random_motion(frames, tile, reach=(1, 1, 3, 200)[seed % 4], seed=seed).round()
    noise = torch.tensor(NOISE) * (0.5 + random(planes, 2, seed=seed))
    tau, s = (scale * random(planes, *motion.shape[1:3], seed=scale) for scale in (100, 3))
    slopes = 2 * random(1 + seed, seed=seed)
    arguments = frames, motion, noise, tau, s, slopes
    expected = brute_force.merge(*(x.double().numpy() for x in arguments), reference, tile)
    merged = merge(*(x.to(device) for x in arguments), reference)
    np.testing.assert_allclose(merged.cpu(), expected, atol=1e-5, rtol=0)
    merged = merge(*(x.double() for x in arguments), reference)
    np.testing.assert_allclose(merged, expected, atol=1e-12, rtol=0)


def test_the_defaults_are_the_papers():
    frames = noisy(shifted([(0, 0), (1, 2), (3, -1)], 40, 48, planes=4))
    motion = hp.align(frames)
    expected = brute_force.merge(
        frames.double().numpy(), motion.numpy(), NOISE, 75, 0.1, [1], 0, 16
    )
    for model in (hp.HDRPlus(), hp.HDRPlus.from_preset("paper")):
        np.testing.assert_allclose(model(frames, NOISE).detach(), expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(hp.merge(frames, motion, NOISE), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("noise", [NOISE, (0, 0)])
@pytest.mark.parametrize("scale", [0, 1])
def test_the_ends_of_tau_are_the_reference_and_the_mean(device, noise, scale):
    frames = scale * random(4, 2, 37, 50).to(device)
    motion = still(frames)
    torch.testing.assert_close(merge(frames, motion, noise, 0, 0, reference=2), frames[2])
    torch.testing.assert_close(merge(frames, motion, noise, math.inf, 0), frames.mean(0))


def test_infinite_s_keeps_only_the_mean_of_each_tile():
    merged = merge(random(2, 1, 64, 64), torch.zeros(2, 9, 9, 2), NOISE, 75, math.inf)
    assert (merged - 0.5).abs().max() < 0.08


def test_the_papers_noise_at_an_iso():
    assert noise_from_iso(400) == pytest.approx((4 * 3.24e-4, 16 * 4.3e-6))


def test_every_form_of_noise_means_the_same():
    frames = random(2, 3, 4, 20, 20)
    expected = merge(frames, still(frames), NOISE)
    pair = torch.tensor(NOISE)
    forms = [list(NOISE), np.array(NOISE), pair, pair.repeat(4, 1), pair.repeat(2, 1, 1)]
    forms += [tuple(pair), (pair[0].repeat(4), NOISE[1]), tuple(np.float32(NOISE)), [NOISE] * 4]
    for noise in forms:
        torch.testing.assert_close(merge(frames, still(frames), noise), expected)


def test_fractional_motion_beats_rounded_motion():
    motions = torch.tensor([(0, 0), (0.5, -1.4), (2.4, 0.5), (-0.45, 0.4)])
    clean = shifted(motions.tolist(), 96, 96)
    frames, motion = noisy(clean, (2e-4, 0)), still(clean) + motions[:, None, None]
    fine, rounded = (merge(frames, m, (2e-4, 0)) for m in (motion, motion.round()))
    inner = np.s_[:, 8:-8, 8:-8]
    assert psnr(fine[inner], clean[0][inner]) > psnr(rounded[inner], clean[0][inner]) + 1


def test_gradcheck():
    frames = 0.3 + 0.1 * random(3, 2, 9, 11, dtype=torch.float64)
    motion = random_motion(frames, tile=8, reach=1.4)
    rest = ([0.02, 0.003], [[[20.0]], [[5.0]]], 0.7, [1.0, 0.5, 2.0])
    inputs = [frames, motion, *(torch.tensor(x, dtype=torch.float64) for x in rest)]
    assert torch.autograd.gradcheck(merge, [x.requires_grad_() for x in inputs], fast_mode=True)


@pytest.mark.parametrize(("tau", "s"), [(0.0, 0.0), (math.inf, 0.0), (math.inf, math.inf)])
@pytest.mark.parametrize("scale", [0, 1])
def test_gradients_are_finite_at_the_ends_of_the_factors(tau, s, scale):
    frames = (scale * random(3, 1, 24, 24)).requires_grad_()
    noise, model = torch.tensor(NOISE, requires_grad=True), hp.HDRPlus(tau, s)
    model(frames, noise).square().sum().backward()
    assert all(x.grad.isfinite().all() for x in (frames, noise, *model.parameters()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frames": torch.zeros(2, 32, 32)}, r"\(\.\.\., N, C, H, W\)"),
        ({"frames": torch.zeros(0, 4, 32, 32)}, "no size 0"),
        ({"frames": torch.zeros(2, 4, 32, 32, dtype=torch.int32)}, "floating-point"),
        ({"frames": np.zeros((2, 4, 32, 32))}, "torch tensor"),
        ({"motion": torch.zeros(2, 5, 6, 2)}, "5 x 6 tiles"),
        ({"motion": torch.zeros(3, 5, 5, 2)}, "motion must broadcast"),
        ({"motion": None}, "motion must be a tensor"),
        ({"noise": 0.1}, "pair"),
        ({"noise": torch.ones(3, 2)}, "noise must broadcast"),
        ({"noise": (-1, 0)}, "0 or more"),
        ({"noise": None}, "noise must be"),
        ({"tau": math.nan}, "tau must be 0 or more"),
        ({"s": torch.ones(4)}, "s must broadcast"),
        ({"slopes": torch.ones(2, 2)}, "slopes"),
        ({"reference": 2}, "2 frames"),
        ({"reference": 0.5}, "whole number"),
        ({"bracket": torch.ones(2)}, "Bracket"),
    ],
)
def test_wrong_arguments_are_named(changes, message):
    good = {"frames": torch.zeros(2, 4, 32, 32), "motion": torch.zeros(2, 5, 5, 2), "noise": NOISE}
    with pytest.raises(hp.ArgumentError, match=message):
        hp.merge(**good | changes)
