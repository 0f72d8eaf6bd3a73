"""The Triton search against the torch ops."""

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import noisy, random, shifted, still
from torch_hdrplus.alignment.align import align_levels
from torch_hdrplus.alignment.coarse_to_fine import refine_motion
from torch_hdrplus.alignment.dispatch import motion_from_pyramids
from torch_hdrplus.alignment.pyramid import downsample, grey_pyramid
from torch_hdrplus.alignment.settings import fitting_levels
from torch_hdrplus.kernels.triton import alignment, launching


def assert_same_motion(frames, reference, settings):
    found, expected = (align_levels(frames, reference, settings, b) for b in ("triton", "torch"))
    tolerance = 1e-9 if frames.dtype == torch.float64 else 1e-3
    torch.testing.assert_close(found, expected, atol=tolerance, rtol=0)
    return found[0]


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_presets_search_alike_in_float32(sent, launches, preset):
    frames = sent(noisy(shifted([(0, 0), (4.3, -2.6)], 33, 39, 3))).float()
    motion = assert_same_motion(frames, 0, hp.HDRPlus.from_preset(preset).alignment)
    assert motion[1, 2, 3].round().tolist() == [4, -3]
    assert launches[:4] == ["grey", "downsample", "search", "search"]
    assert launches[4:] == ["pool", "fit_camera", "measure_centres", "settle"] * (preset != "paper")


def test_a_batch_with_odd_settings_and_a_reference_in_the_middle(sent):
    motions = [(2, 1), (0, 0), (-3, 2)]
    frames = torch.stack([noisy(shifted(motions, 13, 19, 5, seed), seed=seed) for seed in (0, 1)])
    settings = hp.AlignSettings((1, 3), (12, 4), (2, 1), (2, 1), subpixel=True)
    assert assert_same_motion(sent(frames), 1, settings).any()


def test_the_blocks_of_a_gpu_give_the_same(sent, monkeypatch):
    monkeypatch.setattr(launching, "_INTERPRETED_BLOCKS", 1)
    frames = sent(noisy(shifted([(0, 0), (1.5, -5)], 18, 19)))
    assert assert_same_motion(frames, 0, hp.AlignSettings((1,), (18,), (6,), (2,), True)).any()


@pytest.mark.parametrize("shape", [(1, 2, 9, 9), (2, 1, 1, 1), (2, 4, 5, 21)])
def test_lone_frames_and_planes_smaller_than_a_tile(sent, shape):
    assert_same_motion(sent(random(*shape)), -1, None)


@pytest.mark.parametrize("norm", [1, 2])
def test_ties_go_to_the_shortest_motion(sent, norm):
    stripes = random(12, 1).expand(12, 12)
    frames = sent(torch.stack([stripes, stripes.roll(1, 0), torch.full((12, 12), 0.3)])[:, None])
    motion = assert_same_motion(frames, 0, hp.AlignSettings((1,), (8,), (2,), (norm,), True))
    assert motion[1, 1, 1].tolist() == pytest.approx([1, 0], abs=0.1) and not motion[2].any()


def test_nan_and_infinity_count_as_zero(sent):
    frames = noisy(shifted([(0, 0), (1, 2)], 14, 16, 2))
    frames[0, 0, 3, 4], frames[1, 1, 9, 9] = torch.nan, torch.inf
    assert assert_same_motion(sent(frames), 0, None).isfinite().all()


@pytest.mark.parametrize("factor", [1, 2, 3, 4, 7, 16])
def test_the_pyramid(sent, monkeypatch, factor):
    monkeypatch.setattr(launching, "_INTERPRETED_BLOCKS", 1)
    images = sent(random(2, 1, 37, 50))
    torch.testing.assert_close(alignment._downsample(images, factor), downsample(images, factor))


def test_a_radius_that_no_program_holds_is_left_to_torch_ops(sent, launches):
    frames = sent(shifted([(0, 0), (0, 17)], 16, 64))
    motion = assert_same_motion(frames, 0, hp.AlignSettings((1,), (16,), (18,), (1,)))
    assert motion[1, 1, 2].tolist() == [0, 17] and not launches


def fabricated(bursts, tile, shift, seed):
    """Whole motion about a camera's, and windows of every curvature, as a search might give."""
    grid = still(bursts, tile).shape[:-1]
    whole = (torch.tensor(shift) + 8 * (random(*grid, 2, seed=seed) - 0.5) ** 3 * 2).round()
    y, x = torch.meshgrid(*[torch.arange(-1.0, 2)] * 2, indexing="ij")
    a, b, c, d, e = random(5, *grid, 1, 1, seed=seed + 1)
    windows = 1 + a**2 * y * (y + b - 0.5) + c**2 * x * (x + d - 0.5) + (e - 0.5) * x * y / 4
    windows = windows * (random(*grid, 1, 1, seed=seed + 2) > 0.1)
    whole[:, 1], windows[:, 1] = 0, 0
    return whole, windows


@pytest.mark.parametrize(
    "size, tile, shift, truth",
    [
        ((40, 56), 16, (0, 1), (0, 1)),
        ((40, 56), 16, (5, -4), (5, -4)),
        ((40, 56), 16, (5, -4), (0, 0)),  # The search is lost.
        ((9, 230), 6, (0, 4), (0, 4)),  # The camera is fitted to every second tile.
        ((70, 5), 32, (1, 0), (1, 0)),
    ],
)
def test_fractions_and_the_cameras_motion(sent, monkeypatch, size, tile, shift, truth):
    monkeypatch.setattr(launching, "_INTERPRETED_BLOCKS", 1)
    bursts = noisy(shifted([truth, (0, 0)], *size, 2))[None]
    given = [sent(x) for x in (bursts, *fabricated(bursts, tile, shift, seed=0))]
    alone, following = (refine_motion(*given, 1, tile, follow) for follow in (False, True))
    found = [alignment.refine(*given, 1, tile, follow) for follow in (False, True)]
    tolerance = 1e-9 if alone.dtype == torch.float64 else 1e-3
    torch.testing.assert_close(found, [alone, following], atol=tolerance, rtol=0)
    assert (alone - following).abs().max() > 0.02


def test_the_search_on_given_pyramids(sent, launches):
    frames = sent(noisy(shifted([(0, 0), (1.5, -2)], 16, 24)))
    settings = hp.HDRPlus.from_preset("adaptive").alignment
    pyramid = grey_pyramid(frames, fitting_levels(settings, 16, 24))
    found = motion_from_pyramids(frames, pyramid, 0, settings, "triton")
    torch.testing.assert_close(found, hp.align(frames, settings=settings, backend="torch"))
    assert "search" in launches and "grey" not in launches
