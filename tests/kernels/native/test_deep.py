"""The C++ kernels of the deep merge against the torch ops, on every instruction set here."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, random_motion, shifted
from torch_hdrplus.core.mosaic import BAYER_PATTERNS
from torch_hdrplus.kernels.native import deep, library

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")


@pytest.fixture(params=list(library.LIBRARIES), autouse=True)
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(library, "chosen", request.param)


@pytest.fixture
def calls(monkeypatch):
    names, call = [], library.call
    monkeypatch.setattr(library, "call", lambda name, *all: names.append(name) or call(name, *all))
    return names


@pytest.mark.parametrize("seed", range(10))
def test_a_convolution_of_any_size(seed):
    sizes = np.random.default_rng(seed).integers(1, (3, 40, 40, 16, 70)).tolist()
    batch, inputs, outputs, height, width = sizes
    given = random(batch, inputs, height, width), random(outputs, inputs, 3, 3, seed=1)
    given = [each - 0.5 for each in (*given, random(outputs))]
    expected = F.conv2d(*(each.double() for each in given), padding=1)
    assert (deep.convolve(*given) - expected).abs().max() < 2e-5 * expected.abs().max()


def test_other_convolutions_and_gradients_are_left_to_torch(calls):
    images, filters, biases = random(1, 4, 9, 9), random(4, 4, 3, 3), random(4)
    one, two = (1, 1), (2, 2)
    with deep.FusedConvolutions():
        for steps in ((two, one, one), (one, (0, 0), one), (one, one, two)):
            F.conv2d(images, filters, biases, *steps)
        F.conv2d(images, filters[:, :2], biases, one, one, one, 2)
        F.conv2d(images, filters, None, one, one, one)
        F.conv2d(images, filters[..., :1], biases, one, one, one)
        F.conv2d(images.double(), filters.double(), biases.double(), one, one, one)
        assert F.conv2d(images, filters.clone().requires_grad_(), biases, one, one, one).grad_fn
        assert not calls
        F.conv2d(images, filters, biases, one, one, one)
    assert calls == ["convolve"]


@pytest.mark.parametrize(
    "layout, height, width, reach",
    [
        *[(each, 37, 54, 1) for each in BAYER_PATTERNS],
        (3, 30, 41, 60),
        (1, 3, 50, 2),
        (BAYER_PATTERNS[0], 1, 1, 1),
    ],
)
def test_the_same_merge(calls, layout, height, width, reach):
    moves = [(0, 0), (0.6, -1.2), (-1, 0.4)]
    if layout in BAYER_PATTERNS:
        clean = hp.pack(shifted(moves, 2 * height, 2 * width)[:, 0], layout)
    else:
        clean = shifted(moves, height, width, layout)
    frames = noisy(torch.stack([clean, 0.3 * clean.flip(-1)]))
    frames[0, 0, 0, 0, 0] = torch.nan
    merges = []
    for backend in ("torch", "native"):
        assert not calls
        model = hp.HDRPlus.from_preset("deep", backend).requires_grad_(False)
        merges.append(model(frames, NOISE, 1, motion=random_motion(frames, reach=reach)))
    torch.testing.assert_close(*merges, atol=1e-5, rtol=0)
    assert {"convolve", "cell_errors", "move_frames"} <= set(calls)


def test_a_network_that_trains_still_gets_its_frames_from_the_kernel(calls):
    model, frames = hp.HDRPlus.from_preset("deep"), noisy(shifted([(0, 0), (1, 2)], 20, 24, 4))
    model.requires_grad_(False).network.requires_grad_(True)
    model(frames, NOISE).square().sum().backward()
    assert "move_frames" in calls and "convolve" not in calls
    assert model.network.refiner.heads["4"].weight.grad.any()
