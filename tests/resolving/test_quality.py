"""What `super_resolve` gains over the demosaicked merge, and where it must do no harm."""

import functools

import cv2
import numpy as np
import pytest
import skimage.data
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support.colour_bursts import SENSOR_RESPONSE, colour_burst, colour_score, zone_plate
from torch_hdrplus.resolving import schedule


@functools.cache
def photo():
    return cv2.resize(skimage.data.astronaut(), (256, 256), interpolation=cv2.INTER_AREA)


@torch.no_grad()
def both(frames, noise, scale, preset="adaptive", pattern="RGGB", **options):
    model = hp.HDRPlus.from_preset(preset)
    usual = model(frames, noise, **options)
    usual = hp.demosaic(usual, pattern) if len(usual) == 4 else usual
    usual = F.interpolate(usual[None], scale_factor=scale, mode="bicubic")[0]
    return usual, model.super_resolve(frames, noise, scale=scale, pattern=pattern, **options)


def planes_of(case):
    return hp.pack(torch.from_numpy(case.frames), "RGGB")


def gain(scale, preset="adaptive", part=np.s_[:], picture=None, **shot):
    case = colour_burst(
        photo() if picture is None else picture, scale, seed=1, **{"mover": 48} | shot
    )
    usual, own = both(planes_of(case), case.noise, scale, preset)
    return colour_score(own[part], case.truth[part]) - colour_score(usual[part], case.truth[part])


@pytest.mark.parametrize("preset", ["paper", "adaptive", "deep"])
@pytest.mark.parametrize("scale", [1, 2])
def test_hand_shake_buys_detail_with_every_preset(preset, scale):
    assert gain(scale, preset, iso=25) > 3


@pytest.mark.parametrize("scale", [3, 4])
def test_the_larger_scales_gain_too(scale):
    assert gain(scale, iso=25, mover=0) > 2


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize(
    "shot",
    [
        {"iso": 25, "shake": 0},
        {"iso": 1600, "shake": 0},
        {"iso": 25, "count": 1},
        {"iso": 3200, "count": 1},
        {"iso": 6400},
        {"iso": 25, "part": np.s_[:, 69:170, 48:205]},
        {"iso": 800, "part": np.s_[:, 69:170, 48:205]},
    ],
    ids=str,
)
def test_it_is_never_worse(scale, shot):
    assert gain(scale, **shot) > -0.1


def test_one_mosaic_is_only_demosaicked():
    case = colour_burst(photo(), 1, 200, seed=0, count=1)
    torch.testing.assert_close(*both(planes_of(case), case.noise, 1), atol=1e-5, rtol=0)


def test_a_thing_that_only_other_frames_show_leaves_no_ghost():
    case = colour_burst(photo(), 1, 100, seed=1, mover=0)
    frames = planes_of(case)
    frames[1:, :, 40:70, 40:70] = 1.3 * frames[1:, :, 40:70, 40:70] + 0.02
    usual, own = (
        colour_score(x[:, 64:156, 64:156], case.truth[:, 64:156, 64:156])
        for x in both(frames, case.noise, 1)
    )
    assert own > usual - 0.1


@pytest.mark.parametrize("scale", [1, 2])
def test_moire_goes(scale):
    case = colour_burst(zone_plate(256 * scale, 0.36 / scale), scale, 25, seed=0, mover=0)
    balanced = (
        x / torch.from_numpy(SENSOR_RESPONSE)[:, None, None]
        for x in both(planes_of(case), case.noise, scale)
    )
    usual, own = (x.std(0)[16:-16, 16:-16].square().mean().sqrt() for x in balanced)
    assert own < 0.5 * usual


@pytest.mark.parametrize("pattern, top, left", [("GRBG", 0, 1), ("GBRG", 1, 0), ("BGGR", 1, 1)])
def test_every_bayer_pattern(pattern, top, left):
    case = colour_burst(photo(), 2, 25, seed=1, mover=0)
    frames = hp.pack(torch.from_numpy(case.frames[:, top : top + 126, left : left + 126]), pattern)
    truth = case.truth[:, 2 * top : 2 * top + 252, 2 * left : 2 * left + 252]
    usual, own = (colour_score(x, truth) for x in both(frames, case.noise, 2, pattern=pattern))
    assert own > usual + 3


@pytest.mark.parametrize("channels", [1, 3])
def test_grey_and_rgb_frames(channels):
    scene = (torch.from_numpy(photo()).movedim(2, 0)[:channels] / 255) ** 2.2
    moves = [(0, 0), (1, 0), (0, 3), (-3, 1), (2, -1), (1, 1)]
    frames = F.avg_pool2d(torch.stack([scene.roll(move, (1, 2)) for move in moves]), 2)
    usual, own = ((x - scene)[:, 8:-8, 8:-8].square().mean() for x in both(frames, (1e-5, 1e-7), 2))
    assert own < 0.5 * usual
    torch.testing.assert_close(*both(frames, (1e-5, 1e-7), 1))


def test_clipped_frames_of_a_bracket_do_not_dim_the_highlights():
    case = colour_burst(photo(), 1, 25, seed=1, mover=0)
    white = torch.tensor([1, 1, 1, 1, 0.1, 0.1, 0.1, 0.1])
    frames = planes_of(case).minimum(white[:, None, None, None])
    bracket = hp.Bracket(white, torch.ones(8), torch.ones(8))
    usual, own = both(frames, case.noise, 1, bracket=bracket)
    assert colour_score(own, case.truth) > colour_score(usual, case.truth) + 2


@pytest.mark.parametrize("scale", [1, 2, 3])
def test_pieces_leave_no_seam(monkeypatch, scale):
    case = colour_burst(photo(), scale, 100, seed=1)
    _, whole = both(planes_of(case), case.noise, scale)
    monkeypatch.setattr(schedule, "PIECE", 6)
    _, joined = both(planes_of(case), case.noise, scale)
    assert 0 < (joined - whole).std() < 0.1 * (whole - torch.from_numpy(case.truth)).std()


def test_a_real_burst_is_explained_better(scored_window):
    case = scored_window
    frames, noise = torch.from_numpy(case["frames"]).float(), torch.from_numpy(case["noise"])
    errors = []
    for picture in both(frames, noise, 1, pattern="GRBG", reference=int(case["reference"])):
        mosaic = hp.pack(picture, "GRBG")[[0, 1, 1, 2], [0, 1, 2, 3]].numpy()
        errors.append(((mosaic - case["truth"]) ** 2 * case["scored"]).mean())
    assert errors[1] < errors[0]
