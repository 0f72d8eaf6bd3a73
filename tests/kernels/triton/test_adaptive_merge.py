"""The adaptive and deep merges on Triton against the torch ops, in values and gradients."""

import math

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, random_motion, shifted, still
from torch_hdrplus.kernels.trial_inputs import tiny_burst
from torch_hdrplus.merging import trials

FORWARD = ["temporal_filter", *["spatial_filter"] * 4, "measure_shadows", "move_shadows"]
BACKWARD = ["move_backward", "measure_backward", "spatial_backward", "temporal_backward"]


def glinting(planes, count=2, width=8):
    """Stars and a moving glint on a dark flat, so that the steps for points and shadows act."""
    return tiny_burst(torch.empty(0), planes, count)[..., 2:10, 2 : 2 + width].clone()


def results(backend, sent, preset="adaptive", wanted=None, **given):
    """The merge, and the gradients of a random loss by the arguments and the model's numbers."""
    given = {"motion": random_motion(given["frames"]), "noise": torch.tensor([4e-3, 4e-4])} | given
    given = {k: sent(v).clone() if torch.is_tensor(v) else v for k, v in given.items()}
    model = hp.HDRPlus.from_preset(preset, backend).to(given["frames"])
    leaves = {k: v for k, v in given.items() if torch.is_tensor(v) and v.is_floating_point()}
    leaves |= dict(model.named_parameters())
    leaves |= {"points": model.adaptive.points, "shadows": model.adaptive.shadows}
    model.requires_grad_(False)
    leaves = {name: leaves[name].requires_grad_() for name in wanted or leaves}
    merged = model(**given)
    (merged * sent(random(*merged.shape, seed=3) - 0.5).to(merged)).sum().backward()
    return {"merged": merged.detach()} | {name: leaf.grad for name, leaf in leaves.items()}


def assert_same(sent, **given):
    found, expected = (results(backend, sent, **given) for backend in ("triton", "torch"))
    for name, value in expected.items():
        value = 0 * found[name] if value is None else value  # Whole pixels bring no aliases.
        share = 1e-9 if value.dtype == torch.float64 else 2e-5 if name == "merged" else 3e-3
        error = (found[name] - value).abs().max()
        assert error <= share * (value.abs().max() + 1e-3), name
    return found


def test_a_mosaic_with_maps_of_the_factors(sent, launches):
    frames = glinting(4, count=3, width=13)
    grid = 4, *still(frames).shape[-3:-1]
    maps = {"tau": 100 * random(*grid, seed=1), "s": random(*grid, seed=2)}
    found = assert_same(sent, frames=frames, reference=1, motion=random_motion(frames) / 4, **maps)
    unused = {"factors.tau.log_ratio", "factors.s.log_ratio", "adaptive.trust_planes"}
    assert {name for name, value in found.items() if not value.any()} == unused
    assert launches == ["analyse_samples", *FORWARD, *BACKWARD, "samples_backward"]


def test_rgb_with_a_noise_map_and_whole_motion_far_beyond_the_edges(sent):
    frames, variance = glinting(3), sent(1e-3 * (0.5 + random(3, 8, 8))).requires_grad_()
    motion, gradients = random_motion(frames, reach=40).long(), []
    variance.register_hook(gradients.append)
    assert_same(sent, frames=frames, motion=motion, noise=hp.NoiseMap(variance))
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-3)
    assert gradients[0].any()


def test_a_batch_of_grey_frames_with_padding_of_nan_and_its_own_references(sent):
    frames = torch.stack([glinting(1, count=3), noisy(shifted([(0, 0), (1, 0), (0, 1)], 8, 8))])
    frames[0, 1], frames[1, 0, 0, 2, 2], frames[1, 1, 0, 4, 4] = torch.nan, torch.inf, 1e20
    mask = torch.tensor([[True, False, True], [True] * 3])
    mask = mask.to(sent(frames).device)
    assert_same(sent, frames=frames, mask=mask, reference=torch.tensor([2, 1]))


def test_a_bracket_that_clips(sent):
    frames = noisy(shifted([(0, 0)] * 3, 7, 10, 2)) * torch.linspace(0.5, 2, 10)
    white = torch.tensor([0.5, 0.6, 2.0])
    frames[:2] = frames[:2].minimum(white[:2, None, None, None])
    bracket = hp.Bracket(white, torch.tensor([0.5, 1, 4]), torch.tensor([0.25, 1, 16]))
    assert frames[0].max() == 0.5 and frames[2].max() > 0.6
    assert_same(sent, frames=frames, motion=still(frames) + 0.2, bracket=bracket, reference=1)


def test_finished_and_blurred_frames_in_float32(sent, monkeypatch):
    """The check on first use has those terms, which need a large burst to be measured."""
    monkeypatch.setattr("torch_hdrplus.kernels.trial_inputs.SIDE", 8)
    like = sent(torch.empty(0)).float()
    found = trials._triton_adaptive(like, "triton", 3, 16, False, True)
    expected = trials._triton_adaptive(torch.empty(0).double(), "torch", 3, 16, False, True)
    for one, other in zip(found, expected, strict=True):
        assert (one.cpu() - other).abs().max() <= 3e-4 * other.abs().max()


@pytest.mark.parametrize("shape", [(1, 4, 3, 7), (2, 1, 1, 1)])
def test_a_lone_frame_and_a_lone_pixel(sent, shape):
    assert_same(sent, frames=random(*shape), wanted=["frames", "noise", "adaptive.keep_bias"])


@pytest.mark.parametrize("wanted", ["motion", "adaptive.trust_bias"])
def test_one_gradient_alone(sent, wanted):
    assert assert_same(sent, frames=glinting(1), wanted=[wanted])[wanted].any()


@pytest.mark.parametrize("tau, s, noise", [(0, 0, NOISE), (math.inf, math.inf, (0.0, 0.0))])
def test_extreme_factors(sent, tau, s, noise):
    assert_same(sent, frames=glinting(1), tau=tau, s=s, noise=noise, wanted=["frames"])


@pytest.mark.parametrize("level", [0, 1e9])
def test_black_and_huge_frames_stay_finite_in_float32(sent, level):
    found = results("triton", lambda x: sent(x).float(), frames=level * glinting(1))
    assert all(value.isfinite().all() for value in found.values())


def test_deep_takes_its_three_merges_from_the_kernels(device, sent, launches):
    wanted = ["frames", "adaptive.blend", "network.weigher.last.weight"]
    assert_same(sent, preset="deep", frames=glinting(4), wanted=wanted)
    assert launches.count("temporal_filter") == launches.count("temporal_backward") == 3


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_result_may_be_edited_in_place(sent, preset):
    def run(backend):
        frames = sent(glinting(1)).requires_grad_()
        model = hp.HDRPlus.from_preset(preset, backend).to(frames)
        model(frames, NOISE, motion=still(frames)).clamp_(0, 0.1).sum().backward()
        return frames.grad

    torch.testing.assert_close(run("triton"), run("torch"), atol=1e-3, rtol=1e-3)


def test_second_derivatives_come_from_torch_ops(sent, launches):
    def run(backend):
        frames = sent(glinting(1)).requires_grad_()
        model = hp.HDRPlus.from_preset("adaptive", backend).to(frames)
        loss = model(frames, NOISE, motion=still(frames) + 0.3).square().sum()
        (slope,) = torch.autograd.grad(loss, frames, create_graph=True)
        return torch.autograd.grad(slope.square().sum(), [frames, model.adaptive["trust_bias"]])

    torch.testing.assert_close(run("triton"), run("torch"), atol=1e-3, rtol=1e-2)
    assert launches[: 1 + len(FORWARD)] == ["analyse_samples", *FORWARD]


@pytest.mark.compiles
def test_it_compiles_into_one_graph(sent, launches):
    torch.compiler.reset()
    frames = sent(glinting(4)).requires_grad_()

    def run(model):
        merged = model.to(frames)(frames, NOISE)
        return merged, torch.autograd.grad(merged.square().sum(), [frames, *model.parameters()])

    fused, plain = (hp.HDRPlus.from_preset("adaptive", name) for name in ("triton", "torch"))
    compiled = torch.compile(fused, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(run(compiled), run(plain), atol=1e-4, rtol=1e-3)
    assert {"settle", "samples_backward", *FORWARD, *BACKWARD} <= set(launches)


def test_work_without_a_kernel_is_left_to_torch_ops(sent, launches):
    frames = sent(glinting(1)).requires_grad_()
    bracket = hp.Bracket(*sent(torch.ones(3, 2)).requires_grad_())

    def run(backend):
        model, motion = hp.HDRPlus.from_preset("adaptive", backend).to(frames), still(frames)
        found = [
            model(frames.expand(-1, 9, -1, -1), NOISE, motion=motion),
            model(frames, NOISE, motion=motion, bracket=bracket),
        ]
        torch.use_deterministic_algorithms(True, warn_only=True)
        try:
            found.append(model(frames, NOISE, motion=motion))
        finally:
            torch.use_deterministic_algorithms(False)
        assert not launches
        return *found, model.details(frames, NOISE, motion=motion)

    expected = run("torch")
    torch.testing.assert_close(run("triton"), expected, atol=1e-5, rtol=1e-4)
    assert launches == ["analyse_samples"]
