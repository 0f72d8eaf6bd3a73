"""The adaptive merge on noise that a camera has shaped, and on frames that are blurred."""

import cv2
import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import field
from tests.support.bursts import psnr, random, still
from tests.support.devices import on_device
from tests.support.finished import Camera, finished_burst, score
from tests.support.tripod import Tripod
from torch_hdrplus.core.tiles import tile_means
from torch_hdrplus.merging.adaptive import equations
from torch_hdrplus.merging.adaptive.coefficients import make_coefficients
from torch_hdrplus.merging.adaptive.factors import OPTIONAL
from torch_hdrplus.merging.spectrum import frequencies

GUESS = (0.0, 1e-4)


def adaptive(backend="auto", without=()):
    model = hp.HDRPlus.from_preset("adaptive", backend).requires_grad_(False)
    model.adaptive.hold_optional(set(model.adaptive.numbers()) & set(OPTIONAL) - set(without))
    return model


def smeared_noise(count=6, side=256, planes=3):
    """A ramp, with noise that is summed over 2 x 2 pixels and peaks in the mid-tones."""
    levels = torch.linspace(0.05, 0.9, side).expand(planes, side, side)
    variance = 1e-4 * (0.3 + 8 * levels * (1 - levels)) * (1 + torch.arange(planes))[:, None, None]
    white = torch.randn(
        count, planes, side + 1, side + 1, generator=torch.Generator().manual_seed(0)
    )
    return levels + 2 * torch.nn.functional.avg_pool2d(white, 2, 1) * variance.sqrt(), variance


def calibrated(frames, noise=GUESS, model=None):
    model = model or adaptive()
    inputs, _ = model._check(frames, noise, 0, still(frames), None, None, None, None)
    return model._calibrate(inputs).applied_to(inputs)


@pytest.mark.parametrize("planes, count", [(3, 6), (1, 6), (3, 2)])
def test_the_noise_is_found_by_level_plane_and_frequency(planes, count):
    frames, variance = smeared_noise(count, planes=planes)
    inputs = calibrated(frames)
    assert (inputs.read[0] / tile_means(variance, 16)).log().abs().mean() < 0.1
    down, across = (2 * (torch.pi * each / 16).cos().square() for each in frequencies(16, frames))
    assert ((inputs.noise_spectrum[0] + 0.2) / (down * across + 0.2)).log().abs().mean() < 0.15


def test_its_spatial_filter_is_close_to_wieners():
    model, inputs = adaptive(), calibrated(smeared_noise()[0])
    c = make_coefficients(inputs, model.adaptive.numbers(), torch.zeros(1, 3, 2))
    c = c._replace(keep_offset=0)
    for ratio in (2.0, 4.0, 8.0, 30.0):
        spectra = (ratio * c.spectrum).sqrt() + 0j
        assert (equations.keep(spectra, torch.ones(()), c) - (1 - 1 / ratio)).abs().max() < 0.07


def test_each_burst_of_a_batch_gets_its_own_description():
    shaped = smeared_noise(4, 128)[0]
    white = 0.3 + 0.01 * torch.randn(shaped.shape, generator=torch.Generator().manual_seed(1))
    model, both = adaptive(), torch.stack([white, shaped])
    alone = torch.stack([model(each, GUESS) for each in both])
    torch.testing.assert_close(model(both, GUESS), alone)
    assert torch.equal(alone[0], adaptive(without=["finished"])(white, GUESS))
    padded, mask = torch.cat([shaped, white[:2]]), torch.arange(6) < 4
    torch.testing.assert_close(model(padded, GUESS, mask=mask), alone[1])


def blurred_burst(count, planes, side=(128, 192), iso=800):
    """All frames but every fourth are blurred."""
    views = field.views(field.photo("astronaut", side), count, 2)
    for index in set(range(count)) - set(range(0, count, 4)):
        views[index] = cv2.GaussianBlur(views[index], (0, 0), 2.2)
    noise = field.phone_noise(iso)
    if planes == 4:
        clean = field.mosaics(views)
        return field.linear(field.expose(clean, noise)), noise, field.planes(clean[0])
    clean = torch.from_numpy(views).movedim(-1, 1)
    return hp.learning.add_noise(clean, noise, 0), noise, clean[0]


@pytest.mark.parametrize("kind", ["finished", "blurred"])
def test_the_kernels_agree_in_values_and_gradients(kind):
    frames, noise = (
        (smeared_noise(4, 96)[0], GUESS) if kind == "finished" else blurred_burst(5, 4)[:2]
    )
    inputs = calibrated(frames, noise)
    assert (inputs.shaped if kind == "finished" else inputs.blur) is not None
    frames, found = torch.stack([frames.flip(0) * 0.9, frames]), []
    for backend in ("auto", "torch"):
        model, leaf = adaptive(backend).requires_grad_(), frames.clone().requires_grad_()
        merged = model(leaf, noise, motion=still(frames))
        (merged * (random(*merged.shape) - 0.5)).sum().backward()
        found.append([merged, leaf.grad, torch.cat([x.grad.flatten() for x in model.parameters()])])
    for fused, plain in zip(*found, strict=True):
        assert (fused - plain).norm() < 2e-3 * plain.norm()


@pytest.mark.parametrize("iso", [200, 1600])
def test_blurred_frames_cost_nothing(device, iso):
    frames, noise, truth = blurred_burst(16, 4, field.SIZE, iso)
    sharp = psnr(adaptive()(frames[::4], noise), truth)
    assert psnr(on_device(adaptive(), device)(frames, noise), truth) > sharp - 0.2
    assert iso < 1000 or psnr(adaptive(without=["blur"])(frames, noise), truth) < sharp - 0.3


@pytest.mark.parametrize("iso", [100, 12800])
def test_sharp_frames_are_not_taken_for_blurred(iso):
    noise = field.phone_noise(iso)
    frames = field.linear(field.expose(field.mosaics(field.views(field.photo())), noise))
    assert torch.equal(adaptive()(frames, noise), adaptive(without=["blur"])(frames, noise))


@pytest.mark.parametrize("camera", [Camera(), Camera(0, 1.8, 1, 0, 0, 0, 1, None, 0.7)])
def test_a_tripods_pictures_beat_their_plain_mean(device, camera):
    scene = torch.from_numpy(field.photo("astronaut", (192, 192)) / field.GREY).movedim(-1, 0)
    at_rest = {"shake": 0, "roll": 0, "parallax": 0, "objects": 0}
    rng, noise = np.random.default_rng(0), field.phone_noise(800)
    frames, truths = finished_burst(scene, camera, noise, 192, rng, **at_rest)
    merged = on_device(adaptive(), device)(frames, hp.estimate_noise(frames).noise)
    assert score(merged, truths) > score(frames.mean(0), truths) + 0.3


@pytest.mark.parametrize("level, planes", [(1, np.s_[:]), (0, np.s_[:]), (1, np.s_[:1])])
@pytest.mark.parametrize("columns", [64, 128])
def test_a_clipped_area_does_not_harm_the_rest(device, level, planes, columns):
    frames, _ = smeared_noise(4, 192)
    frames, rest = frames.mT.contiguous(), np.s_[..., 144:]
    truth = torch.linspace(0.05, 0.9, 192)[:, None]
    model = on_device(adaptive(), device)
    usual = psnr(model(frames, GUESS)[rest], truth)
    frames[:, planes, :, :columns] = level
    assert psnr(model(frames, GUESS)[rest], truth) > usual - 0.5


def test_the_real_tripod(data, tmp_path):
    tripod = Tripod(data / "tripod")
    assert tripod.score(tripod.processed(tmp_path, tripod.pictures)) > 39.2


def test_the_real_tripod_shaken_with_a_patch_that_moves(data, tmp_path):
    tripod = Tripod(data / "tripod")
    pictures, path = tripod.shaken(), np.s_[290:390, 90:290]
    for index, picture in enumerate(pictures):
        picture[300:380, 100 + 14 * index :][:, :80] = tripod.pictures[index, 250:330, 560:640]
    merged, away = tripod.processed(tmp_path, pictures), np.ones(pictures.shape[1:3], bool)
    away[path] = False
    assert tripod.score(merged, away) > 38.2
    # A ghost would differ from the reference by more than its noise does, over many pixels.
    ghosts = np.abs(cv2.blur(merged - pictures[0], (9, 9)))
    assert ghosts[path].max() < 1.5 * ghosts[away].max()
