"""The stages before demosaicking."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional

import torch_hdrplus as hp
from tests.support.colour_chart import SENSORS, mosaicked, photograph
from tests.support.scenes import NEUTRAL, flat, frozen, generator, noise_like, only, scene, spot
from torch_hdrplus.core.mosaic import RGGB

NOISE = torch.tensor([2e-4, 1e-6])
MONOCHROME = hp.Metadata(pattern=None, colours="L")
CHANNELS = replace(NEUTRAL, pattern=None)


def with_noise(planes):
    return planes + noise_like(planes) * (NOISE[0] * planes + NOISE[1]).sqrt()


def test_black_level_moves_the_offset_to_zero_and_keeps_white(device):
    planes = torch.tensor([[[0.1, 0.55, 1.0]]], device=device)
    result = only(black_level={"offset": 0.1})(planes, MONOCHROME)
    assert result[0, 0].tolist() == pytest.approx([0, 0.5, 1], abs=1e-6)


@pytest.mark.parametrize("sensor", ["RGGB", "GBRG", "X-Trans", "GMCY", "linear RGB", "monochrome"])
def test_hot_pixels_go_without_a_trace(sensor, device):
    if sensor == "monochrome":
        planes, metadata = flat([0.02], 96, 96), MONOCHROME
    else:
        planes, metadata = photograph(flat([0.03, 0.02, 0.01], 96, 96), sensor)
    hot = planes.clone()
    hot[0, 5, 7], hot[-1, 9, 3], hot[0, 0, 0], hot[-1, -1, -1] = 1, 0.2, 0.5, 1
    planes, hot, metadata = planes.to(device), hot.to(device), replace(metadata, noise=NOISE)
    expected = frozen()(planes, metadata)
    assert (frozen()(hot, metadata) - expected).abs().max() < 1 / 255
    assert (frozen(hot_pixels=False)(hot, metadata) - expected).abs().max() > 0.2


@pytest.mark.parametrize("sensor", ["RGGB", "X-Trans", "GMCY"])
def test_dead_pixels_go_and_dark_specks_stay(sensor):
    planes, metadata = photograph(flat([0.3, 0.4, 0.2]) * (1 - spot(48, 0.7, 36, 36)), sensor)
    dead, metadata = planes.clone(), replace(metadata, noise=NOISE)
    dead[0, 1, 2], dead[-1, 2, 1] = 0, -0.05
    expected = only()(planes, metadata)
    assert (only()(dead, metadata) - expected).abs().max() > 0.1
    assert (only(hot_pixels=True)(dead, metadata) - expected).abs().max() < 1e-4


def test_hot_pixels_go_from_a_noisy_textured_picture_and_little_else_changes():
    planes = with_noise(mosaicked(0.2 * scene(128, 128), RGGB))
    hot, metadata = planes.clone(), replace(NEUTRAL, noise=NOISE)
    hot[:, 3::9, 4::11] += 0.4 * torch.eye(4).repeat(2, 2)[:4, None, :6]
    expected = only()(planes, metadata)
    assert (only(hot_pixels=True)(hot, metadata) - expected).abs().max() < 0.04
    assert (only(hot_pixels=True)(planes, metadata) - expected).abs().max() < 1e-6


@pytest.mark.parametrize("sensor", ["RGGB", "X-Trans", "GMCY"])
@pytest.mark.parametrize(("sigma", "height"), [(0.5, 0.9), (0.7, 0.1), (1.5, 0.03), (0.6, 5.0)])
def test_stars_and_glints_stay(sensor, sigma, height):
    places = [(12, 12), (12, 37), (37, 12), (37, 37), (24.5, 24.3)]
    sky = 0.002 + height * sum(spot(48, sigma, *place) for place in places)
    planes, metadata = photograph(sky.expand(3, -1, -1), sensor)
    planes, metadata = with_noise(planes).clamp(max=1), replace(metadata, noise=NOISE)
    kept, untouched = only(hot_pixels=True)(planes, metadata), only()(planes, metadata)
    assert (kept - untouched).abs().max() < 0.02 * height


@pytest.mark.parametrize("dark", [False, True])
def test_lines_one_pixel_wide_stay(dark):
    lines = 0.01 + 0.5 * functional.pad(torch.eye(40), (4, 4, 4, 4))
    lines[10, 20:40] = 0.5
    lines = 0.52 - lines if dark else lines
    planes = mosaicked(lines.expand(3, -1, -1), RGGB)
    torch.testing.assert_close(only(hot_pixels=True)(planes, NEUTRAL), only()(planes, NEUTRAL))


@pytest.mark.parametrize("sensor", ["GRBG", "X-Trans", "linear RGB"])
def test_lens_shading_undoes_a_known_vignette(sensor, device):
    planes, metadata = photograph(flat([0.3, 0.2, 0.1], 60, 84), sensor)
    shading = 1 + 2 * torch.rand(len(planes), 5, 7, generator=generator())
    gains = functional.interpolate(
        shading[None], planes.shape[-2:], mode="bilinear", align_corners=True
    )[0]
    finisher = frozen(look=False, hot_pixels=False, srgb=False)
    result = finisher((planes / gains).to(device), replace(metadata, shading=shading))
    torch.testing.assert_close(result.cpu(), flat([0.3, 0.2, 0.1], 60, 84), atol=1e-4, rtol=0)


def test_shading_strength_is_an_exponent():
    metadata = replace(MONOCHROME, shading=torch.full((1, 1, 1), 4.0))
    result = only(lens_shading={"strength": 0.5})(flat([0.1]), metadata)
    torch.testing.assert_close(result, flat([0.2] * 3))


def test_white_balance_is_the_files_gains_times_the_users():
    metadata = replace(CHANNELS, white_balance=(4, 2, 3))
    result = only(white_balance={"blue": 2})(flat([0.1, 0.1, 0.1]), metadata)
    torch.testing.assert_close(result, flat([0.2, 0.1, 0.3]))


@pytest.mark.parametrize("sensor", ["BGGR", "GMCY"])
def test_a_missing_white_balance_is_estimated_with_a_warning(sensor, device):
    planes, metadata = photograph(scene(48, 48).mean(0).expand(3, -1, -1), sensor)
    with pytest.warns(hp.HDRPlusWarning, match="white balance") as caught:
        result = frozen(look=False)(planes.to(device), replace(metadata, white_balance=None))
    assert caught[0].filename == __file__
    expected = frozen(look=False)(planes.to(device), metadata)
    assert (result - expected).abs().max() < 0.02


def lamp(sensor, clips_at, brightness):
    """A white lamp that fades into a dim scene, and the pixels at which every colour clips."""
    light = brightness * spot(96, 14, 48, 48)
    planes, metadata = photograph(0.3 * scene(96, 96) + light, sensor)
    return with_noise(planes).clamp(max=clips_at), metadata, light > 0.85 * brightness


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize(("clips_at", "stated"), [(1, 1), (0.7, 0.7), (0.7, 1), (0.3, 1)])
def test_clipped_areas_finish_white(sensor, clips_at, stated, device):
    planes, metadata, core = lamp(sensor, clips_at, brightness=8 * clips_at)
    result = frozen()(planes.to(device), replace(metadata, saturation=stated)).cpu()
    assert result[:, core].min() > 0.985


def test_a_highlight_that_clips_only_green_finishes_white():
    planes, metadata, core = lamp("RGGB", 0.7, brightness=1.1)
    assert planes[0].max() < 0.7
    assert frozen()(planes, metadata)[:, core].min() > 0.985
    tinted = frozen(look=False, highlights=False)(planes, metadata)[:, core].mean(1)
    assert tinted[1] < tinted[0] - 0.1


@pytest.mark.parametrize("gain", [0.8, 3.0])
def test_shading_does_not_tint_clipped_areas(gain):
    planes, metadata, core = lamp("RGGB", 1, brightness=8)
    shading = torch.tensor([1.1, 1, 1, 1.2]).view(4, 1, 1) * gain
    assert frozen()(planes, replace(metadata, shading=shading))[:, core].min() > 0.985


@pytest.mark.parametrize("colour", [(0.6, 0.6, 0.6), (0.9, 0.4, 0.9), (0.9, 0.6, 0.5)])
@pytest.mark.parametrize("shape", ["flat", "peak"])
def test_bright_objects_are_not_taken_for_clipping(colour, shape):
    light = torch.ones(96, 96) if shape == "flat" else spot(96, 30, 48, 48)
    planes, metadata = photograph(flat(colour, 96, 96) * light, "RGGB")
    result = frozen(look=False, srgb=False)(with_noise(planes), metadata)
    np.testing.assert_allclose(result[:, 46:51, 46:51].mean((1, 2)), colour, atol=0.025)
