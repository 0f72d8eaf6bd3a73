import cv2
import pytest
import torch

import torch_hdrplus as hp
from torch_hdrplus.learning import synthetic_burst
from torch_hdrplus.learning.synthesis.camera import add_noise
from torch_hdrplus.learning.synthesis.scenes import procedural_scene
from torch_hdrplus.sensor.noise.estimation import estimate_noise, measure_curve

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
    assert_close_curve(measure_curve(white, developed=True).noise, PHONE)
    ratio = measure_curve(doubled, developed=True).noise[:, 0] / PHONE[0]
    assert ((ratio > 1.5) & (ratio < 4.5)).all()


@pytest.mark.parametrize(
    "frames",
    [
        torch.zeros(3, 4, 64, 64),
        torch.ones(3, 4, 64, 64),
        torch.full((2, 1, 64, 64), 0.3),
        torch.full((2, 1, 64, 64), torch.nan),
    ],
    ids=["black", "white", "flat", "nan"],
)
def test_says_so_when_there_is_nothing_to_measure(frames):
    noise, reliable = hp.estimate_noise(frames)
    assert not reliable
    assert (noise == 1e-14).all()


@pytest.mark.parametrize("seed", range(8))
def test_any_size_gives_a_positive_curve(seed):
    generator = torch.Generator().manual_seed(seed)
    count, planes = torch.randint(1, 6, (2,), generator=generator).tolist()
    size = torch.randint(8, 60, (2,), generator=generator).tolist()
    frames = 0.5 + 0.05 * torch.randn(count, planes, *size, generator=generator).double()
    noise = estimate_noise(frames, seed % count).noise
    assert noise.shape == (planes, 2)
    assert noise.dtype == torch.float64
    assert (noise > 0).all()
    assert_close_curve(noise, (0, 0.05**2), (0.5,), tolerance=0.5)


def test_refuses_a_wrong_shape_or_reference():
    with pytest.raises(hp.ArgumentError, match=r"N, C, H, W\)"):
        estimate_noise(torch.zeros(4, 64, 64))
    with pytest.raises(hp.ArgumentError, match="reference"):
        estimate_noise(torch.zeros(2, 4, 64, 64), 2)
    with pytest.raises(hp.ArgumentError, match="too small"):
        estimate_noise(torch.zeros(2, 4, 64, 7))
    with pytest.raises(hp.ArgumentError, match="padding"):
        estimate_noise(torch.zeros(2, 4, 64, 64), mask=torch.tensor([False, True]))


def test_each_burst_of_a_batch_gets_what_it_would_alone():
    levels = [(k * 1e-3, k * 2e-5) for k in range(1, 7)]
    bursts = torch.stack([ramps(3, 4, noise, side=64) for noise in levels])
    references = torch.tensor([0, 1, 2, 2, 1, 0])
    together = estimate_noise(bursts.unflatten(0, (2, 3)), references.view(2, 3))
    assert together.reliable.shape == (2, 3)
    for burst, reference, noise, truth in zip(
        bursts, references.tolist(), together.noise.flatten(0, 1), levels, strict=True
    ):
        torch.testing.assert_close(noise, estimate_noise(burst, reference).noise, rtol=1e-3, atol=0)
        assert_close_curve(noise, truth, (0.1, 0.25))


@pytest.mark.parametrize("real", [[4], [1, 4], [0, 2, 3, 4, 5, 6, 7, 9, 10, 11]])
def test_padding_has_no_effect(real):
    frames = ramps(12, 4, PHONE, side=64)
    mask = torch.isin(torch.arange(12), torch.tensor(real))
    padded = estimate_noise(frames.masked_fill(~mask[:, None, None, None], torch.nan), 4, mask=mask)
    short = estimate_noise(frames[mask], real.index(4))
    torch.testing.assert_close(padded.noise, short.noise, rtol=1e-3, atol=0)
    assert padded.reliable == short.reliable


@pytest.mark.parametrize("count", [1, 4])
def test_values_that_are_not_finite_are_left_out(count):
    frames = ramps(count, 4, PHONE)
    frames[0, 1, 50, 60], frames[-1, 2, 100, 20:40] = torch.nan, torch.inf
    assert_close_curve(estimate_noise(frames).noise, PHONE)


@pytest.mark.parametrize("count", [1, 5])
def test_reads_nothing_back_to_the_host(count):
    frames = torch.empty(2, 3, count, 4, 600, 700, device="meta", requires_grad=True)
    reference = torch.zeros(2, 3, dtype=torch.long, device="meta")
    mask = torch.ones(2, 3, count, dtype=torch.bool, device="meta")
    for noise, reliable in estimate_noise(frames), estimate_noise(frames, reference, mask=mask):
        assert (noise.shape, reliable.shape) == ((2, 3, 4, 2), (2, 3))
        assert not noise.requires_grad


def test_repeats_exactly_and_takes_half_precision(device):
    frames = ramps(3, 4, PHONE, side=96).to(device, torch.float16)
    torch.use_deterministic_algorithms(True)
    try:
        first, second = estimate_noise(frames).noise, estimate_noise(frames).noise
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(first, second)
    assert_close_curve(first, PHONE)


def test_white_balanced_planes_get_their_own_curves(scene):
    gains = torch.tensor([2.4, 1.0, 1.0, 1.6])[:, None]
    frames = shoot(scene, frames=3, objects=2, exposure=0.2).burst.frames * gains[..., None]
    truth = torch.tensor(PHONE) * torch.cat([gains, gains**2], 1)
    assert_close_curve(estimate_noise(frames).noise, truth, (0.02, 0.1), tolerance=0.25)


@pytest.mark.parametrize("gains", [(1, 1, 1, 1), (1, 2.36, 1.29, 1)], ids=["raw", "balanced"])
def test_crops_of_a_real_burst_are_within_a_factor_of_two(data, gains):
    burst, gains = hp.read_burst(data / "window"), torch.tensor(gains)[:, None]
    frames = (burst.frames[:5] * gains[..., None]).clamp(max=1)
    # Glass alone, glass and shadow, and shadow that is clipped at black.
    corners = [(352, 64), (130, 40), (200, 190), (32, 320), (256, 372)]
    crops = torch.stack([frames[..., y : y + 128, x : x + 128] for y, x in corners])
    shot, read = estimate_noise(crops).noise.unbind(-1)
    level, (true_shot, true_read) = (
        crops.mean((1, 3, 4)),
        burst.noise.T * gains.T ** torch.tensor([[1], [2]]),
    )
    ratio = (shot * level + read) / (true_shot * level + true_read)
    assert ((ratio > 0.5) & (ratio < 2)).all(), ratio


def test_agrees_with_the_temporal_noise_of_a_real_static_burst(data):
    frames = hp.read_burst(data / "static", noise=PHONE).frames
    noise, reliable = estimate_noise(frames)
    estimated = noise[:, 0] * frames.mean((0, 2, 3)) + noise[:, 1]
    assert reliable
    torch.testing.assert_close(estimated, frames.var(0).mean((1, 2)), rtol=0.1, atol=0)
