"""What goes wrong for users of similar tools, from the camera's files to the finished result."""

import numpy as np
import pytest
import tifffile
import torch
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import NEUTRAL, XTRANS, expose, scene, write_camera_file
from torch_hdrplus.core.mosaic import RGGB, split_planes

NOISE = (1e-3, 1e-5)


@pytest.fixture(params=["paper", "adaptive"])
def model(request):
    return hp.HDRPlus.from_preset(request.param).requires_grad_(False)


def shoot(folder, lights, pattern=RGGB, seconds=None, defects=()):
    for index, light in enumerate(lights):
        pixels = expose(light, pattern, NOISE, index)
        for place in defects:
            pixels[place] = 1023
        exif = seconds and {"ExposureTime": seconds[index]}
        write_camera_file(folder / f"{index}.dng", pixels, pattern, exif=exif)
    return hp.read_burst(folder, reference=0)


def merge(model, burst):
    return model(burst.frames, burst.noise, burst.reference, bracket=burst.bracket)


def clean_planes(light, pattern=RGGB):
    values = torch.from_numpy((expose(light, pattern) - 64.0) / 959).float()
    return split_planes(values, pattern) if pattern else values.permute(2, 0, 1)


def rms(error):
    return float(error.square().mean().sqrt())


def texture(rows, columns):
    """Coloured patches at three scales."""
    colours = np.random.default_rng(0).uniform(0.01, 0.12, (3, rows // 6 + 1, columns // 6 + 1, 3))
    y, x = np.indices((rows, columns))
    return sum(each[y // side, x // side] for each, side in zip(colours, (6, 22, 70), strict=True))


@pytest.mark.parametrize("pattern, count", [(XTRANS, 36), (None, 3)], ids=["x-trans", "linear"])
def test_other_sensors_merge_under_shake_without_mixing_colours(tmp_path, model, pattern, count):
    whole = texture(216, 216) * [1.2, 0.6, 0.3]
    # The last shift is no whole period of the pattern.
    lights = [whole[y : y + 192, x : x + 192] for y, x in ((0, 0), (6, 0), (0, 12), (6, 6), (4, 9))]
    burst = shoot(tmp_path, lights, pattern)
    truth = clean_planes(lights[0], pattern)
    error = merge(model, burst) - truth
    assert len(error) == count
    assert rms(error) < 0.8 * rms(burst.frames[0] - truth)
    assert error.mean((1, 2)).abs().max() < 0.002


def test_a_long_frame_that_clips_leaves_no_cast(tmp_path, model):
    grey = np.linspace(0.02, 0.6, 256)[:, None] * np.ones((96, 1, 3))
    burst = shoot(tmp_path, [grey, grey, grey, 4 * grey], seconds=[0.01, 0.01, 0.01, 0.04])
    red, green_r, green_b, blue = merge(model, burst).unflatten(2, (-1, 16)).mean((1, 3))
    # Each against the green of its own column.
    assert_allclose(red / green_b, NEUTRAL[0], rtol=0.02)
    assert_allclose(blue / green_r, NEUTRAL[2], rtol=0.02)


@pytest.mark.parametrize("model", ["adaptive"], indirect=True)  # The paper's merge rings faintly.
def test_a_moving_glint_leaves_no_ringing_or_ghost(tmp_path, model):
    lights = [texture(128, 128) / 4 for _ in range(5)]
    for index, light in enumerate(lights):
        light[60:64, 40 + 10 * index : 44 + 10 * index] = 5
    burst = shoot(tmp_path, lights)
    truth = clean_planes(lights[0])
    around = (..., slice(20, 44), slice(10, 54))
    merged, glint = merge(model, burst), truth == 1
    assert merged[glint].min() > 0.95
    error, single = (((each - truth) * ~glint)[around] for each in (merged, burst.frames[0]))
    assert rms(error) < rms(single)
    # Beside the glint the reference stands alone, so the peaks of its noise stay.
    assert error.abs().max() < 1.25 * single.abs().max()


def test_shake_beyond_the_default_range_needs_only_a_setting(tmp_path):
    whole = texture(256, 1280)
    burst = shoot(tmp_path, [whole[:, :880], whole[:, 400:]])
    wide = hp.AlignSettings(radii=(1, 4, 4, 28))
    for settings, found in ((hp.AlignSettings(), False), (wide, True)):
        motion = hp.align(burst.frames, settings=settings)[1, 2:-2, 32:-2]
        assert ((motion == torch.tensor([0, -200])).all(-1).float().mean() > 0.9) == found


def test_hot_pixels_are_removed_and_a_star_is_kept(tmp_path, model):
    y, x = np.indices((96, 96))
    star = 0.6 * np.exp(-((y - 48) ** 2 + (x - 48) ** 2) / 2)
    sky, hot = (0.02 + star)[..., None] * np.ones(3), [(20, 20), (21, 70), (71, 71)]
    burst = shoot(tmp_path, [sky] * 4, defects=hot)
    image = hp.Finisher(look=False)(merge(model, burst), burst.metadata).detach()
    background = float(image.median())
    assert max(float(image[:, row, column].max()) for row, column in hot) < background + 0.05
    assert image[1, 48, 48] > 0.75


def test_the_dng_holds_shadows_finer_than_the_sensors_steps(tmp_path, model):
    ramp = np.linspace(0, 0.004, 128)[:, None] * np.ones((128, 1, 3))
    burst = shoot(tmp_path, [ramp] * 8)
    merged = merge(model, burst)
    hp.write_dng(tmp_path / "merged.dng", merged, burst.metadata)
    assert len(np.unique(tifffile.imread(tmp_path / "merged.dng"))) > 200
    assert_allclose(hp.read_burst(tmp_path / "merged.dng").frames[0], merged, atol=1e-5)


def test_an_underexposed_burst_is_brightened(tmp_path, model):
    burst = shoot(tmp_path, [scene(96, 128) / 16] * 4)
    merged = merge(model, burst)
    plain, finished = (hp.Finisher(look=look)(merged, burst.metadata) for look in (False, True))
    assert plain.median() < 0.08 and 0.2 < finished.median() < 0.6


@pytest.mark.parametrize("size", [(2, 2), (7, 9), (33, 130), (640, 896)])
def test_any_size_comes_out_at_its_size_and_colour(tmp_path, model, size):
    burst = shoot(tmp_path, [np.full((*size, 3), 0.2)] * 2)
    image = hp.Finisher(look=False)(merge(model, burst), burst.metadata).detach()
    assert image.shape == (3, *size)
    assert_allclose(image.mean((1, 2)), 0.4845, atol=0.01 + 0.1 / min(size))
