"""The Triton merge against the torch ops, in values and gradients."""

import math

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, random_motion, shifted, still


def burst(count=3, planes=1, height=7, width=11, seed=0):
    return noisy(
        shifted([(0, 0), (1, -1), (-1, 2)][:count], height, width, planes, seed), seed=seed
    )


def arguments(frames, **given):
    grid = frames.shape[-3], *still(frames).shape[-3:-1]
    return {
        "frames": frames,
        "motion": random_motion(frames),
        "noise": torch.tensor(NOISE) * (0.5 + random(frames.shape[-3], 2)),
        "tau": 100 * random(*grid, seed=1),
        "s": 10 * random(*grid, seed=2),
        "slopes": torch.tensor([0.5, 2.0, 1.0]),
    } | given


def results(given, backend, sent, wanted=None):
    """The merge, and the gradient of a random loss by each tensor that is wanted."""
    given = {k: sent(v).clone() if torch.is_tensor(v) else v for k, v in given.items()}
    floats = [k for k, v in given.items() if torch.is_tensor(v) and v.is_floating_point()]
    leaves = {name: given[name].requires_grad_() for name in wanted or floats}
    merged = hp.merge(**given, backend=backend)
    (merged * sent(random(*merged.shape, seed=3) - 0.5)).sum().backward()
    return {"merged": merged.detach()} | {name: leaf.grad for name, leaf in leaves.items()}


def assert_same(given, sent, wanted=None):
    found, expected = (results(given, backend, sent, wanted) for backend in ("triton", "torch"))
    for name, value in expected.items():
        share = 1e-10 if value.dtype == torch.float64 else 1e-5 if name == "merged" else 1e-3
        error = (found[name] - value).abs().max()
        assert error <= share * (value.abs().max() + 1e-6), name
    return found


def test_fractional_motion_on_a_batch(sent, launches):
    frames = torch.stack([burst(planes=3, width=8, seed=seed) for seed in (0, 1)])
    found = assert_same(arguments(frames, reference=1), sent)
    assert all(value.any() for value in found.values())
    assert launches == ["merge"] * 4 + ["merge_backward"]


def test_whole_motion_far_beyond_the_edges_in_float32(sent):
    frames = burst(count=2, height=17, width=25)
    given = arguments(frames, motion=random_motion(frames, reach=60).long())
    assert_same(given, lambda x: sent(x).float() if x.is_floating_point() else x)


@pytest.mark.parametrize("shape", [(1, 1, 3, 9), (2, 5, 1, 1)])
def test_a_lone_frame_and_a_lone_pixel(sent, shape):
    assert_same(arguments(random(*shape)), sent, ["frames", "noise", "s", "slopes"])


@pytest.mark.parametrize("wanted", ["frames", "motion", "tau"])
def test_one_gradient_alone(sent, wanted):
    assert assert_same(arguments(burst(2, width=5)), sent, [wanted])[wanted].any()


def test_a_bracket_that_clips(sent):
    frames = burst(planes=2, width=10) * torch.linspace(0.5, 2, 10)
    white = torch.tensor([0.5, 0.6, 2.0])
    frames[:2] = frames[:2].minimum(white[:2, None, None, None])
    bracket = hp.Bracket(white, torch.tensor([0.5, 1, 4]), torch.tensor([0.25, 1, 16]))
    assert frames[0].max() == 0.5 and frames[2].max() > 0.6
    assert_same(arguments(frames, motion=still(frames) + 0.2, bracket=bracket, reference=1), sent)


def test_padding_of_nan_and_a_reference_for_each_burst(sent):
    frames = torch.stack([burst(width=6, seed=seed) for seed in (0, 1)])
    frames[0, 1], frames[1, 0, 0, 2, 2], frames[1, 1, 0, 4, 4] = torch.nan, torch.inf, torch.nan
    mask = torch.tensor([[True, False, True], [True] * 3])
    assert_same(arguments(frames, mask=mask, reference=torch.tensor([2, 1])), sent)


@pytest.mark.parametrize(
    "tau, s, noise", [(0, 0, NOISE), (math.inf, math.inf, NOISE), (75, 0.1, (0.0, 0.0))]
)
def test_extreme_factors(sent, tau, s, noise):
    given = arguments(burst(2, width=5), noise=torch.tensor(noise), tau=tau, s=s)
    assert_same(given, sent, ["frames", "noise", "slopes"])


def test_black_frames_have_finite_gradients(sent):
    found = results(arguments(0 * burst(2, width=5)), "triton", lambda x: sent(x).float())
    assert not found["merged"].any() and all(x.isfinite().all() for x in found.values())


def test_a_model_with_a_noise_map_under_autocast(sent, launches):
    frames, variance = sent(burst(2)).float(), sent(1e-3 * random(7, 11)).float().requires_grad_()

    def run(backend):
        model = hp.HDRPlus.from_preset("tuned", backend).to(frames.device)
        with torch.autocast(frames.device.type, torch.bfloat16):
            merged = model(frames, hp.NoiseMap(variance))
        return merged, torch.autograd.grad(merged.square().sum(), [variance, *model.parameters()])

    torch.testing.assert_close(run("triton"), run("torch"), atol=1e-6, rtol=1e-3)
    assert {"search", "merge", "merge_backward"} <= set(launches)


def test_second_derivatives_come_from_torch_ops(sent, launches):
    def run(backend):
        given = {k: sent(v).requires_grad_() for k, v in arguments(burst(2, width=5)).items()}
        loss = hp.merge(**given, backend=backend).square().sum()
        (slope,) = torch.autograd.grad(loss, given["frames"], create_graph=True)
        return torch.autograd.grad(slope.square().sum(), list(given.values()))

    torch.testing.assert_close(run("triton"), run("torch"), atol=1e-5, rtol=1e-3)
    assert "merge" in launches


def test_it_compiles_into_one_graph(sent, launches):
    torch.compiler.reset()
    frames = sent(burst(2, width=5)).requires_grad_()

    def run(model):
        merged = model.to(frames)(frames, NOISE)
        return merged, torch.autograd.grad(merged.square().sum(), [frames, *model.parameters()])

    compiled = torch.compile(hp.HDRPlus(backend="triton"), fullgraph=True, backend="aot_eager")
    in_float32 = {"atol": 1e-5, "rtol": 1e-3} if frames.dtype == torch.float32 else {}
    torch.testing.assert_close(run(compiled), run(hp.HDRPlus(backend="torch")), **in_float32)
    assert launches == ["grey", "search", *["merge"] * 4, "merge_backward"]


def test_work_without_a_kernel_is_left_to_torch_ops(sent, launches):
    frames = sent(burst(2)).requires_grad_()
    bracket = hp.Bracket(*sent(torch.ones(3, 2)).requires_grad_())

    def run(backend):
        paper = hp.HDRPlus(backend=backend).to(frames)
        found = [
            paper.details(frames, NOISE, motion=still(frames)),
            paper(frames, NOISE, motion=still(frames), bracket=bracket),
            hp.merge(frames, still(frames, 8), NOISE, backend=backend),
        ]
        torch.use_deterministic_algorithms(True)
        try:
            return *found, paper(frames, NOISE, motion=still(frames))
        finally:
            torch.use_deterministic_algorithms(False)

    torch.testing.assert_close(run("triton"), run("torch"))
    assert not launches
