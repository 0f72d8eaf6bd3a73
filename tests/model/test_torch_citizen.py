"""What every merge promises about batches, types, devices and gradients."""

import copy

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, psnr, random, random_motion, shifted
from tests.support.presets import without_network
from torch_hdrplus.core import blocking

MOTIONS = [(0, 0), (2, -1), (-3, 1)]


def burst(seed=0, height=40, width=52, planes=4):
    return noisy(shifted(MOTIONS, height, width, planes, seed), seed=seed)


def test_a_batch_gives_what_its_items_give(model, device):
    frames = torch.stack([burst(seed) for seed in range(4)]).unflatten(0, (2, 2)).to(device)
    noise = (torch.tensor(NOISE) * (0.5 + random(2, 2, 4, 2))).to(device)
    merged = model.to(device)(frames, noise, 1)
    assert merged.shape == (2, 2, 4, 40, 52) and merged.device == frames.device
    for index in ((0, 0), (0, 1), (1, 0), (1, 1)):
        torch.testing.assert_close(merged[index], model(frames[index], noise[index], 1))


@pytest.mark.parametrize(
    "shape", [(1, 1, 1, 1), (1, 4, 33, 17), (2, 3, 1, 40), (3, 2, 7, 5), (2, 36, 20, 21)]
)
@without_network
def test_any_shape_of_a_flat_burst_stays_flat(model, device, shape):
    merged = model.to(device)(torch.full(shape, 0.25, device=device), NOISE)
    torch.testing.assert_close(merged, torch.full(shape[1:], 0.25, device=device))


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_vmap_over_bursts_gives_what_a_batch_gives(model):
    frames = torch.stack([burst(0), burst(1)])
    model.requires_grad_(False).backend = "auto"
    mapped = torch.func.vmap(lambda one: model(one, NOISE))(frames)
    torch.testing.assert_close(mapped, model(frames, NOISE))


def test_any_memory_layout(model):
    frames = burst()
    strided = frames.permute(3, 1, 0, 2).contiguous().permute(2, 1, 3, 0)
    torch.testing.assert_close(model(strided, NOISE), model(frames, NOISE))


def test_the_order_of_the_frames_does_not_matter(model):
    frames = burst()
    torch.testing.assert_close(model(frames[[1, 2, 0]], NOISE, 2), model(frames, NOISE))


def test_float64_agrees_with_float32(model):
    frames = burst()
    merged = model(frames.double(), NOISE)
    assert merged.dtype == torch.float64
    torch.testing.assert_close(merged.float(), model(frames, NOISE))


@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_autocast_changes_nothing(model, device, half):
    frames, model = burst().to(device, half), model.to(device)
    expected = model(frames.float(), NOISE)
    with torch.autocast(device.type, half):
        assert torch.equal(model(frames, NOISE), expected)


@pytest.mark.parametrize("frames_too", [False, True])
@without_network
def test_block_size_changes_neither_values_nor_gradients(model, monkeypatch, frames_too):
    frames = torch.stack([burst(0), burst(1)]).double().requires_grad_(frames_too)
    inputs = [*model.double().parameters(), *[frames] * frames_too]

    def run():
        merged = model(frames, NOISE)
        return merged, torch.autograd.grad(merged.square().sum(), inputs)

    expected = run()
    monkeypatch.setattr(blocking, "CPU_BLOCK", 10_000)
    monkeypatch.setattr(blocking, "LARGE_BLOCK", 60_000)
    torch.testing.assert_close(run(), expected)


@without_network
def test_large_inputs_are_recomputed_and_not_kept_for_backward(model, monkeypatch):
    frames = noisy(shifted(MOTIONS * 3, 96, 96, 4))

    def bytes_kept():
        kept = {}

        def keep(tensor):
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
            merged = model(frames, NOISE)
        assert merged.requires_grad
        kept.pop(frames.untyped_storage().data_ptr(), None)
        return sum(kept.values())

    assert bytes_kept() > 5 * frames.nbytes
    monkeypatch.setattr(blocking, "LARGE_BLOCK", 100_000)
    assert bytes_kept() < frames.nbytes


@without_network
def test_gradcheck(model):
    frames = burst(height=10, width=12).double()
    names, values = zip(*model.double().named_parameters(), strict=True)

    def run(frames, motion, log_noise, *values):
        parameters = dict(zip(names, values, strict=True))
        arguments = frames, log_noise.exp()
        return torch.func.functional_call(model, parameters, arguments, {"motion": motion})

    inputs = [frames, random_motion(frames, reach=1.4), torch.tensor(NOISE).double().log(), *values]
    assert torch.autograd.gradcheck(run, [x.requires_grad_() for x in inputs], fast_mode=True)


def test_gradcheck_of_the_details_with_every_argument(model):
    frames = torch.stack([burst(seed, 10, 12, 3) for seed in (0, 1)]).double()
    references, mask = torch.tensor([1, 2]), torch.tensor([[True, True, False], [True] * 3])

    def run(frames, motion, *logs):
        variance, tau, s = (x.exp() for x in logs)
        given = {"motion": motion, "mask": mask, "tau": tau, "s": s}
        details = model.details(frames, hp.NoiseMap(variance), references, **given)
        return details._replace(variance=details.variance * 1e3)

    logs = random(3, 10, 12) - 8, random(2, 1, 3, 3) + 3, random(3, 3, seed=1) - 1
    inputs = [frames, random_motion(frames, reach=1.4), *(x.double() for x in logs)]
    assert torch.autograd.gradcheck(run, [x.requires_grad_() for x in inputs], fast_mode=True)


@pytest.mark.parametrize("large", [False, True])
@without_network
def test_second_derivatives(model, monkeypatch, large):
    frames = burst(height=10, width=12).double()
    if large:
        monkeypatch.setattr(blocking, "LARGE_BLOCK", 3000)

    def run(frames, motion, log_tau):
        return model(frames, NOISE, motion=motion, tau=log_tau.exp())

    inputs = frames, random_motion(frames, reach=1.4), torch.tensor(4.0).double()
    assert torch.autograd.gradgradcheck(run, [x.requires_grad_() for x in inputs], fast_mode=True)


def test_transforms_and_other_blocks_give_the_same_gradients(model, monkeypatch):
    frames, outer = burst(height=70, width=64).double(), random(4, 70, 64).double()

    def loss(frames):
        return (model(frames, NOISE, 1) * outer).sum()

    def run():
        value = loss(leaf := frames.clone().requires_grad_())
        return *torch.autograd.grad(value, [leaf, *model.double().parameters()]), value

    model.double()
    expected = run()
    torch.testing.assert_close(
        torch.func.grad_and_value(loss)(frames), expected[:: len(expected) - 1]
    )
    monkeypatch.setattr(blocking, "CPU_BLOCK", blocking.LARGE_BLOCK)
    torch.testing.assert_close(run(), expected)
    monkeypatch.setattr(blocking, "LARGE_BLOCK", 100_000)
    torch.testing.assert_close(run(), expected)


def test_it_works_and_repeats_itself_with_deterministic_algorithms(model, device):
    frames, model = torch.stack([burst(0), burst(1)]).to(device), model.to(device)
    # The backward pass of `grid_sample` is not deterministic on CUDA, and only a network avoids it.
    network_only = device.type == "cuda" and model.network is not None
    model.requires_grad_(not network_only)
    learned = list((model.network if network_only else model).requires_grad_().parameters())

    def run():
        leaf = frames.clone().requires_grad_(not network_only)
        motion = hp.align(leaf, torch.tensor([2, 0]), differentiable=True)
        noise = hp.NoiseMap(2e-3 * leaf[:, 0])
        details = model.details(leaf, noise, torch.tensor([2, 0]), motion=motion)
        loss = sum(part.square().sum() for part in (*details, hp.warp(leaf, motion)))
        return *details, *torch.autograd.grad(loss, learned if network_only else [leaf, *learned])

    torch.use_deterministic_algorithms(True)
    try:
        torch.testing.assert_close(run(), run(), atol=0, rtol=0)
    finally:
        torch.use_deterministic_algorithms(False)


@without_network
def test_gradients_reach_every_input_and_parameter(model, device):
    frames = burst().to(device).requires_grad_()
    noise = torch.tensor(NOISE, device=device, requires_grad=True)
    # One of the adaptive factors acts only where there are not four planes.
    for planes in (4, 3):
        model.to(device)(frames[:, :planes], noise).square().sum().backward()
    assert all(x.grad.abs().sum() > 0 for x in (frames, noise, *model.parameters()))


@pytest.mark.parametrize("noise", [NOISE, (0.0, 0.0)])
@pytest.mark.parametrize("kind", ["black", "clipped", "identical", "single", "negative"])
def test_gradients_are_finite(model, device, kind, noise):
    frames = burst()
    kinds = {"black": 0 * frames, "clipped": (4 * frames).clamp(max=1), "negative": -frames}
    kinds |= {"identical": frames[[0, 0, 0]], "single": frames[:1]}
    frames = kinds[kind].to(device).requires_grad_()
    noise = torch.tensor(noise, device=device, requires_grad=True)
    merged = model.to(device)(frames, noise)
    (merged - 0.1).square().sum().backward()
    assert merged.isfinite().all()
    gradients = [x.grad for x in (frames, noise, *model.parameters()) if x.grad is not None]
    assert len(gradients) >= 4 and all(gradient.isfinite().all() for gradient in gradients)


def test_the_meta_device_shows_that_no_value_is_read(model):
    frames = torch.empty(2, 3, 4, 300, 400, device="meta", requires_grad=True)
    bracket = hp.Bracket(*torch.empty(3, 2, 3, device="meta"))
    merged = model.to("meta")(frames, NOISE, bracket=bracket)
    merged.sum().backward()
    assert merged.is_meta and merged.shape == (2, 4, 300, 400) and frames.grad.is_meta


def test_the_meta_device_serves_every_argument(model):
    frames = torch.empty(2, 5, 3, 4, 100, 120, device="meta", requires_grad=True)
    references = torch.empty(2, 5, dtype=torch.long, device="meta")
    motion = hp.align(frames, references, differentiable=True)
    details = model.to("meta").details(
        frames,
        hp.NoiseMap(frames[:, :, 0]),
        references,
        motion=motion,
        mask=torch.empty(2, 5, 3, dtype=torch.bool, device="meta"),
        tau=motion[:, :, :1, ..., 0],
        s=motion[:, :, :1, ..., 1],
    )
    sum(part.sum() for part in (*details, hp.warp(frames, motion))).backward()
    planes, grid = (2, 5, 4, 100, 120), (2, 5, 3, 14, 16)
    assert [part.shape for part in details] == [planes, planes, grid, (*grid, 2)]


def test_state_dict_and_deepcopy_carry_the_values(model):
    frames, fresh = burst(), copy.deepcopy(model)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.2)
    expected = model(frames, NOISE)
    assert not torch.equal(fresh(frames, NOISE), expected)
    fresh.load_state_dict(model.state_dict())
    assert torch.equal(fresh(frames, NOISE), expected)


def test_larger_tiles_denoise_too(model):
    clean = shifted(MOTIONS * 2, 96, 96, 4)
    frames = noisy(clean)
    model.alignment = hp.AlignSettings(tiles=(32, 16, 16, 8))
    assert model.align(frames).shape == (6, 7, 7, 2)
    assert psnr(model(frames, NOISE), clean[0]) > psnr(frames[0], clean[0]) + 5
