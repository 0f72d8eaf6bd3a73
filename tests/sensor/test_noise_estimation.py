import cv2
import pytest
import torch

import torch_hdrplus as hp
from torch_hdrplus.learning import synthetic_burst
from torch_hdrplus.learning.synthesis.camera import add_noise
from torch_hdrplus.learning.synthesis.scenes import procedural_scene
from torch_hdrplus.sensor.noise_estimation import estimate_noise

PHONE = (2.6e-3, 3.5e-5)


@pytest.fixture(scope="module")
def scene():
    return procedural_scene(440, 440, 5)


def shoot(scene, noise=PHONE, **settings):
    return synthetic_burst(scene, **{"size": (384, 384), "noise": noise, "seed": 1} | settings)


def ramps(count, planes, noise, side=192, top=0.3):
    clean = torch.linspace(0, top, side).expand(count, planes, side, side)
    return add_noise(clean, noise, seed=0)


def assert_close_curve(found, truth, levels=(0.02, 0.1, 0.25), tolerance=0.2):
    levels, truth = torch.tensor(levels), torch.as_tensor(truth).expand_as(found)
    ratio = (found[:, :1].cpu() * levels + found[:, 1:].cpu()) / (
        truth[:, :1] * levels + truth[:, 1:]
    )
    assert (ratio - 1).abs().max() < tolerance, ratio


@pytest.mark.parametrize(
    ("noise", "frames", "layout"),
    [
        ((6e-5, 5e-8), 4, "bayer"),
        ((3.24e-4, 5.4e-7), 2, "bayer"),
        (PHONE, 3, "grey"),
        (PHONE, 2, "rgb"),
        ((2.07e-2, 2.2e-3), 8, "bayer"),
    ],
)
def test_finds_the_curve_of_a_moving_scene(scene, device, noise, frames, layout):
    burst = shoot(scene, noise, frames=frames, layout=layout, objects=2).burst
    estimate = estimate_noise(burst.frames.to(device), frames - 1)
    assert estimate.reliable
    assert estimate.noise.device.type == device.type
    assert_close_curve(estimate.noise, noise)


def test_tells_shot_noise_from_read_noise():
    # Far more read noise than the few electrons that the fit assumes when in doubt.
    found = estimate_noise(ramps(3, 4, (1e-3, 1e-4))).noise
    torch.testing.assert_close(found, torch.tensor([1e-3, 1e-4]).expand(4, 2), rtol=0.15, atol=0)


def test_texture_that_moves_by_half_a_pixel_is_not_noise():
    fine = torch.rand(520, 520, generator=torch.Generator().manual_seed(0)).numpy()
    fine = torch.from_numpy(cv2.GaussianBlur(fine, (0, 0), 2.0) * 0.6 - 0.15)
    clean = torch.stack([fine[:512:2, :512:2], fine[3:515:2, 1:513:2]])[:, None]
    noise = (1e-4, 1e-7)
    plain_difference = (clean[0] - clean[1]).var() / 2
    assert plain_difference > 5 * noise[0] * clean.mean()
    assert_close_curve(estimate_noise(add_noise(clean, noise, 0)).noise, noise, (0.12, 0.18))


def test_allows_for_clipping_at_black_and_below_white():
    noise = (5e-3, 4e-4)
    frames = ramps(3, 4, noise, side=320, top=0.8).clamp(0, 0.5)
    assert_close_curve(estimate_noise(frames).noise, noise, (0.01, 0.1, 0.4), tolerance=0.12)


def test_rounding_counts_as_read_noise():
    frames = (ramps(3, 4, (2e-5, 1e-6)) * 255).round() / 255
    assert_close_curve(estimate_noise(frames).noise, (2e-5, 1e-6 + 1 / (12 * 255**2)), (0.1, 0.25))


def test_a_noisier_plane_gets_its_own_curve():
    frames = ramps(3, 4, PHONE)
    louder = (2 * PHONE[0], 2 * PHONE[1])
    frames[:, 3:] = ramps(3, 1, louder)
    assert_close_curve(estimate_noise(frames).noise, [PHONE, PHONE, PHONE, louder])


@pytest.mark.parametrize("planes", [2, 36, 70])
def test_any_number_of_planes(planes):
    assert_close_curve(estimate_noise(ramps(2, planes, PHONE, side=96)).noise, PHONE)


def test_flicker_is_not_noise():
    frames = ramps(2, 4, (1e-5, 1e-8))
    frames[1] *= 1.04
    assert_close_curve(estimate_noise(frames).noise, (1e-5, 1e-8), (0.1, 0.25))


@pytest.mark.parametrize("copies", [1, 3])
def test_one_frame_gives_an_estimate_that_is_not_called_reliable(scene, copies):
    estimate = estimate_noise(shoot(scene, frames=1).burst.frames.repeat(copies, 1, 1, 1))
    assert not estimate.reliable
    assert_close_curve(estimate.noise, PHONE)


def test_unrelated_busy_frames_are_not_called_reliable():
    fine = torch.rand(2, 256, 256, generator=torch.Generator().manual_seed(0)).numpy()
    clean = torch.stack([torch.from_numpy(cv2.GaussianBlur(each, (0, 0), 1.0)) for each in fine])
    assert not estimate_noise(add_noise(clean[:, None], (1e-5, 1e-8), 0)).reliable


def test_developed_frames_give_the_strength_of_their_coarse_noise():
    # Doubling each pixel keeps the variance, and puts four times as much at low frequencies.
    white = ramps(3, 3, PHONE)
    doubled = white.repeat_interleave(2, 2).repeat_interleave(2, 3)
    assert_close_curve(estimate_noise(white, developed=True).noise, PHONE)
    ratio = estimate_noise(doubled, developed=True).noise[:, 0] / PHONE[0]
    assert ((ratio > 1.5) & (ratio < 4.5)).all()


@pytest.mark.parametrize(
    "frames",
    [
        torch.zeros(3, 4, 64, 64),
        torch.ones(3, 4, 64, 64),
        torch.full((2, 1, 64, 64), 0.3),
        torch.full((2, 1, 64, 64), torch.nan),
        torch.linspace(0, 1, 20).expand(3, 4, 20, 20),
    ],
    ids=["black", "white", "flat", "nan", "tiny"],
)
def test_says_so_when_there_is_nothing_to_measure(frames):
    assert estimate_noise(frames) == (None, False)


@pytest.mark.parametrize("seed", range(8))
def test_any_size_gives_a_positive_curve_or_none(seed):
    generator = torch.Generator().manual_seed(seed)
    count, planes = torch.randint(1, 6, (2,), generator=generator).tolist()
    size = torch.randint(28, 75, (2,), generator=generator).tolist()
    frames = torch.rand(count, planes, *size, generator=generator, dtype=torch.float64) / 2
    noise = estimate_noise(frames, seed % count).noise
    if min(size) >= 48 or noise is not None:
        assert noise.shape == (planes, 2)
        assert noise.dtype == torch.float64
        assert ((noise > 0) & noise.isfinite()).all()


def test_refuses_a_wrong_shape_or_reference():
    with pytest.raises(hp.ArgumentError, match=r"\(N, C, H, W\)"):
        estimate_noise(torch.zeros(4, 64, 64))
    with pytest.raises(hp.ArgumentError, match="reference"):
        estimate_noise(torch.zeros(2, 4, 64, 64), 2)


def test_agrees_with_the_temporal_noise_of_a_real_static_burst(data):
    frames = hp.read_burst(data / "static", noise=PHONE).frames
    noise, reliable = estimate_noise(frames)
    estimated = noise[:, 0] * frames.mean((0, 2, 3)) + noise[:, 1]
    assert reliable
    torch.testing.assert_close(estimated, frames.var(0).mean((1, 2)), rtol=0.1, atol=0)
