"""The shipped adaptive merge on stars, glints and finished pictures."""

import math

import pytest
import torch
from torch.nn.functional import max_pool2d

import torch_hdrplus as hp
from tests.support import hard_scenes
from tests.support.bursts import psnr, random, random_motion
from tests.support.devices import on_device
from torch_hdrplus.core import blocking
from torch_hdrplus.core.srgb import encode_srgb
from torch_hdrplus.learning import synthetic_burst
from torch_hdrplus.merging.adaptive.factors import OPTIONAL

pytestmark = pytest.mark.filterwarnings("ignore:.*has no noise profile")


@pytest.fixture
def adaptive(device):
    def make(without=None):
        model = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
        model.adaptive.hold_optional(set(OPTIONAL) - {without, "coarse_noise"})
        return on_device(model, device)

    return make


@pytest.mark.parametrize(
    ("iso", "drift", "turn", "width"),
    [(800, (-1.3, 2.7), 0, 1.1), (3200, (0, 0), 0, 0.9), (200, (0.4, -1), 0.004, 1.5)],
)
def test_faint_stars_keep_their_light(adaptive, iso, drift, turn, width):
    frames, noise, rest, stars = hard_scenes.night_sky(iso, drift, turn, width)
    assert 0.8 < hard_scenes.kept_light(adaptive()(frames, noise), rest, stars) < 1.1


def test_an_empty_sky_gets_no_false_stars(adaptive):
    frames, noise, _, stars = hard_scenes.night_sky(800, (0, 0))
    sky = 0.02 * hard_scenes.GREY
    frames = hard_scenes.noisy(sky.expand_as(frames), noise)
    errors = [(adaptive(name)(frames, noise) - sky).abs() for name in (None, "points")]
    assert errors[0].square().mean() < 1.2 * errors[1].square().mean()
    assert errors[0].mean(0).max() < 0.6 * stars.mean(0).max()


@pytest.mark.parametrize(("iso", "shadow"), [(100, 0.002), (400, 0.004), (200, 0.02)])
def test_shadows_beside_glints_are_about_as_clean_as_a_mean(adaptive, iso, shadow):
    frames, noise, truth = hard_scenes.glints_in_shadow(iso, shadow)
    lit = (truth[1] > 1.05 * shadow).float()[None]
    beside = (max_pool2d(lit, 11, 1, 5) > max_pool2d(lit, 3, 1, 1))[0]
    motion = torch.zeros_like(adaptive().align(frames))

    def error(merged, where):
        return (merged - truth)[:, where].square().mean()

    merged, before = (adaptive(name)(frames, noise, motion=motion) for name in (None, "shadows"))
    assert error(before, beside) > 3 * error(frames.mean(0), beside)
    assert error(merged, beside) < 1.5 * error(frames.mean(0), beside)
    assert error(merged, lit[0] > 0) < 1.1 * error(before, lit[0] > 0)


@pytest.mark.parametrize("block", [1 << 25, 20_000], ids=["recorded", "recomputed"])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_gradient_beside_glints_is_the_true_one(adaptive, monkeypatch, block, uneven):
    monkeypatch.setattr(blocking, "LARGE_BLOCK", block)
    frames, noise, _ = hard_scenes.glints_in_shadow(100, side=56, count=4)
    frames, model = frames.double().requires_grad_(), adaptive()
    given = {"motion": random_motion(frames, reach=0.7)}
    if uneven:
        gains = torch.tensor([1, 0.5, 2, 1])
        given |= {"mask": torch.arange(4) < 3, "bracket": hp.Bracket(gains**0, gains, gains**2)}
    step, outer = (random(*x.shape, dtype=x.dtype) - 0.5 for x in (frames, frames[0]))

    def loss(frames):
        return (model(frames, noise, **given) * outer).sum()

    loss(frames).backward()
    with torch.no_grad():
        assert loss(frames) != (adaptive("shadows")(frames, noise, **given) * outer).sum()
        slope = (loss(frames + 1e-9 * step) - loss(frames - 1e-9 * step)) / 2e-9
    torch.testing.assert_close((frames.grad * step).sum(), slope, rtol=1e-4, atol=0)


def test_the_kernels_forward_pass_gives_the_same_gradient(adaptive, monkeypatch):
    monkeypatch.setattr(blocking, "LARGE_BLOCK", 20_000)
    frames, noise, truth = hard_scenes.glints_in_shadow(100, side=70, count=4)
    model, gradients = adaptive(), []
    for model.backend in ("auto", "torch"):
        merged = model(frames.requires_grad_(), noise, motion=random_motion(frames, reach=0.7))
        gradients += torch.autograd.grad((merged - truth).square().sum(), frames)
    assert (gradients[0] - gradients[1]).norm() < 1e-3 * gradients[1].norm()


def test_the_real_window_has_no_speckles_beside_its_glass(adaptive, data):
    burst = hp.read_burst(data / "window")
    frames = burst.frames[..., 80:400, 440:]
    level = frames[burst.reference].mean(0, keepdim=True)
    shadow = (max_pool2d(level, 3, 1, 1) < 0.02) & (max_pool2d(level, 15, 1, 7) > 0.1)

    others = [k for k in range(len(frames)) if k != burst.reference]
    mean = hp.warp(frames, adaptive().align(frames, burst.reference))[others].mean(0)
    own = (frames[burst.reference] - mean)[:, shadow[0]]

    def share_of_the_references_noise(without):
        merged = adaptive(without)(frames, burst.noise, burst.reference)
        return ((merged - mean)[:, shadow[0]] / own)[own.abs() > 1e-3].median()

    assert share_of_the_references_noise("shadows") > 0.4
    assert share_of_the_references_noise(None) < 0.25


def jpeg_scores(adaptive, folder, truth, *taus):
    burst = hp.read_burst(folder, reference=0)
    results = [burst.frames[0], *(adaptive()(burst.frames, burst.noise, tau=tau) for tau in taus)]
    return [(encode_srgb(each.clamp(0, 1)) - encode_srgb(truth)) for each in results]


@pytest.mark.parametrize(("iso", "quality"), [(200, 95), (800, 92), (3200, 80)])
def test_still_jpegs_gain_as_much_as_with_all_frames_trusted(adaptive, tmp_path, iso, quality):
    truth = hard_scenes.write_jpeg_burst(tmp_path, iso, quality, seed=iso)
    one, default, trusting = (
        psnr(e, 0) for e in jpeg_scores(adaptive, tmp_path, truth, None, math.inf)
    )
    assert default > max(trusting - 0.05, one + 3)


def test_jpegs_show_no_ghosts(adaptive, tmp_path):
    truth = hard_scenes.write_jpeg_burst(tmp_path, 400, 92, objects=4, speed=25)
    one, default, trusting = (
        torch.nn.functional.avg_pool2d(errors.square().mean(0, keepdim=True), 8).sqrt()
        for errors in jpeg_scores(adaptive, tmp_path, truth, None, math.inf)
    )
    assert (trusting / one).max() > 3
    assert (default / one).max() < 1.3


@pytest.mark.parametrize("layout", ["grey", "rgb"])
@pytest.mark.parametrize("iso", [100, 3200])
def test_white_noise_is_not_taken_for_correlated(adaptive, device, layout, iso):
    noise = hard_scenes.phone_noise(iso)
    burst = synthetic_burst(size=(128, 128), noise=noise, layout=layout, objects=3, seed=1).burst
    merged, plain = (adaptive(name)(burst.frames, noise) for name in (None, "finished"))
    # A GPU cannot ask whether a step is needed. It takes it with a share of 0, which rounds.
    assert (merged - plain).abs().max() <= (0 if device.type == "cpu" else 1e-6)
