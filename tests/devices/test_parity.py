"""What "auto" gives on the tests' device, against torch ops in float64 on the CPU.

This needs only torch, NumPy and pytest. A kernel that fails its check on first use fails a test.
"""

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, shifted
from tests.support.devices import on_device

pytestmark = pytest.mark.filterwarnings("error::torch_hdrplus.HDRPlusWarning")
CAMERA = hp.Metadata(white_balance=(2.0, 1.0, 1.5), noise=torch.tensor(NOISE).expand(4, 2))


def burst(planes, height=72, width=88):
    """Shaken frames with a glint. Four planes are a mosaic."""
    side = 2 if planes == 4 else 1
    moves = [(0, 0), (1.3, -2.2), (-2.6, 0.5), (0.4, 3.1)]
    clean = shifted(moves, side * height, side * width, planes // side**2)
    clean[..., : 30 * side, :] *= 0.05
    for index, frame in enumerate(clean):
        frame[:, 10:14, 20 + 5 * index : 24 + 5 * index] = 1
    return noisy(hp.pack(clean[:, 0], "RGGB") if planes == 4 else clean)


def value_and_gradients(module, pixels, *arguments, **keywords):
    pixels = pixels.clone().requires_grad_()
    result = module(pixels, *arguments, **keywords)
    loss = (result * (random(*result.shape) - 0.5).to(result)).sum()
    slopes = torch.autograd.grad(loss, [pixels, *module.parameters()], materialize_grads=True)
    return result.detach(), slopes[0], torch.cat([each.flatten().cpu() for each in slopes[1:]])


def assert_alike(found, expected, shares):
    for one, other, share in zip(found, expected, shares, strict=True):
        assert (one - other).norm() <= share * other.norm()


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_search(device, preset):
    frames, model = burst(4, 264, 280), hp.HDRPlus.from_preset(preset)
    apart = (model.align(frames.to(device), 1).cpu() - model.align(frames.double(), 1)).abs()
    assert (apart > 1e-3).float().mean() < 0.01  # A near tie may go either way.


@pytest.mark.parametrize("preset", ["paper", "adaptive", "deep"])
@pytest.mark.parametrize("planes, uneven", [(4, False), (3, False), (1, False), (4, True)])
def test_the_merges(device, preset, planes, uneven):
    frames, exact = burst(planes), hp.HDRPlus.from_preset(preset, "torch").double()
    options = {"motion": exact.align(frames)}
    if uneven:
        times = torch.tensor([1, 1, 2, 0.5])
        options["bracket"] = hp.Bracket(1 / times, 1 / times, 1 / times**2)
        options["mask"] = torch.tensor([True, False, True, True])
    expected = value_and_gradients(exact, frames.double(), NOISE, **options)
    model = on_device(hp.HDRPlus.from_preset(preset), device)
    assert_alike(value_and_gradients(model, frames, NOISE, **options), expected, (1e-5, 2e-3, 2e-3))
    with torch.no_grad():
        assert_alike([model(frames, NOISE, **options)], expected[:1], [1e-5])


@pytest.mark.parametrize("planes, scale", [(4, 1), (4, 2), (3, 2)])
def test_the_full_colour_merge(device, planes, scale):
    frames, exact = burst(planes, 40, 48), hp.HDRPlus.from_preset("adaptive", "torch").double()
    motion, model = exact.align(frames), hp.HDRPlus.from_preset("adaptive").to(device)
    with torch.no_grad():
        expected = exact.super_resolve(frames.double(), NOISE, scale=scale, motion=motion)
        found = model.super_resolve(frames.to(device), NOISE, scale=scale, motion=motion.to(device))
    assert_alike([found.cpu()], [expected], [1e-3])


def test_the_full_colour_merge_of_several_pieces(device):
    if device.type == "cpu":
        pytest.skip("a GPU's pieces are larger than a CPU's")
    frames, model = burst(4, 64, 560), hp.HDRPlus.from_preset("adaptive").requires_grad_(False)
    motion = model.align(frames)
    expected = model.super_resolve(frames, NOISE, motion=motion)
    found = model.to(device).super_resolve(frames.to(device), NOISE, motion=motion.to(device))
    assert_alike([found.cpu()], [expected], [1e-3])


def test_the_finisher_whatever_the_precision_of_convolutions(device, monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", True)
    planes = burst(4)[0]
    expected = hp.Finisher(backend="torch").double()(planes.double(), CAMERA).detach()
    found = hp.Finisher().to(device)(planes.to(device), CAMERA).detach().cpu()
    assert (found - expected).abs().mean() < 2e-5


def test_the_noise_estimate(device):
    frames = burst(4, 128, 128)
    found, expected = (hp.estimate_noise(frames.to(each)).noise.cpu() for each in (device, "cpu"))
    torch.testing.assert_close(found, expected, rtol=0.05, atol=1e-6)


@pytest.mark.parametrize("preset", ["paper", "adaptive", "deep"])
def test_a_training_step_in_a_cuda_graph(device, preset):
    if device.type != "cuda":
        pytest.skip("it needs CUDA")
    model, finisher = hp.HDRPlus.from_preset(preset).to(device), hp.Finisher().to(device)
    frames = burst(4).to(device).requires_grad_()

    def step():
        picture = finisher(model(frames, NOISE), CAMERA)
        return picture.detach(), *torch.autograd.grad(picture.square().sum(), frames)

    (aside := torch.cuda.Stream()).wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(aside):
        step()
    torch.cuda.current_stream().wait_stream(aside)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        recorded = step()
    frames.detach().mul_(0.9)
    graph.replay()
    assert_alike(recorded, step(), (1e-5, 1e-3))
