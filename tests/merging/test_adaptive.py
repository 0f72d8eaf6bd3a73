"""What the adaptive merge promises beyond being a good torch citizen."""

import math

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import brute_force_adaptive
from tests.support.bursts import NOISE, noisy, psnr, random, random_motion, shifted, still
from tests.support.colour_chart import X_TRANS
from tests.support.devices import on_device
from torch_hdrplus.core.frame_order import FrameOrder
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, plane_colours, plane_sites, split_planes
from torch_hdrplus.learning.synthesis.camera import add_noise, synthetic_burst
from torch_hdrplus.merging.adaptive.calibration import calibrate
from torch_hdrplus.merging.adaptive.equations import colour_basis
from torch_hdrplus.merging.interface import check_inputs
from torch_hdrplus.merging.spectrum import mean_3x3
from torch_hdrplus.sensor.plane_offsets import plane_offsets


@pytest.fixture
def model(device):
    return on_device(hp.HDRPlus.from_preset("adaptive").requires_grad_(False), device)


def noise_at(iso):
    return 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2


def clean_burst(seed=0, side=192, **settings):
    return synthetic_burst(size=(side, side), noise=(0.0, 0.0), seed=seed, **settings).burst.frames


def gain(model, clean, iso=800, error=1.0):
    """dB over the reference frame."""
    frames = add_noise(clean, noise_at(iso), np.random.default_rng(0)).clamp(max=1)
    merged = model(frames, [error * part for part in noise_at(iso)])
    return psnr(merged, clean[0]) - psnr(frames[0], clean[0])


@pytest.mark.parametrize("seed", range(7))
def test_equals_its_equations(model, seed):
    rng = np.random.default_rng(seed)
    count, height, width = (int(v) for v in rng.integers((1, 20, 20), (6, 50, 50)))
    tile, reference = (16, 32, 8)[seed % 3], int(rng.integers(count))
    moves = rng.uniform(-2, 2, (count, 2))
    if seed < 4:
        pattern = BAYER_PATTERNS[seed]
        clean = split_planes(
            shifted((2 * moves).tolist(), 2 * height, 2 * width, 1, seed)[:, 0], pattern
        )
        offsets = np.array(plane_sites(pattern)) / 2 - 0.25
    else:
        clean = shifted(moves.tolist(), height, width, (1, 3, 4)[seed - 4], seed)
        offsets = np.zeros((clean.shape[1], 2))
    noise = (2e-4, 3e-6)
    frames = noisy(clean * (0.5 + random(clean.shape[1], 1, 1, seed=seed)), noise).double()
    motion = (
        random_motion(frames, tile, 0.3) + torch.tensor(moves - moves[reference])[:, None, None]
    )
    tau, s = (
        x * (3 * random(*motion.shape[1:3], seed=int(x)).double() - 1).exp() for x in (75, 0.1)
    )
    if seed == 5:  # as in a finished picture, with the rule of earlier presets
        frames = torch.nn.functional.avg_pool2d(frames, 3, 1, 1, count_include_pad=False)
    noise = [part * (1, 0.6, 2.5)[seed % 3] for part in noise]
    if seed == 5:
        model.adaptive.hold_optional(["coarse_noise", "points", "shadows"])
    if seed == 3:
        model.adaptive.hold_optional([])
    numbers = {
        name: value.cpu().double().numpy() for name, value in model.adaptive.numbers().items()
    }
    arguments = frames.numpy(), motion.numpy(), noise, tau.numpy(), s.numpy(), numbers, offsets
    expected, shares = brute_force_adaptive.merge(*arguments, reference, tile)

    given = {"motion": motion, "tau": tau, "s": s}
    details = model.details(frames, noise, reference, **given)
    np.testing.assert_allclose(details.merged, expected, atol=1e-10, rtol=0)
    np.testing.assert_allclose(details.weights, shares, atol=1e-10, rtol=0)
    # In float32 the kernels serve, if they are built.
    merged = model(frames.float(), noise, reference, **given)
    np.testing.assert_allclose(merged, expected, atol=1e-5, rtol=0)


def test_it_has_the_46_numbers_of_the_manual(model):
    assert sum(values.numel() for values in model.adaptive.numbers().values()) == 46


@pytest.mark.parametrize("planes", [1, 3, 4])
def test_factors_of_zero_return_the_reference(model, planes):
    frames = noisy(shifted([(0, 0), (1.3, 2.2), (-2, 0.5)], 37, 50, planes))
    model.set_factors(tau=0, s=0)
    torch.testing.assert_close(model(frames, NOISE, 1), frames[1], atol=1e-5, rtol=0)


def test_an_infinite_tau_gives_the_mean(model):
    frames = random(5, 4, 37, 50)
    model.set_factors(tau=math.inf, s=0)
    merged = model(frames, NOISE, motion=still(frames))
    torch.testing.assert_close(merged, frames.mean(0), atol=1e-5, rtol=0)


@pytest.mark.parametrize("iso", [100, 3200])
@pytest.mark.parametrize(
    "settings",
    [{"frames": 2}, {"frames": 8}, {"frames": 32}, {"layout": "grey"}, {"layout": "rgb"}],
    ids=str,
)
def test_it_beats_the_paper(model, settings, iso):
    clean = clean_burst(side=128, **settings)
    assert gain(model, clean, iso) > gain(hp.HDRPlus(), clean, iso) + 1.5


def occlusions(frames):
    for index, frame in enumerate(frames):
        frame[..., 11 * index : 11 * index + 14] = 0.3


def glints(frames):
    places = (random(len(frames), 20, 2) * (frames.shape[-1] - 2)).long()
    for frame, own in zip(frames, places, strict=True):
        for y, x in own:
            frame[:, y : y + 2, x : x + 2] = 1.0


def one_stranger(frames):
    frames[-1] = clean_burst(seed=9, frames=1)[0]


def all_strangers(frames):
    frames[1:] = clean_burst(seed=9)[1:]


@pytest.mark.parametrize("iso", [100, 3200])
@pytest.mark.parametrize("hardship", [occlusions, glints, one_stranger, all_strangers])
def test_it_is_never_worse_than_the_reference(model, hardship, iso):
    clean = clean_burst(objects=6, speed=20)
    hardship(clean)
    assert gain(model, clean, iso) > 0.5


@pytest.mark.parametrize("iso", [100, 3200])
def test_an_x_trans_burst_gains(model, iso):
    channels = split_planes(clean_burst(side=288, layout="rgb"), X_TRANS)
    planes = [channels[:, "RGB".index(c), i] for i, c in enumerate(plane_colours(X_TRANS))]
    assert gain(model, torch.stack(planes, 1), iso) > 0.5


@pytest.mark.parametrize("iso", [100, 3200])
@pytest.mark.parametrize("error", [0.5, 2])
def test_a_noise_model_off_by_two_costs_little(model, error, iso):
    clean = clean_burst()
    assert gain(model, clean, iso, error) > gain(model, clean, iso) - 0.5


@pytest.mark.parametrize("ratio", [0.4, 1.0, 1.7])
def test_calibration_finds_the_true_noise(ratio):
    frames = noisy(shifted([(0, 0)] * 4, 96, 96, 4, finest=3), [ratio * part for part in NOISE])
    inputs = check_inputs(frames, still(frames), NOISE, FrameOrder(0), tau=75.0, s=0.1)
    found = calibrate(inputs, {"calibration": torch.ones(1)}).correction.item()
    assert found == pytest.approx(ratio, rel=0.08)


def test_a_dark_flat_keeps_its_colour(model):
    colour = torch.tensor([0.002, 0.004, 0.004, 0.001])
    frames = noisy(colour[:, None, None].expand(8, 4, 128, 128), noise_at(800))
    merged = model(frames, noise_at(800))
    torch.testing.assert_close(merged.mean((1, 2)), colour, atol=1e-4, rtol=0)


def test_the_tiles_show_less_than_in_the_papers_merge(model):
    frames = noisy(torch.full((8, 4, 160, 160), 0.003), noise_at(800))

    def pattern(merged):
        """How much the noise differs between the places within a half tile."""
        spread = (merged - 0.003).square().view(4, 20, 8, 20, 8)[:, 2:-2, :, 2:-2].mean((0, 1, 3))
        return spread.sqrt().std()

    assert pattern(model(frames, noise_at(800))) < pattern(hp.HDRPlus()(frames, noise_at(800)))


@pytest.mark.parametrize("pattern", BAYER_PATTERNS)
def test_the_layout_is_found_from_the_picture(pattern):
    planes = noisy(split_planes(shifted([(0, 0)], 128, 128)[:, 0], pattern))
    assert torch.equal(plane_offsets(planes)[0], torch.tensor(plane_sites(pattern)) / 2 - 0.25)


def test_four_planes_that_sample_alike_have_no_offsets():
    assert not plane_offsets(noisy(shifted([(0, 0)], 64, 64, 4))).any()


@pytest.mark.parametrize("planes", [1, 3, 4, 36])
def test_the_colour_basis_is_orthonormal_and_follows_the_colour(planes):
    colour = 1e4 * random(7, planes)
    basis = colour_basis(colour)
    torch.testing.assert_close(basis @ basis.mT, torch.eye(planes).expand_as(basis))
    torch.testing.assert_close((basis[:, 0] * colour).sum(1).abs(), colour.norm(dim=1))


@pytest.mark.parametrize("size", [4, 16, 32])
def test_the_neighbourhood_mean_equals_a_plain_one(size):
    powers = random(size, size // 2 + 1)
    padded = np.pad(np.pad(powers, ((1, 1), (0, 0)), "wrap"), ((0, 0), (1, 1)), "edge")
    expected = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).mean((2, 3))
    np.testing.assert_allclose(mean_3x3(powers), expected, rtol=1e-5)
