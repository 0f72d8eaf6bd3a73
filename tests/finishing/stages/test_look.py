"""Gain, tone mapping, dehazing, contrast, fringes, sharpening and dithering."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from torch.nn import functional

import torch_hdrplus as hp
from tests.support.colour_chart import photograph
from tests.support.scenes import NEUTRAL, flat, frozen, noise_like, only, scene, spot
from torch_hdrplus.finishing.stages.dehaze import dehaze
from torch_hdrplus.finishing.stages.dither import blue_noise

CHANNELS = replace(NEUTRAL, pattern=None)
GREY = hp.Metadata(pattern=None, colours="L", noise=torch.zeros(2))


def test_automatic_gain_makes_up_for_most_of_an_underexposure(device):
    planes, metadata = photograph(scene(64, 64), "RGGB")
    exposures = torch.tensor([1, 1 / 4, 1 / 16], device=device).view(3, 1, 1, 1)
    means = frozen()(planes.to(device) * exposures, metadata).mean((1, 2, 3)).tolist()
    assert means == sorted(means, reverse=True)
    assert 0.3 < means[-1] < means[0] < 0.6


def test_automatic_gain_stops_at_its_limit_and_where_noise_would_drown_the_picture():
    dark = flat([1e-4])
    assert only(auto_gain={"limit": 20})(dark, GREY).mean() == pytest.approx(20e-4, rel=1e-3)
    noisy = replace(GREY, noise=torch.tensor([0, 0.02**2]))
    assert only(auto_gain=True)(dark, noisy).mean() == pytest.approx(3e-4, rel=1e-3)


def test_a_noisy_night_sky_is_not_lifted_further_because_it_has_stars():
    sky = flat([1e-4], 64, 64)
    sky[:, :2] = 0.9
    noisy = replace(GREY, noise=torch.tensor([0, 0.01**2]))
    lifted = only(auto_gain=True, tone_map=True)(sky, noisy)[0, 40:].mean()
    assert 3e-4 < lifted <= 6e-4


def test_land_under_a_bright_sky_is_lifted_but_a_black_backdrop_is_not():
    def finished(land):
        image = flat([0.7], 96, 96)
        image[:, 64:] = land
        result = only(auto_gain=True, tone_map=True)(image, GREY)[0, :, 48]
        return float(result[8]), float(result[88] / land)

    sky, gain = finished(0.012)
    assert sky < 0.95 and gain > 2.5
    assert finished(1e-5)[1] < 2.5


def test_the_moon_in_a_black_sky_keeps_its_face():
    moon = (spot(128, 10, 64, 64) > 0.4) * (0.3 + 0.2 * (torch.arange(128) > 64))
    result = frozen()(moon[None] + 1e-4, GREY)[0]
    assert result[64, 58] + 0.03 < result[64, 70] < 0.99
    assert result[:20].max() < 0.05


def test_tone_mapping_follows_mertens_fusion_of_its_two_exposures():
    grey = 0.02 + 0.1 * scene(96, 96).mean(0, keepdim=True)
    grey[:, :8, :8] = 1
    plain = {"gain": 4, "compression": 64, "midtone": 0.5, "texture": 0.001}
    result = only(tone_map=plain)(grey, GREY)[0].sqrt()
    gains = (1, 4**1.45)
    exposures = [(g * grey[0] / (1 + (g**2 - 1) * grey[0] ** 2).sqrt()).sqrt() for g in gains]
    fused = cv2.createMergeMertens(0, 0, 1).process([255 * image.numpy() for image in exposures])
    assert abs(result.numpy() - fused).mean() < 0.003
    assert abs(exposures[0].numpy() - fused).mean() > 0.2


def test_tone_mapping_lifts_shadows_and_keeps_highlights_and_colour_ratios(device):
    image = flat([0.012, 0.006, 0.003], 96, 96)
    image[:, 30:60, 30:60] = flat([0.2, 0.4, 0.8], 30, 30)
    image[:, 40:44, 40:44], image[:, :2, :2] = 1, 0
    result = only(auto_gain=True, tone_map=True)(image.to(device), CHANNELS).cpu()
    gain = result[:, 2:] / image[:, 2:]
    torch.testing.assert_close(gain, gain[:1].expand(3, -1, -1))
    assert gain[0, 80, 80] > 8
    assert 0.8 <= result[2, 50, 50] < 0.97
    assert result[:, 41, 41].tolist() == pytest.approx([1, 1, 1])
    assert result[:, 0, 0].tolist() == [0, 0, 0]


def test_texture_keeps_its_contrast_where_the_tones_are_compressed(device):
    image = flat([0.004], 64, 192)
    image[..., 128:] = 0.5 + 0.05 * (-1) ** (torch.arange(64) // 2)
    image[:, :4, -32:] = 1

    def contrast(**settings):
        finisher = only(auto_gain=True, tone_map=settings)
        stripes = finisher(image.to(device), GREY)[0, 32, 152:168]
        return float((stripes.max() - stripes.min()) / (2 * stripes.mean()))

    assert contrast() == pytest.approx(0.1, abs=0.01)
    assert contrast(texture=0.001) < 0.8 * contrast()


@pytest.mark.parametrize(("dark", "bright"), [(0.005, 0.9), (0.03, 0.2)])
def test_tone_mapping_draws_no_line_beside_an_edge(dark, bright):
    # So wide that a cell of the overview is 8 pixels, and the edge cuts through one.
    image = flat([dark], 32, 4096)
    image[..., 2003:], image[..., 4000:] = bright, 0.95
    row = only(auto_gain=True, tone_map=True, srgb=True)(image, GREY)[0, 16]
    for side in (row[1991:2003], row[2003:2015]):
        assert side.max() - side.min() < 4 / 255


def test_dehazing_lowers_only_values_under_7_percent_and_sends_none_to_zero(device):
    ramp = torch.linspace(1e-4, 0.2, 2000, device=device)
    for level in (0.001, 0.01, 0.04):
        result = dehaze(ramp, torch.tensor(level, device=device))
        assert torch.equal(result[ramp >= 0.07], ramp[ramp >= 0.07])
        assert (result[ramp < 0.065] < ramp[ramp < 0.065]).all()
        assert result.min() > 0
        assert (result.diff() > 0).all()


def test_dehazing_removes_a_veil_and_leaves_a_clear_picture():
    clear = torch.linspace(0, 0.3, 300).expand(1, 8, 300)
    torch.testing.assert_close(only(dehaze=True)(clear, GREY)[:1], clear)
    result = only(dehaze=True)(clear + 0.002, GREY)[:1]
    assert (result - clear)[clear < 0.008].abs().max() < 0.0007


def test_the_s_curve_and_the_srgb_curve():
    values = torch.tensor([[[0, 0.25, 0.5, 0.75, 1]]])
    curved = only(contrast={"amount": 1})(values, GREY)[0, 0].tolist()
    assert curved == pytest.approx([0, 0.15625, 0.5, 0.84375, 1])
    encoded = only(srgb=True)(values, GREY)[0, 0].tolist()
    assert encoded == pytest.approx([0, 0.53710, 0.73536, 0.88083, 1], abs=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
def test_fringes_of_lateral_aberration_go(transposed, device):
    x = torch.arange(48.0).expand(48, 48)
    fringed = torch.stack([0.1 + 0.8 * torch.sigmoid(2 * (x - edge)) for edge in (23.3, 24, 24.7)])
    fringed = (fringed.mT if transposed else fringed).to(device)
    result = only(chromatic_aberration=True)(fringed, CHANNELS)
    assert (result[0] - result[2]).abs().max() < 0.15 * (fringed[0] - fringed[2]).abs().max()


def test_true_colours_at_edges_and_thin_lines_stay():
    image = flat([0.9, 0.9, 0.9])
    image[:, :, 10], image[:, :, 30:] = flat([0.8, 0.1, 0.1])[..., 0], flat([0.1, 0.1, 0.5], 48, 18)
    torch.testing.assert_close(only(chromatic_aberration=True)(image, CHANNELS), image)


def test_sharpening_is_unsharp_masking_with_three_gaussians(device):
    image = 0.5 + 0.02 * noise_like(flat([0], 64, 64))
    amounts = {"fine": 0.7, "medium": 0.4, "coarse": 0.2}
    result = only(sharpen={**amounts, "threshold": 0, "limit": 1})(image.to(device), GREY)
    expected = source = image[0].numpy()
    for amount, width in zip(amounts.values(), (2, 4, 8), strict=True):
        triangle = np.convolve(np.ones(width), np.ones(width)) / width**2
        expected = expected + amount * (source - cv2.sepFilter2D(source, -1, triangle, triangle))
    np.testing.assert_allclose(result[0].cpu(), expected, atol=1e-3)


def test_sharpening_spares_noise_and_limits_halos():
    grey = flat([0.03], 96, 96)
    noisy, metadata = grey + 0.002 * noise_like(grey), replace(GREY, noise=torch.tensor([0, 4e-6]))
    before, after = (only(srgb=True, sharpen=on)(noisy, metadata).std() for on in (False, True))
    assert after < 1.2 * before
    step = 0.2 + 0.6 * (torch.arange(48) > 24).float().expand(1, 48, 48)
    assert 0.04 < (only(sharpen=True)(step, GREY) - step).abs().max() < 0.06


def test_the_noise_of_lifted_shadows_does_not_stop_the_sharpening_of_highlights():
    image = flat([0.004], 64, 192)
    image[..., 128:] = 0.4 + 0.04 * (-1) ** (torch.arange(64) // 2)
    image[:, :4, -32:] = 1
    image = image + 0.001 * noise_like(image)
    metadata = replace(GREY, noise=torch.tensor([0, 1e-6]))
    before, after = (
        only(auto_gain=True, tone_map=True, srgb=True, sharpen=on)(image, metadata)[0, 20:]
        for on in (False, True)
    )
    assert after[:, 20:60].std() < 1.1 * before[:, 20:60].std()
    assert after[:, 150:170].std() > 1.5 * before[:, 150:170].std()


def test_dithering_keeps_a_shallow_ramp_through_rounding(device):
    ramp = (torch.linspace(100, 102, 512, device=device) / 255).expand(1, 64, 512)

    def banding(image):
        error = (255 * image[:1]).round() - 255 * ramp
        return functional.avg_pool2d(error, 16).abs().max()

    assert banding(only(dither=True)(ramp, GREY)) < 0.06
    assert banding(ramp) > 0.4


def test_the_dither_is_blue_and_even():
    table = np.array(blue_noise())
    np.testing.assert_allclose(np.sort(table, None), np.linspace(-0.5, 0.5, table.size), atol=2e-4)
    power = abs(np.fft.fft2(table)) ** 2
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(len(table))] * 2))
    assert power[frequency < 0.125].mean() < 0.01 * power.mean()
