"""The fused kernels against the torch ops that define them, on every instruction set here."""

import math
from functools import partial

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, random_motion, shifted, still
from torch_hdrplus.alignment.align import align_levels
from torch_hdrplus.kernels.native import library

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")

SEEDS = range(12)


@pytest.fixture(params=list(library.LIBRARIES), autouse=True)
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(library, "chosen", request.param)
    with torch.no_grad():
        yield


def random_burst(rng, longest=150):
    """Two bursts of any size, some of them thinner than a tile."""
    height, width = np.exp(rng.uniform(0, math.log(longest), 2) ** 0.5 * math.log(longest) ** 0.5)
    count, planes = rng.integers(1, 5), rng.choice([1, 3, 4, 4, 5])
    motions = rng.uniform(-6, 6, (count, 2))
    seeds = rng.integers(1000, size=2).tolist()
    clean = [shifted(motions, int(height) + 1, int(width) + 1, planes, seed) for seed in seeds]
    return noisy(torch.stack(clean), seed=seeds[0]), int(rng.integers(count))


def random_settings(rng):
    depth = rng.integers(1, 4)
    return hp.AlignSettings(
        factors=[1, *rng.integers(1, 5, depth - 1)],
        tiles=rng.choice([4, 6, 8, 16, 22, 32], depth).tolist(),
        radii=rng.integers(0, 7, depth).tolist(),
        norms=rng.integers(1, 3, depth).tolist(),
        subpixel=bool(rng.integers(2)),
    )


def random_bracket(rng, frames):
    """Exposures from 1/4 to 4, and the frames as they would clip."""
    times = torch.from_numpy(rng.choice([0.25, 1, 4], frames.shape[:2])).float()
    bracket = hp.Bracket(1.2 / times, 1 / times, 1 / times**2)
    return frames.minimum(bracket.white[..., None, None, None]), bracket


def share_that_differs(frames, reference, settings):
    fused = align_levels(frames, reference, settings, "native")
    plain = align_levels(frames, reference, settings, "torch")
    pairs = zip(fused, plain, strict=True)
    return max(((a - b).abs().amax(-1) > 0.02).float().mean() for a, b in pairs)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_motion_with_any_settings(seed):
    rng = np.random.default_rng(seed)
    assert share_that_differs(*random_burst(rng), random_settings(rng)) <= 0.002


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_same_motion_on_all_four_levels(preset):
    frames = noisy(shifted([(0, 0), (41.3, -77.6), (-2.4, 3.5)], 261, 299, 2))
    assert share_that_differs(frames, 0, hp.HDRPlus.from_preset(preset).alignment) <= 0.002


@pytest.mark.parametrize("subpixel", [False, True])
def test_ties_go_to_no_motion(subpixel):
    stripes = torch.sin(torch.arange(96) * math.pi / 2).expand(2, 1, 70, 96) * 0.1 + 0.8
    settings = hp.AlignSettings(subpixel=subpixel)
    for frames in (stripes, torch.full_like(stripes, 0.9), torch.zeros_like(stripes)):
        assert not hp.align(frames, settings=settings, backend="native").any()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_same_merge(preset, seed):
    rng = np.random.default_rng(seed)
    frames, reference = random_burst(rng)
    motion = random_motion(frames, 32 if seed % 3 == 0 else 16, rng.choice([2, 9, 5000]), seed)
    motion = motion if seed % 2 else motion.long()
    frames, bracket = random_bracket(rng, frames) if seed % 4 < 2 else (frames, None)
    noise = torch.tensor(NOISE) * (0.5 + random(2, frames.shape[2], 2, seed=seed))
    merges = []
    for backend in ("native", "torch"):
        model = hp.HDRPlus.from_preset(preset, backend)
        model.set_factors(tau=10.0 + 40 * seed, s=0.3 * seed, slopes=[0.5, 2, 1])
        merges.append(model(frames, noise, reference, motion=motion, bracket=bracket))
    torch.testing.assert_close(*merges, atol=1e-5, rtol=0)


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize(
    "tile, height, width", [(4, 21, 190), (16, 5, 75), (16, 90, 75), (44, 70, 75)]
)
def test_the_same_fractions_and_motion_of_the_camera(tile, height, width, follow):
    """Half of the scene is faint, and a patch of it moves by itself."""
    clean = shifted([(0.3, -0.6), (0, 0), (4.4, 3.7)], height, width, 2)
    clean[..., : width // 2] = 0.3 + 0.05 * clean[..., : width // 2]
    clean[0, :, :24, -24:] = clean[0, :, :24, -24:].roll(2, -1)
    settings = hp.AlignSettings((1,), (tile,), (6,), (2,), True, follow)
    frames = noisy(torch.stack([clean, clean.flip(-1)]))
    fused, plain = (hp.align(frames, 1, settings=settings, backend=b) for b in ("native", "torch"))
    assert ((fused - plain).abs() > 1e-3).float().mean() < 0.002


def test_a_lost_search_is_dropped_alike():
    frames = noisy(torch.full((3, 1, 130, 150), 0.05))
    frames[..., 5::16, 7::16] += 0.5 * random(8, 9)
    settings = hp.AlignSettings((1, 8), (16, 16), (1, 4), (2, 2), True, True)
    fused, plain = (hp.align(frames, settings=settings, backend=b) for b in ("native", "torch"))
    assert ((fused - plain).abs() > 1e-3).float().mean() < 0.002


def test_the_same_merge_of_a_mosaic():
    mosaics = shifted([(0, 0), (1.2, -0.7), (3, 2)], 122, 290)[:, 0]
    frames = noisy(torch.stack([mosaics[:, y::2, x::2] for y in (1, 0) for x in (0, 1)], 1))
    fused, plain = (hp.HDRPlus.from_preset("adaptive", name) for name in ("native", "torch"))
    motion = plain.align(frames)
    merges = [model(frames, NOISE, motion=motion) for model in (fused, plain)]
    torch.testing.assert_close(*merges, atol=1e-5, rtol=0)


def test_the_same_merge_with_factors_for_each_tile():
    frames = noisy(shifted([(0, 0), (1, 1), (0, 2)], 37, 141, 3))
    motion = still(frames)
    tau, s = (random(3, *motion.shape[1:3], seed=seed) * 100 for seed in (1, 2))
    merges = [hp.merge(frames, motion, NOISE, tau, s, backend=b) for b in ("native", "torch")]
    torch.testing.assert_close(*merges, atol=1e-5, rtol=0)


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
@pytest.mark.parametrize("tau, s", [(0, 0), (math.inf, 0), (75, math.inf)])
@pytest.mark.parametrize("noise, gain", [(NOISE, 1), ((0.0, 0.0), 1), (NOISE, 0), (NOISE, -1)])
def test_the_same_merge_at_the_extremes(preset, tau, s, noise, gain):
    frames = gain * noisy(shifted([(0, 0), (0, 0), (1, 0)], 20, 27, 4))
    merges = []
    for backend in ("native", "torch"):
        model = hp.HDRPlus.from_preset(preset, backend)
        model.set_factors(tau=tau, s=s)
        merges.append(model(frames, noise, motion=still(frames)))
    torch.testing.assert_close(*merges, atol=1e-5, rtol=0)


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_bad_pixels_stay_near_where_they_are(preset):
    frames = noisy(shifted([(0, 0), (1, 1)], 96, 160, 4))
    frames[1, 2, 5, 7], frames[0, 1, 9, 3] = math.nan, math.inf
    merged = hp.HDRPlus.from_preset(preset, "native")(frames, NOISE)
    assert merged[..., 64:].isfinite().all()


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
@pytest.mark.parametrize("batch", [1, 3])
def test_any_number_of_threads_gives_the_same_bits(preset, batch, request):
    frames = noisy(shifted([(0, 0), (5, -3), (1.5, 2)], 400, 340, 4).repeat(batch, 1, 1, 1, 1))
    model = hp.HDRPlus.from_preset(preset, "native")
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    merges = []
    for threads in (1, 2, 5):
        torch.set_num_threads(threads)
        merges.append(model(frames, NOISE))
    assert torch.equal(merges[0], merges[1]) and torch.equal(merges[0], merges[2])
