"""The deep merge. tests/model/ has what it shares with the others."""

import cv2
import numpy as np
import pytest
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, psnr, random_motion, shifted, still, texture
from tests.support.devices import on_device
from torch_hdrplus.learning import synthetic_burst
from torch_hdrplus.merging.deep import merge
from torch_hdrplus.merging.deep.realignment import Realignment
from torch_hdrplus.merging.deep.views import Views

PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")


@pytest.fixture(scope="module")
def deep(device):
    return on_device(hp.HDRPlus.from_preset("deep").requires_grad_(False), device)


@pytest.fixture(scope="module")
def adaptive(device):
    return on_device(hp.HDRPlus.from_preset("adaptive").requires_grad_(False), device)


def phone_noise(iso):
    return 3.24e-4 * iso / 100, 5.4e-7 * (iso / 100) ** 2


@pytest.mark.parametrize(
    "layout, count, iso",
    [
        ("bayer", 1, 800),
        ("bayer", 8, 50),
        ("bayer", 32, 25600),
        ("grey", 2, 3200),
        ("grey", 8, 200),
        ("rgb", 5, 1600),
    ],
)
def test_it_beats_the_adaptive_merge(deep, adaptive, layout, count, iso):
    size = (192, 192) if layout == "bayer" else (96, 96)
    shot = synthetic_burst(size=size, frames=count, noise=phone_noise(iso), layout=layout, seed=77)
    ours, theirs = (model(shot.burst.frames, shot.burst.noise) for model in (deep, adaptive))
    assert psnr(ours, shot.target) > psnr(theirs, shot.target) + 0.3


def test_it_gains_on_a_real_burst(deep, adaptive, scored_window):
    case = scored_window
    frames, noise = (torch.from_numpy(case[key]).float() for key in ("frames", "noise"))

    def error(model):
        errors = model(frames, noise, int(case["reference"])).numpy() - case["truth"]
        return np.mean(errors[:, case["scored"].astype(bool)] ** 2) - case["truth_variance"]

    assert error(deep) < 0.9 * error(adaptive)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (1, 4, 33, 17), (2, 3, 1, 40), (3, 4, 7, 5)])
def test_any_shape_of_a_flat_burst_stays_flat(deep, shape):
    torch.testing.assert_close(deep(torch.full(shape, 0.25), NOISE), torch.full(shape[1:], 0.25))


@pytest.mark.parametrize(
    "count, iso, clipped", [(1, 800, False), (8, 6400, False), (8, 6400, True)]
)
def test_noisy_flat_patches_stay_flat_and_keep_their_mean(deep, adaptive, count, iso, clipped):
    colours = torch.tensor(
        [[0.004, 0.01, 0.01, 0.003], [0.3, 0.05, 0.05, 0.1], [0.2, 0.6, 0.6, 0.4]]
    )
    frames = noisy(colours[:, None, :, None, None].expand(-1, count, -1, 64, 64), phone_noise(iso))
    frames = frames.clamp(min=0) if clipped else frames
    ours, theirs = (model(frames, phone_noise(iso)) for model in (deep, adaptive))
    shift = (ours.mean((2, 3)) - frames.mean((1, 3, 4))) / frames.std((1, 3, 4))
    assert shift.abs().max() < 0.03
    assert (ours.std((2, 3)) < theirs.std((2, 3))).all()


def worst_error_in_text(model):
    """As a share of the contrast between ink and paper."""
    page = np.full((96, 256), 200, np.uint8)
    for line, words in enumerate(("B8 6G 0O 1lI", "rn m cl d 5S", "3.14 8,16 :;")):
        cv2.putText(
            page, words, (4, 24 + 28 * line), cv2.FONT_HERSHEY_PLAIN, 1.3, 30, 1, cv2.LINE_AA
        )
    truth = hp.pack(torch.from_numpy(page) / 255 * 0.3, "RGGB")
    frames = noisy(truth.expand(8, -1, -1, -1), phone_noise(3200))
    return (model(frames, phone_noise(3200)) - truth).abs().max() / (truth.max() - truth.min())


def test_small_text_stays_as_it_was(deep, adaptive):
    assert worst_error_in_text(deep) < worst_error_in_text(adaptive)


def test_no_pixel_of_small_text_is_far_off(deep):
    assert worst_error_in_text(deep) < 0.3


def test_a_network_that_runs_wild_gives_way_to_the_adaptive_merge(adaptive):
    model = hp.HDRPlus.from_preset("deep").requires_grad_(False)
    model.network.refiner.tails["4"].bias += 300
    truth = shifted([(0, 0)] * 4, 48, 48, 4, finest=3)
    ours, theirs = (psnr(each(noisy(truth), NOISE), truth[0]) for each in (model, adaptive))
    assert ours > theirs - 1


@pytest.mark.parametrize("light", [(1, 0, 0, 0), (0, 0, 0, 1), (1, 0, 0, 1), (0, 1, 1, 0)])
@pytest.mark.parametrize("count", [1, 4])
def test_dim_light_of_a_pure_colour_does_no_harm(deep, adaptive, light, count):
    truth = 0.03 * shifted([(0, 0)] * count, 64, 64, 4) * torch.tensor(light)[:, None, None]
    frames = noisy(truth, phone_noise(100))
    ours, theirs = (psnr(each(frames, phone_noise(100)), truth[0]) for each in (deep, adaptive))
    assert ours > theirs - 0.5


@pytest.mark.parametrize("weaker", [1, 2])
def test_two_greens_that_differ_are_not_evened_out(deep, adaptive, weaker):
    truth = 0.1 * hp.pack(shifted([(0, 0)] * 4, 128, 128, finest=2)[:, 0], "RGGB")
    truth[:, weaker] *= 0.9
    frames = noisy(truth, phone_noise(100))
    ours, theirs = (psnr(each(frames, phone_noise(100)), truth[0]) for each in (deep, adaptive))
    assert ours > theirs


def test_every_bayer_pattern_does_as_well(deep):
    shot = synthetic_burst(size=(160, 160), noise=phone_noise(800), seed=5)
    mosaics, truth = hp.unpack(shot.burst.frames, "RGGB"), hp.unpack(shot.target, "RGGB")
    scores = []
    for pattern, dims in zip(PATTERNS, ((), (-1,), (-2,), (-2, -1)), strict=True):
        merged = deep(hp.pack(mosaics.flip(dims), pattern), shot.burst.noise)
        scores.append(psnr(hp.unpack(merged, pattern).flip(dims), truth))
    assert max(scores) - min(scores) < 0.1


def test_the_scale_of_the_frames_does_not_matter(deep):
    frames = noisy(shifted([(0, 0), (1.3, 2)], 40, 44, 4))
    scaled = deep(frames * 64, (NOISE[0] * 64, NOISE[1] * 64**2))
    torch.testing.assert_close(scaled / 64, deep(frames, NOISE), atol=2e-5, rtol=0)


def test_tau_and_s_mean_what_they_do_elsewhere(deep):
    truth = shifted([(0, 0)] * 4, 48, 48, 4, finest=3)
    frames = noisy(truth)
    torch.testing.assert_close(deep(frames, NOISE, tau=0, s=0), frames[0])
    torch.testing.assert_close(
        *(deep(x, NOISE, tau=0) for x in (frames, frames[:1])), atol=4e-3, rtol=0
    )
    grain = [(deep(frames, NOISE, s=s) - truth[0]).diff().std() for s in (0, 0.01, 0.03, 0.1)]
    assert grain == sorted(grain, reverse=True)


def test_other_plane_counts_are_refused(deep):
    with pytest.raises(hp.ArgumentError, match=r'1, 3 or 4 planes, not 36.*"adaptive"'):
        deep(torch.zeros(2, 36, 8, 8), NOISE)


def test_blocks_leave_no_seam_and_keep_little_for_the_backward_pass(monkeypatch):
    model = hp.HDRPlus.from_preset("deep")
    frames = noisy(shifted([(0, 0), (2.4, -1)], 18, 230, 4)).requires_grad_()

    def run():
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x: kept.append(x) or x, lambda x: x):
            merged = model(frames, NOISE)
        slopes = torch.autograd.grad(
            merged.square().sum(), [frames, model.network.weigher.last.bias]
        )
        return sum(x.nbytes for x in kept), merged, *slopes

    size, *whole = run()
    monkeypatch.setattr(merge, "BLOCK", 60)
    smaller, *in_blocks = run()
    torch.testing.assert_close(in_blocks[0], whole[0], atol=1e-6, rtol=0)
    torch.testing.assert_close(in_blocks[1:], whole[1:], atol=1e-4, rtol=1e-3)
    assert smaller < 0.6 * size


def test_gradcheck():
    model, frames = hp.HDRPlus.from_preset("deep").double(), noisy(shifted([(0, 0)] * 2, 10, 12, 4))
    names = "network.weigher.first.weight", "network.refiner.heads.4.bias", "adaptive.trust_near"

    def run(frames, motion, log_noise, *values):
        given = dict(zip(names, values, strict=True)), (frames, log_noise.exp()), {"motion": motion}
        return torch.func.functional_call(model, *given)

    inputs = [frames, random_motion(frames, reach=1.4), torch.tensor(NOISE).log()]
    inputs = [
        x.detach().double().requires_grad_() for x in (*inputs, *map(model.get_parameter, names))
    ]
    assert torch.autograd.gradcheck(run, inputs, fast_mode=True)


def test_gradients_reach_every_parameter(device):
    model = on_device(hp.HDRPlus.from_preset("deep"), device)
    for planes in (1, 3, 4):
        details = model.details(noisy(shifted([(0, 0), (0.4, 1)], 20, 24, planes)), NOISE)
        (details.merged.square().sum() + details.variance.sum()).backward()
    assert [name for name, x in model.named_parameters() if not x.grad.any()] == []


def realigned(guide, frames, motion, pattern="RGGB"):
    ones = torch.ones_like(guide[None])
    views = Views(*[guide[None]] * 4, 1e-3 * ones, ones[:, :1], ones[:, :1])
    first = torch.tensor(divmod(pattern.index("R"), 2)) / 2 - 0.25
    return Realignment(views, first.expand(1, 4, 2), 16)(frames[None], motion[None])[0]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_realignment_moves_a_mosaic_by_a_pixel_of_the_sensor(pattern):
    """No plane holds that picture, but in a grey scene its neighbour does."""
    scene = texture(97, 97, finest=4).float()
    guide, moved = (hp.pack(x, pattern) for x in (scene[:96, :96], scene[1:, 1:]))
    frames = torch.stack([guide, moved])
    motion = still(frames) - torch.tensor([0, 0.5])[:, None, None, None]
    errors = (realigned(guide, frames, motion, pattern) - guide)[..., 4:-4, 4:-4]
    assert errors[0].abs().max() < 1e-4
    assert errors[1].std() < 0.05 * (moved - guide).std()


def test_realignment_finds_a_ripple_that_tiles_average_away():
    guide = texture(64, 64, finest=3).float()[None]
    grid = F.affine_grid(torch.eye(2, 3)[None], [1, 1, 64, 64], align_corners=False)
    grid[..., 0] += 0.6 / 32 * torch.sin(torch.arange(64) * 2 * torch.pi / 32)[:, None]
    frames = F.grid_sample(guide[None], grid, "bicubic", "border", align_corners=False)
    before, after = (x - guide for x in (frames, realigned(guide, frames, still(frames))))
    assert after[..., 4:-4, 4:-4].std() < 0.5 * before[..., 4:-4, 4:-4].std()
