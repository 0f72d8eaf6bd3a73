"""Each fault is found and taken out, and a clean burst is left as it is."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import field
from tests.support.bursts import psnr
from tests.support.camera import XTRANS
from tests.support.field import METADATA, SIZE, expose, linear, mosaics, photo, planes, views
from torch_hdrplus.sensor.repair.stage import repair_frames

NOISE = field.phone_noise(800)
MODEL = hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
HELD = pytest.mark.parametrize("shake", [6, 0], ids=["handheld", "tripod"])


def repair(frames, metadata=METADATA):
    return repair_frames(frames, [1] * len(frames), metadata)


def outcome(clean, offset=0, gain=1):
    """The faults named, and the dB that the merge loses against the control: before, and after."""
    truth, frames = planes(clean[0]), linear(expose(clean * gain, NOISE, offset))
    control, before = (psnr(MODEL(f, NOISE), truth) for f in (linear(expose(clean, NOISE)), frames))
    faults, read = repair(frames)
    after = psnr(MODEL(frames, (NOISE[0], NOISE[1] + float(read[0]))), truth)
    return faults, control - before, control - after


@pytest.mark.parametrize(
    "count, shake, share, low, high",
    [(8, 6, 2e-4, 0.1, 0.8), (8, 0, 2e-4, 0.1, 0.8), (2, 6, 1e-3, 0.2, 1), (8, 0, 2e-3, 0.03, 0.1)],
)
def test_hot_pixels_cost_less_than_a_decibel(count, shake, share, low, high):
    hot = field.hot_pixels(SIZE, share, low, high)
    faults, before, after = outcome(mosaics(views(photo() / 4, count, shake)), hot)
    assert len(faults) == 1 and faults[0].endswith("hot or dead pixels")
    assert before > 3 and after < 1


@HELD
@pytest.mark.parametrize("value", [0, 64, 1023], ids=["zero", "black", "white"])
def test_stuck_pixels_get_the_scenes_values(shake, value):
    clean, stuck = mosaics(views(photo() + 0.02, 4, shake)), field.hot_pixels(share=5e-4) > 0
    frames = linear(np.where(stuck, value, expose(clean, field.phone_noise(100))))
    repair(frames)
    errors = (frames - planes(clean))[:, planes(stuck) > 0].abs()
    assert (errors < 0.02).float().mean() > 0.9


@pytest.mark.parametrize("pattern, colours", [(XTRANS, "RGB"), (None, "L")])
def test_hot_pixels_of_other_sensors(pattern, colours):
    hot = field.hot_pixels()[:252]
    numbers = torch.from_numpy(expose(views(photo() / 4, 4)[:, :252, :, 1], NOISE, hot) / 959)
    frames = (hp.pack(numbers, pattern) if pattern else numbers[:, None]).float()
    assert frames.max() > 0.6
    repair(frames, hp.Metadata(pattern=pattern, colours=colours))
    assert frames.max() < 0.25


@pytest.mark.parametrize("colour", [(1, 0.1, 0.02), (1, 0.02, 0), (0.01, 0.2, 1), (0.05, 1, 0.05)])
@pytest.mark.parametrize("sigma, peak", [(0.75, 0.6), (0.65, 0.9), (0.75, 0.2)])
@pytest.mark.parametrize("faults", [False, True])
def test_lights_of_any_colour_keep_their_light(colour, sigma, peak, faults):
    y, x = np.random.default_rng(0).uniform(10, np.array(SIZE) - 10, (60, 2)).T
    down, across = (
        np.exp(-(((np.arange(side) - at[:, None]) / sigma) ** 2) / 2)
        for side, at in zip(SIZE, (y, x), strict=True)
    )
    clean = mosaics(np.stack([peak * (down.T @ across)[..., None] * colour + 0.004] * 6))
    hot = field.hot_pixels() * faults
    frames = linear(expose(clean, field.phone_noise(200), hot))
    repair(frames)
    light, lit = planes(clean[0]) - 0.004, (planes(clean[0]) > 0.01) & (planes(hot) == 0)
    assert (frames.mean(0) - 0.004)[lit].sum() > 0.9 * light[lit].sum()
    assert not faults or (frames.mean(0)[planes(hot) > 0] < 0.05).float().mean() > 0.8


def test_a_few_red_lights_between_red_pixels_survive_among_hot_pixels():
    y, x = np.indices(SIZE)
    glow = sum(np.exp(-((y - 100) ** 2 + (x - at) ** 2) / 1.1) for at in (51, 150.8, 251.2))
    clean = mosaics(np.stack([0.6 * glow[..., None] * (1, 0.1, 0.02) + 0.01] * 6))
    frames = linear(expose(clean, NOISE, field.hot_pixels(share=1e-3)))
    lit, before = planes(clean[0]) > 0.1, frames.clone()
    assert repair(frames).faults and torch.equal(frames[:, lit], before[:, lit])


@pytest.mark.parametrize("sigma, shake", [(0.6, 0), (1.1, 0), (0.6, 3)])
def test_stars_survive_among_hot_pixels(sigma, shake):
    clean, hot = mosaics(views(field.stars(count=200, sigma=sigma), 8, shake)), field.hot_pixels()
    frames = linear(expose(clean, NOISE, hot))
    before = frames.clone()
    repair(frames)
    changed = (frames != before).any(0)
    assert changed[planes(hot) > 0].all()
    assert (changed & (planes(clean[0]) > 0.04) & (planes(hot) == 0)).sum() <= 2


@pytest.mark.parametrize(
    "shake, count, deviations, names, most",
    [
        (6, 8, {"pixels": 0.009}, ["a fixed pattern"], 3.5),
        (6, 3, {"pixels": 0.009}, ["a fixed pattern"], 2),
        (0, 8, {"pixels": 0.006}, ["a fixed pattern"], 5),
        (6, 8, {"columns": 0.009}, ["column noise"], 5),
        (0, 4, {"rows": 0.006}, ["row noise"], 4),
        (6, 8, {"rows": 0.005, "columns": 0.005}, ["column noise", "row noise"], 5),
    ],
)
def test_patterns_are_mostly_removed_without_darks(shake, count, deviations, names, most):
    clean = mosaics(views(photo() / 4, count, shake))
    faults, before, after = outcome(clean, field.pattern(**deviations))
    assert set(names) <= set(faults)
    assert after < min(most, before / 2)


def test_faint_colours_outlast_a_strong_pattern():
    clean = mosaics(views(photo() / 25))
    frames = linear(expose(clean, NOISE, field.pattern(pixels=0.015)))
    assert "a fixed pattern" in repair(frames).faults
    ratios = frames.mean((0, 2, 3)) / planes(clean).mean((0, 2, 3))
    assert (ratios - 1).abs().max() < 0.12


def test_row_noise_that_is_new_in_every_frame():
    offsets = np.random.default_rng(0).normal(0, 0.006, (8, SIZE[0], 1))
    faults, before, after = outcome(mosaics(views(photo() / 4)), offsets)
    assert "row noise" in faults and after < before / 2


@pytest.mark.parametrize(
    "shake, phases, depth, period",
    [(6, np.arange(8) * 2.4, 0.3, 90), (0, [0, 1, 2, 3], 0.3, 50), (6, [0, 4, 2, 5], 0.15, 200)],
)
def test_lamp_bands_are_evened_out(shake, phases, depth, period):
    clean = mosaics(views(photo(), len(phases), shake))
    faults, before, after = outcome(clean, gain=field.bands(phases, SIZE, depth, period))
    assert faults == ("lamp bands",)
    assert before > 3 and after < 1


@pytest.mark.parametrize("period, cords", [(14, False), (36, False), (36, True), (70, False)])
def test_level_blinds_are_no_lamp_bands(period, cords):
    rows, columns = np.indices(photo().shape[:2])
    blinds = (0.1 + 0.4 * (rows % period < 2 * period / 3)) * (1 - 0.5 * cords * (columns % 90 < 3))
    scene = cv2.GaussianBlur(blinds, (0, 0), 0.7)[..., None] * np.array([0.5, 1, 0.6])
    assert "lamp bands" not in outcome(mosaics(views(scene.astype(np.float32), 6)))[0]


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("start, stop, light", [(0, 0.6, 0.05), (0.3, 0.7, 0.5), (0.5, 1, 0.7)])
def test_a_shadow_on_one_frame_is_no_lamp(count, start, stop, light):
    gain = np.ones((count, SIZE[0], 1))
    gain[1, int(start * SIZE[0]) : int(stop * SIZE[0])] = light
    assert "lamp bands" not in outcome(mosaics(views(photo(), count)), gain=gain)[0]


def test_bars_of_shadow_on_one_of_two_frames_are_no_lamp():
    gain = np.ones((2, SIZE[0], 1))
    gain[1, np.arange(SIZE[0]) % 100 < 48] = 0.5
    clean = mosaics(views(photo(), 2))
    assert "lamp bands" not in outcome(clean, gain=gain)[0]
    assert "lamp bands" in outcome(clean, gain=field.bands([0, 2.4], period=100))[0]


@pytest.mark.parametrize("difference", [0.03, -0.08, np.linspace(0, 0.12, SIZE[1])])
def test_unequal_greens_become_equal(difference):
    clean = mosaics(views(photo(), 4))
    frames = linear(expose(clean * field.unequal_greens(SIZE, difference), NOISE))
    assert repair(frames).faults == ("unequal greens",)
    for part, truth in zip(frames.chunk(2, 3), planes(clean).chunk(2, 3), strict=True):
        ratios = part.mean((0, 2, 3)) / truth.mean((0, 2, 3))
        assert (ratios - 1).abs().max() < 0.004


def test_greens_that_the_shading_map_evens_are_left_to_it():
    frames = linear(expose(mosaics(views(photo(), 2)) * field.unequal_greens(), NOISE))
    shading = torch.tensor([1, 1 / 1.04, 1 / 0.96, 1])[:, None, None].expand(4, 2, 2)
    assert repair(frames, replace(METADATA, shading=shading)).faults == ()


def test_what_clipped_stays_at_white():
    scene = photo() / 4
    scene[60:120, 60:160] = 3
    frames = linear(
        expose(mosaics(views(scene, 4)) * field.unequal_greens(), NOISE, field.pattern(pixels=0.01))
    )
    clipped = frames == 1
    assert len(repair(frames).faults) == 2
    assert clipped.any() and (frames[clipped] == 1).all() and frames.max() == 1


def textures():
    rng, shape = np.random.default_rng(0), field.with_margin(SIZE)
    y, x = np.indices(shape)
    return {
        "white noise": rng.random(shape),
        "faint grain": (0.1 + x / 500) * rng.normal(1, 0.05, shape),
        "sand": np.exp(2 * cv2.GaussianBlur(rng.normal(size=shape), (0, 0), 0.6)) / 4,
        "black dots": (rng.random(shape) < 0.9) + 0.02,
        "curtain": rng.normal(0.5, 0.03, shape[1]) + 0 * y,
        "fence": 0.5 + 0.05 * np.sin(1.3 * x),
        "blinds": (photo()[..., 1] * 4 + 0.05) * (1 + 0.3 * np.sin(y / 8)),
        "sharp stars": 2.5 * field.stars(count=400, sigma=0.55)[..., 1],
        "darkness": 0 * x,
    }


@HELD
@pytest.mark.parametrize("name", list(TEXTURES := textures()))
def test_a_clean_burst_is_left_as_it_is(name, shake):
    clean = mosaics(views(TEXTURES[name][..., None] * 0.4 * field.GREY, 5, shake))
    frames = linear(expose(clean, field.phone_noise(200)))
    before = frames.clone()
    assert repair(frames).faults == ()
    assert torch.equal(frames, before)


@pytest.mark.parametrize("name", ["window", "static"])
def test_the_real_bursts_need_no_repair(data, name):
    burst = hp.read_burst(data / name, repair=True, noise=NOISE)
    assert burst.repairs == ()


@pytest.mark.parametrize("shape", [(1, 4, 1, 1), (2, 4, 16, 17), (3, 4, 70, 19), (2, 4, 64, 65)])
@pytest.mark.parametrize("value", [0.0, 0.3, 1.0])
def test_small_and_blank_frames(shape, value):
    frames = torch.full(shape, value)
    assert repair(frames).faults == () and (frames == value).all()
