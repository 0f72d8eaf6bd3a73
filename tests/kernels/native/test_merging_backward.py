"""The fused backward pass of the adaptive merge, against autograd on torch ops in float64."""

import math
import threading
from functools import partial

import numpy as np
import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, random_motion, shifted, still
from torch_hdrplus.kernels.native import library

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")


@pytest.fixture(params=list(library.LIBRARIES), autouse=True)
def kernels(request, monkeypatch):
    """The names of the kernels that have run, apart from the checks on first use."""
    names, run = [], library.call

    def call(name, *job):
        if threading.current_thread() is threading.main_thread():
            names.append(name)
        run(name, *job)

    monkeypatch.setattr(library, "chosen", request.param)
    monkeypatch.setattr(library, "call", call)
    return names


def gradients(backend, frames, dropped=(), **arguments):
    dtype = torch.float32 if backend == "auto" else torch.float64
    model = hp.HDRPlus.from_preset("adaptive", backend).to(dtype)
    model.adaptive.hold_optional({"coarse_noise", "points", "shadows"} - set(dropped))
    numbers = {name: x.requires_grad_() for name, x in model.adaptive.numbers().items()}
    given = {"frames": frames, "noise": torch.tensor(NOISE), **arguments}
    leaves = {
        name: given[name].to(dtype, copy=True).requires_grad_()
        for name in ("frames", "noise", "tau", "s")
        if name in given
    }
    merged = model(**{**given, **leaves})
    (merged * (random(*merged.shape) - 0.5)).sum().backward()
    every = {**dict(model.factors.named_parameters()), **numbers, **leaves}
    return {name: x.grad.double() for name, x in every.items() if x.grad is not None}


def assert_same(frames, **arguments):
    fused, plain = (gradients(backend, frames, **arguments) for backend in ("auto", "torch"))
    assert fused.keys() == plain.keys()
    for name, expected in plain.items():
        assert (fused[name] - expected).norm() <= 2e-3 * expected.norm() + 1e-5, name


@pytest.mark.parametrize("seed", range(8))
def test_the_same_gradients(seed, kernels):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, [40, 150]).tolist()
    count, planes, tile = int(rng.integers(1, 5)), [1, 3, 4, 5][seed % 4], [16, 16, 32][seed % 3]
    motions = rng.uniform(-0.4, 0.4, (count, 2))
    frames = noisy(torch.stack([shifted(motions, height, width, planes, i) for i in (1, 2)]))
    motion = still(frames, tile) + torch.from_numpy(motions).float()[:, None, None]
    motion[..., ::2, ::3, :] += rng.integers(-20, 20)
    grid = motion.shape[-3:-1]
    assert_same(
        frames,
        motion=motion,
        reference=int(rng.integers(count)),
        tau=20 + 200 * random(2, 1, *grid, seed=seed),
        s=0.02 + 0.3 * random(*grid, seed=seed),
        dropped=[(), ("points",), ("shadows",)][seed // 3],
    )
    assert kernels.count("adaptive_backward") == 1


def test_the_same_gradients_of_a_padded_mosaic():
    mosaics = shifted([(0, 0), (1.2, -0.7), (3, 2), (0, 1)], 60, 150)[:, 0]
    frames = noisy(torch.stack([mosaics[:, y::2, x::2] for y in (1, 0) for x in (0, 1)], 1))
    frames = torch.stack([frames, frames.flip(0)])
    reference, mask = torch.tensor([0, 2]), torch.tensor([[1, 1, 0, 1], [0, 1, 1, 1]]).bool()
    motion = hp.HDRPlus.from_preset("adaptive").align(frames, reference)
    assert_same(frames, motion=motion, reference=reference, mask=mask)


def test_a_bad_pixel_gets_no_gradient_and_spoils_none():
    frames = noisy(shifted([(0, 0), (1, 1)], 30, 40, 4))
    frames[1, 2, 5, 7], frames[0, 1, 9, 3] = math.nan, math.inf
    found = gradients("auto", frames)
    assert all(gradient.isfinite().all() for gradient in found.values())
    assert found["frames"][1, 2, 5, 7] == found["frames"][0, 1, 9, 3] == 0


def test_any_number_of_threads_gives_the_same_bits(request, monkeypatch):
    frames = noisy(shifted([(0, 0), (5, -3), (1.5, 2)], 40, 200, 4))
    calls, run = [], library.call
    monkeypatch.setattr(library, "call", lambda *job: (calls.append(job), run(*job)))
    gradients("auto", frames, motion=random_motion(frames))
    *job, by = calls[-1]
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    results = []
    for threads in (1, 2, 5):
        torch.set_num_threads(threads)
        by = by._replace(frames=torch.zeros_like(by.frames), shared=torch.zeros_like(by.shared))
        run(*job, by)
        results.append(torch.cat([by.frames.flatten(), by.shared.flatten()]))
    assert results[0].any() and all(torch.equal(results[0], other) for other in results[1:])


def test_second_derivatives_come_from_torch_ops():
    clean = shifted([(0, 0), (1, 1)], 20, 30, 4)
    frames, found = noisy(clean).requires_grad_(), []
    for backend in ("auto", "torch"):
        model = hp.HDRPlus.from_preset("adaptive", backend)
        loss = 30 * (model(frames, NOISE, motion=still(frames)) - clean[0]).square().sum()
        (slope,) = torch.autograd.grad(loss, frames, create_graph=True)
        found.append(torch.autograd.grad(slope.square().sum(), [frames, *model.parameters()]))
    assert found[1][0].abs().max() > 1
    torch.testing.assert_close(*found, atol=1e-3, rtol=1e-2)


@pytest.mark.parametrize("name", ["motion", "bracket"])
def test_torch_ops_give_what_the_kernel_does_not(name, kernels):
    frames = noisy(shifted([(0, 0), (0.3, 0.2)], 20, 30, 4))
    leaf = (still(frames) + 0.2 if name == "motion" else torch.ones(3, 2)).requires_grad_()
    value = leaf if name == "motion" else hp.Bracket(*leaf)
    hp.HDRPlus.from_preset("adaptive")(frames, NOISE, **{name: value}).square().sum().backward()
    assert leaf.grad.abs().sum() > 0 and "adaptive_backward" not in kernels
