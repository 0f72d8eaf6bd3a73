"""`torch.compile`: one graph, the same results, and no second graph for another batch."""

import gc
import shutil

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, random, shifted
from torch_hdrplus.core import blocking
from torch_hdrplus.kernels import eager_ops
from torch_hdrplus.merging import twins

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def bursts(batch):
    motions = [(0, 0), (2, -1), (-1.4, 1)]
    return noisy(torch.stack([shifted(motions, 18, 28, 4, seed) for seed in range(batch)]))


def assert_same_step(compiled, eager, leaves):
    results = []
    for run in (compiled, eager):
        parts = run()
        loss = sum((part * random(*part.shape)).sum() for part in parts)
        results.append([*parts, *torch.autograd.grad(loss, leaves)])
    for found, expected in zip(*results, strict=True):
        assert (found - expected).norm() <= 1e-3 * expected.norm() + 1e-5


@pytest.mark.parametrize(
    "preset, backend", [("paper", "torch"), ("tuned", "auto"), ("deep", "auto")]
)
def test_another_batch_size_or_reference_uses_the_same_graph(preset, backend):
    model, graphs = hp.HDRPlus.from_preset(preset, backend), []

    def keep(graph, inputs):
        graphs.append(graph)
        return graph

    compiled = torch.compile(model, fullgraph=True, backend=keep)
    for batch, reference in ((2, 0), (5, 2), (7, 1)):
        frames, reference = bursts(batch).requires_grad_(), torch.tensor(reference)
        torch._dynamo.mark_dynamic(frames, 0)
        torch.testing.assert_close(
            compiled(frames, NOISE, reference), model(frames, NOISE, reference)
        )
    assert len(graphs) == 1


@pytest.mark.parametrize("preset", ["paper", "deep"])
def test_every_argument_compiles_with_its_gradient(preset):
    """`deep` runs all of `adaptive`."""
    model, frames = hp.HDRPlus.from_preset(preset, "torch"), bursts(2).requires_grad_()
    variance, tau, s = (
        (scale * (0.5 + random(*shape))).requires_grad_()
        for scale, shape in ((1e-3, (18, 28)), (75, (2, 1, 4, 5)), (0.1, (4, 5)))
    )
    reference, mask = torch.tensor([0, 2]), torch.tensor([[1, 1, 0], [1, 1, 1]]).bool()
    bracket = hp.Bracket(*(torch.tensor([1.0, 2.0, 1.0]) ** power for power in (1, 1, 2)))

    def step():
        motion = hp.align(frames, reference, settings=model.alignment, differentiable=True)
        options = {"motion": motion, "mask": mask, "bracket": bracket, "tau": tau, "s": s}
        details = model.details(frames, hp.NoiseMap(variance), reference, **options)
        return *details, hp.warp(frames, motion)

    compiled = torch.compile(step, fullgraph=True, backend="eager")
    assert_same_step(compiled, step, [frames, variance, tau, s])


@pytest.mark.parametrize("backend", ["auto", "native"])
def test_the_adaptive_kernels_compile(backend):
    if not hp.kernels.native.library.LIBRARIES:
        pytest.skip("the kernels are not built")
    model, frames = hp.HDRPlus.from_preset("adaptive", backend), bursts(2).requires_grad_()
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    if backend == "native":
        with torch.no_grad():
            torch.testing.assert_close(compiled(frames, NOISE), model(frames, NOISE))
    else:
        runs = (lambda run=run: [run(frames, NOISE)] for run in (compiled, model))
        assert_same_step(*runs, [frames, *model.parameters()])


@pytest.mark.parametrize("block", [1 << 25, 20_000], ids=["recorded", "recomputed"])
def test_the_hidden_merge_serves_two_backward_passes_and_keeps_no_graph(monkeypatch, block):
    monkeypatch.setattr(blocking, "LARGE_BLOCK", block)
    model, frames = hp.HDRPlus(), bursts(2).requires_grad_()
    motion = model.align(frames)
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    compiled(frames, NOISE, motion=motion)
    losses = [run(frames, NOISE, motion=motion).square().sum() for run in (model, compiled)]
    gc.collect()
    assert len(eager_ops._graphs) == 1
    found = [torch.autograd.grad(x, frames, retain_graph=True) for x in (*losses, losses[1])]
    torch.testing.assert_close(found[1:], found[:1] * 2)
    assert not eager_ops._graphs


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_the_merge_that_a_gpu_compiles_is_one_graph_too(monkeypatch, preset):
    monkeypatch.setattr(twins, f"_hidden_{preset}_sums", getattr(twins, f"_{preset}_sums"))
    model, frames = hp.HDRPlus.from_preset(preset, "torch"), bursts(2).requires_grad_()
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    runs = (lambda run=run: [run(frames, NOISE)] for run in (compiled, model))
    assert_same_step(*runs, [frames, *model.parameters()])


@pytest.mark.skipif(not shutil.which("c++"), reason="Inductor needs a compiler")
def test_inductor_gives_the_same_step():
    model, frames = hp.HDRPlus(backend="torch"), bursts(2).requires_grad_()
    compiled = torch.compile(model, fullgraph=True, options={"compile_threads": 1})
    runs = (lambda run=run: [run(frames, NOISE)] for run in (compiled, model))
    assert_same_step(*runs, [frames, *model.parameters()])
