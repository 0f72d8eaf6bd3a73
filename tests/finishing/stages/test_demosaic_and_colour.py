"""Demosaicking, chroma denoising, the colour matrix and the hue adjustments."""

import colorsys
from dataclasses import replace

import pytest
import skimage.data
import torch
from torch.nn import functional

import torch_hdrplus as hp
from tests.support.colour_chart import SENSORS, chart_errors, mosaicked, photograph
from tests.support.demosaicking import as_tensor, scores
from tests.support.scenes import NEUTRAL, flat, frozen, generator, noise_like, only
from torch_hdrplus.core.mosaic import RGGB
from torch_hdrplus.core.srgb import decode_srgb
from torch_hdrplus.learning import psnr

CHANNELS = replace(NEUTRAL, pattern=None)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee"])
def test_demosaicking_beats_libraws_ahd(name, linear):
    ahd, ours = scores(as_tensor(getattr(skimage.data, name)()), linear)
    assert 30 < ahd < ours


@pytest.mark.parametrize("sensor", SENSORS)
def test_every_sensor_renders_a_photograph(sensor, device):
    photo = as_tensor(skimage.data.chelsea())[:, 80:177, 130:251]
    planes, metadata = photograph(decode_srgb(photo), sensor)
    score = psnr(frozen(look=False)(planes.to(device), metadata).cpu(), photo)
    # Complementary filters overlap, so their matrix amplifies every error.
    assert score > (30 if sensor == "GMCY" else 33)


@pytest.mark.parametrize("seed", range(6))
def test_any_filter_array_gives_a_flat_colour_exactly(seed):
    rows, columns = torch.randint(2, 7, (2,), generator=generator(seed)).tolist()
    order = torch.randperm(rows * columns, generator=generator(seed)).view(rows, columns)
    pattern = tuple("".join("RGB"[index % 3] for index in row) for row in order.tolist())
    image = flat([0.7, 0.05, 0.3], 60, 60)
    result = only(demosaic=True)(mosaicked(image, pattern), replace(NEUTRAL, pattern=pattern))
    torch.testing.assert_close(result, image, atol=1e-5, rtol=0)


@pytest.mark.parametrize("transposed", [False, True])
def test_demosaicking_follows_edges(transposed, device):
    stripes = (0.05 + 0.7 * torch.rand(48, generator=generator())).expand(3, 48, 48)
    image = (stripes.mT if transposed else stripes).to(device)
    planes = mosaicked(image, RGGB)
    directed, undirected = (psnr(only(demosaic=on)(planes, NEUTRAL), image) for on in (True, False))
    assert directed > undirected + 10


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_colour_chart_comes_back_within_delta_e_2(sensor):
    assert chart_errors(sensor).max() < 2


def test_the_matrix_and_its_saturation():
    matrix = ((1.5, -0.5, 0), (0, 1, 0), (0.25, -0.5, 1.25))
    image, metadata = flat([0.4, 0.2, 0.1]), replace(CHANNELS, colour_matrix=matrix)
    torch.testing.assert_close(only(colour_matrix=True)(image, metadata), flat([0.5, 0.2, 0.125]))
    torch.testing.assert_close(only()(image, metadata), image)
    grey = 0.2126 * 0.5 + 0.7152 * 0.2 + 0.0722 * 0.125
    drained = only(colour_matrix={"saturation": 0})(image, metadata)
    torch.testing.assert_close(drained, flat([grey] * 3))


def test_four_colours_without_a_matrix_are_taken_as_ideal_filters():
    metadata = hp.Metadata(pattern=None, colours="GMCY", white_balance=(1, 1, 1, 1))
    result = only(colour_matrix=True)(flat([0.4, 0.4, 0.3, 0.5]), metadata)
    torch.testing.assert_close(result, flat([0.6, 0.4, 0.2]))


def denoised(image, sigma, frame_count=1):
    metadata = replace(CHANNELS, noise=torch.tensor([0, sigma**2]), frame_count=frame_count)
    return only(chroma_denoise=True)(image, metadata)


def chroma(image):
    return image - image.mean(0)


def test_chroma_denoising_removes_fine_and_blotchy_colour_noise_and_keeps_luma(device):
    clean = flat([0.2, 0.2, 0.2], 128, 128).to(device)
    noisy = clean + 0.02 * noise_like(clean)
    result = denoised(noisy, 0.02)
    torch.testing.assert_close(result.mean(0), noisy.mean(0))
    assert chroma(result).std() < 0.2 * chroma(noisy).std()
    blotches = [chroma(functional.avg_pool2d(image, 8)).std() for image in (result, noisy)]
    assert blotches[0] < 0.45 * blotches[1]


def test_chroma_denoising_is_scaled_by_the_noise_that_is_left():
    noisy = 0.2 + 0.02 * noise_like(flat([0, 0, 0]))
    torch.testing.assert_close(denoised(noisy, 0.04, frame_count=4), denoised(noisy, 0.02))
    torch.testing.assert_close(denoised(noisy, 0.0), noisy)


def test_a_blotch_too_wide_for_the_passes_fades_if_it_is_faint_beside_the_noise():
    sigma, metadata = 0.01, replace(NEUTRAL, pattern=None, noise=torch.tensor([0, 0.01**2]))
    tint = flat((1, 0, -1))

    def share_kept(size):
        red, _, blue = only(chroma_denoise=True)(0.05 + size * tint, metadata)
        return (red - blue).mean() / (2 * size)

    assert share_kept(0.03 * sigma) < 0.2
    assert share_kept(sigma) > 0.99


def test_chroma_denoising_keeps_a_colour_edge_and_the_depth_of_texture():
    image = flat([0.4, 0.1, 0.1], 64, 64)
    image[:, :, 30:] = flat([0.1, 0.1, 0.4], 64, 34)
    assert (denoised(image, 0.005) - image).abs().max() < 0.01
    grain = flat([0.4, 0.1, 0.05]) * (1 + 0.03 * noise_like(torch.empty(48, 48)))
    assert denoised(grain, 0.01)[0].std() == pytest.approx(float(grain[0].std()), rel=0.05)


def hue_and_saturation(hue):
    """Before and after, for an sRGB colour of that hue in degrees."""
    result = only(hue=True)(flat(colorsys.hsv_to_rgb(hue / 360, 0.5, 0.7), 1, 1), CHANNELS)
    after, saturation, _ = colorsys.rgb_to_hsv(*result.flatten().tolist())
    return 360 * after, saturation


def test_cyans_and_purples_move_towards_light_blue():
    assert 193 < hue_and_saturation(190)[0] < 212
    assert 212 < hue_and_saturation(245)[0] < 242


@pytest.mark.parametrize("hue", [95, 212])
def test_foliage_and_sky_gain_saturation_and_keep_their_hue(hue):
    after, saturation = hue_and_saturation(hue)
    assert after == pytest.approx(hue, abs=2)
    assert 0.53 < saturation < 0.58


@pytest.mark.parametrize("hue", [5, 25, 40, 320])
def test_reds_and_skin_are_left_alone(hue):
    assert hue_and_saturation(hue) == pytest.approx((hue, 0.5), abs=1e-3)
