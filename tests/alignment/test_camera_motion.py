from dataclasses import replace

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import noisy, psnr, shifted, still, texture
from tests.support.hard_scenes import night_sky, phone_noise
from torch_hdrplus.learning import synthetic_burst

SETTINGS = hp.HDRPlus.from_preset("adaptive").alignment
ALONE = replace(SETTINGS, follow_camera=False)


@pytest.fixture(scope="module")
def model():
    return hp.HDRPlus.from_preset("adaptive").requires_grad_(False)


@pytest.mark.parametrize(
    ("iso", "layout"), [(100, "bayer"), (1600, "bayer"), (12800, "bayer"), (3200, "grey")]
)
def test_a_tripod_loses_little_against_zero_motion(model, iso, layout):
    fixed = {"shake": 0, "roll": 0, "parallax": 0, "objects": 0}
    example = synthetic_burst(noise=phone_noise(iso), layout=layout, seed=iso, **fixed)
    frames, noise = example.burst.frames, example.burst.noise
    best = psnr(model(frames, noise, motion=still(frames)), example.target)
    assert psnr(model(frames, noise), example.target) > best - 0.2


def test_a_tripod_is_found_where_the_coarsest_level_sees_only_noise():
    frames, *_ = night_sky(3200, (0, 0), side=512, count=5)
    alone, followed = (hp.align(frames, settings=each).norm(dim=-1) for each in (ALONE, SETTINGS))
    assert alone.flatten(1).median(1).values.max() > 50
    assert followed.quantile(0.9) < 0.5


@pytest.mark.parametrize(("iso", "parallax"), [(100, 0.3), (800, 3), (6400, 0.5)])
def test_a_handheld_burst_loses_nothing(model, iso, parallax):
    example = synthetic_burst(noise=phone_noise(iso), parallax=parallax, objects=3, seed=iso)
    frames, noise = example.burst.frames, example.burst.noise
    alone = model(frames, noise, motion=hp.align(frames, settings=ALONE))
    assert psnr(model(frames, noise), example.target) > psnr(alone, example.target) - 0.02


@pytest.mark.parametrize("tile", [8, 16, 32])
def test_a_blank_wall_moves_with_the_rest(device, tile):
    moves = [(0, 0), (2.4, -3.7), (-5.5, 1.2)]
    clean = shifted(moves, 128, 192)
    clean[..., 96:] = 0.3
    frames, expected = noisy(clean, (0, 1e-4)).to(device), torch.tensor(moves)[1:, None, None]

    def misses(settings):
        motion = hp.align(frames, settings=replace(settings, tiles=(tile, 16, 16, 8))).cpu()
        return (motion[1:, :, 256 // tile :] - expected).norm(dim=-1)

    assert misses(ALONE).median() > 1
    assert misses(SETTINGS).quantile(0.75) < 0.4


def test_a_faint_smooth_object_keeps_its_own_motion():
    clean = shifted([(0, 0)] * 2, 192, 192)
    cloud = 0.3 + 1.5 * (texture(96, 96, seed=1, finest=4) - 0.3)
    clean[0, 0, 48:144, 40:136], clean[1, 0, 48:144, 52:148] = cloud, cloud
    motion = hp.align(noisy(clean, (0, 1e-3)), settings=SETTINGS)[1]
    assert (motion[9:16, 8:15] - torch.tensor([0, 12])).norm(dim=-1).median() < 1.5
    assert motion[:4].norm(dim=-1).median() < 0.1


def test_it_must_be_true_or_false():
    with pytest.raises(hp.ArgumentError, match="follow_camera"):
        hp.AlignSettings(follow_camera=1)
