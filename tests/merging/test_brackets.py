"""Bursts of mixed exposures."""

import math

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, psnr, random, shifted, still
from tests.support.devices import on_device

TIMES = torch.tensor([1.0, 1.0, 1.0, 8.0, 8.0])
BRACKET = hp.Bracket(white=1 / TIMES, shot=1 / TIMES, read=1 / TIMES**2)
SHADOWS, HIGHLIGHTS = (..., slice(0, 48)), (..., slice(80, None))


def bracketed():
    """A scene that is dark on the left and clips the long exposures on the right."""
    clean = shifted([(0, 0)] * 5, 64, 128, 4) * torch.tensor([0.05, 1.5]).repeat_interleave(64)
    times = TIMES[:, None, None, None]
    return noisy(clean * times).clamp(max=1) / times, clean[0]


@pytest.mark.parametrize("backend", ["torch", "auto"])
@pytest.mark.parametrize("preset", ["paper", "adaptive"])
@torch.no_grad()
def test_long_frames_clean_the_shadows_and_spare_the_highlights(device, preset, backend):
    frames, truth = bracketed()
    model = on_device(hp.HDRPlus.from_preset(preset, backend), device)
    mixed, short = model(frames, NOISE, bracket=BRACKET), model(frames[:3], NOISE)
    assert psnr(mixed[SHADOWS], truth[SHADOWS]) > psnr(short[SHADOWS], truth[SHADOWS]) + 3
    assert (
        psnr(mixed[HIGHLIGHTS], truth[HIGHLIGHTS])
        > psnr(short[HIGHLIGHTS], truth[HIGHLIGHTS]) - 0.3
    )


def test_the_mean_is_weighted_by_the_inverse_variance():
    frames = 0.1 * random(5, 2, 20, 24)
    merged = hp.merge(frames, still(frames), (0.0, 1e-4), math.inf, 0, bracket=BRACKET)
    weights = (TIMES**2 / (TIMES**2).sum())[:, None, None, None]
    torch.testing.assert_close(merged, (frames * weights).sum(0))


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_a_bracket_of_equal_exposures_changes_nothing(preset):
    frames, model = noisy(shifted([(0, 0), (1, 2)], 30, 30, 4)), hp.HDRPlus.from_preset(preset)
    alike = hp.Bracket(*torch.ones(3, 2))
    torch.testing.assert_close(model(frames, NOISE, bracket=alike), model(frames, NOISE))
