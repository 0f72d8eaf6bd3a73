import dataclasses

import kornia
import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support import brute_force
from tests.support.bursts import noisy, random, shifted, texture
from torch_hdrplus.alignment.distances import l1_distances, l2_distances
from torch_hdrplus.alignment.pyramid import downsample
from torch_hdrplus.alignment.reference import sharpness
from torch_hdrplus.alignment.subpixel import quadratic_minimum


def align(frames, *args, **kwargs):
    return hp.align(frames, *args, backend="torch", **kwargs).cpu()


@pytest.mark.parametrize(
    "settings",
    [
        hp.AlignSettings((1, 2, 4), (16, 16, 8), (1, 4, 4), (1, 2, 2)),
        hp.AlignSettings((1, 3), (8, 12), (2, 2), (2, 1)),
    ],
)
def test_matches_a_brute_force_search(settings):
    clean = shifted([(0, 0), (2.4, -3.3)], 70, 83, planes=2)
    clean[1, :, 20:45, 30:60] = clean[0, :, 23:48, 25:55]
    frames = noisy(clean).double()
    expected = brute_force.align_pair(*frames.numpy(), *dataclasses.astuple(settings)[:4])
    assert len(np.unique(expected.reshape(-1, 2), axis=0)) > 3
    assert np.array_equal(align(frames, settings=settings)[1].numpy(), expected)


@pytest.mark.parametrize("reference", [0, 1, -1])
def test_finds_known_shifts_from_any_reference(device, reference):
    motions = torch.tensor([(0, 0), (5, -3), (-21, 34)])
    frames = noisy(shifted(motions.tolist(), 272, 288, planes=4)).to(device)
    inner = align(frames, reference)[:, 7:-7, 7:-7]
    assert (inner == (motions - motions[reference])[:, None, None]).all(-1).float().mean() > 0.995


def test_the_reach_is_a_setting():
    frames = shifted([(0, 0), (0, 200)], 256, 768)
    wide = hp.AlignSettings(radii=(1, 4, 4, 8))
    assert hp.AlignSettings().reach == 169
    assert align(frames)[1].abs().max() <= 169
    assert (align(frames, settings=wide)[1, 8:-8, 8:50] == torch.tensor([0, 200])).all()


@pytest.mark.parametrize("side", [20, 48])
def test_small_crops_use_the_levels_that_fit(device, side):
    frames = shifted([(0, 0), (1, 2)], side, side).to(device)
    assert align(frames)[1, 1, 1].tolist() == [1, 2]


@pytest.mark.parametrize("level", [0.0, 0.37, 1.0])
def test_flat_frames_do_not_move(device, level):
    frames = torch.full((3, 4, 264, 270), level, device=device)
    frames[2] += 0.01
    assert not align(frames).any()


@pytest.mark.parametrize("pattern", ["texture", "stripes", "edge", "checks"])
def test_ties_go_to_the_smallest_motion(device, pattern):
    y, x = torch.meshgrid(torch.arange(264), torch.arange(272), indexing="ij")
    images = {"stripes": x % 4 / 4, "edge": (x + y > 250) * 0.8, "checks": (x // 2 + y // 2) % 2.0}
    image = images.get(pattern, texture(264, 272))
    assert not align(image.expand(2, 1, -1, -1).to(device)).any()


def test_a_shift_along_stripes_counts_as_none():
    image = texture(1, 140).expand(96, -1)
    motion = align(torch.stack([image[:, 3:131], image[:, :128]])[:, None])
    assert (motion[1, :, 1:-3] == torch.tensor([0, 3])).all()


@pytest.mark.parametrize(("distances", "power"), [(l1_distances, 1), (l2_distances, 2)])
def test_distances_keep_their_digits_on_bright_flat_tiles(device, distances, power):
    tiles, areas = 0.9 + 1e-3 * random(5, 16, 16), 0.9 + 1e-3 * random(5, 24, 24, seed=1)
    candidates = areas.double().unfold(1, 16, 1).unfold(2, 16, 1)
    exact = ((candidates - tiles.double()[:, None, None]).abs() ** power).sum((-2, -1))
    found = distances(tiles.to(device), areas.to(device)[None])[0][0].cpu().double()
    torch.testing.assert_close(found, exact, rtol=1e-5, atol=0)


def test_the_fit_recovers_the_minimum_of_a_quadratic():
    y, x = torch.meshgrid(*[torch.arange(-1.0, 2)] * 2, indexing="ij")
    surface = 3 * (y - 0.3) ** 2 + 2 * (x + 0.4) ** 2 + (y - 0.3) * (x + 0.4)
    assert quadratic_minimum(surface).tolist() == pytest.approx([0.3, -0.4], abs=1e-6)


def test_the_fit_is_weighted_least_squares():
    windows = random(200, 3, 3, dtype=torch.float64)
    expected = np.stack([brute_force.fit_minimum(window) for window in windows.numpy()])
    assert 20 < expected.any(1).sum() < 180
    np.testing.assert_allclose(quadratic_minimum(windows), expected, atol=1e-9)


def test_the_pyramid_is_kornias_gaussian_blur():
    image = random(1, 30, 36)
    blurred = kornia.filters.gaussian_blur2d(image[None], 9, (1.5, 1.5), border_type="replicate")
    torch.testing.assert_close(downsample(image, 3), blurred[0, :, 1::3, 1::3])


@pytest.mark.parametrize("sharp", [0, 1, 2])
def test_sharpness_sees_blur_through_noise(sharp):
    clean = shifted([(0, 0), (2, 1), (-1, 3)], 96, 96, planes=4)
    frames = kornia.filters.gaussian_blur2d(clean, (1, 7), (1.5, 1.5))
    frames[sharp] = clean[sharp]
    assert np.argmax([sharpness(frame) for frame in noisy(frames, (2e-4, 0))]) == sharp


def test_motion_carries_no_gradient():
    assert not hp.align(random(2, 1, 32, 32).requires_grad_()).requires_grad


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tiles": (16, 16)}, "one entry for each level"),
        ({"tiles": (15, 16, 16, 8)}, "even"),
        ({"norms": (3, 2, 2, 2)}, "norms"),
        ({"radii": (1.5, 4, 4, 4)}, "radii"),
        ({"factors": (2, 2, 4, 4)}, "first"),
    ],
)
def test_wrong_settings_are_named(changes, message):
    with pytest.raises(hp.ArgumentError, match=message):
        hp.AlignSettings(**changes)
