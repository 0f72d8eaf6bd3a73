"""An edit to the torch ops counts on the default backend, which checks each kernel on first use."""

import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted
from torch_hdrplus.alignment import coarse_to_fine, distances
from torch_hdrplus.core import blocking
from torch_hdrplus.finishing import stage_order
from torch_hdrplus.kernels import trial
from torch_hdrplus.kernels.native import library
from torch_hdrplus.merging import paper
from torch_hdrplus.merging.adaptive import equations, shadows
from torch_hdrplus.sensor.repair import suspects

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")
FRAMES = noisy(shifted([(0, 0), (2, -1), (-1.4, 1)], 40, 48, 4))
CAMERA = hp.Metadata(white_balance=(2.0, 1.0, 1.5))


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    monkeypatch.setattr(trial, "_records", {})


def scale(monkeypatch, module, name, factor):
    """Change a constant, or the first result of a function."""
    old = getattr(module, name)

    def scaled(*arguments):
        result = old(*arguments)
        return (factor * result[0], *result[1:]) if isinstance(result, tuple) else factor * result

    monkeypatch.setattr(module, name, scaled if callable(old) else factor * old)


def messages(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run()
    return result, [str(each.message) for each in caught if each.category is hp.HDRPlusWarning]


def merge(preset, backend="auto", frames=FRAMES, **options):
    return hp.HDRPlus.from_preset(preset, backend).requires_grad_(False)(frames, NOISE, **options)


@pytest.mark.parametrize(
    "preset, module, name, step",
    [
        ("paper", paper, "shrinkage", "the paper's merge"),
        ("paper", distances, "l1_distances", "the search"),
        ("adaptive", equations, "trust", "the adaptive merge"),
        ("adaptive", equations, "keep", "the adaptive merge"),
        ("adaptive", equations, "points", "the adaptive merge"),
        ("adaptive", shadows, "_MOST_OF_NEIGHBOUR", "the adaptive merge"),
        ("deep", equations, "trust", "the adaptive merge"),
    ],
)
def test_a_patch_counts_and_is_warned_of_once(monkeypatch, preset, module, name, step):
    scale(monkeypatch, module, name, 0.98)
    results, warned = messages(lambda: [merge(preset), merge(preset)])
    assert len(warned) == 1 and f"kernel for {step} gives other results" in warned[0]
    torch.testing.assert_close(results, [merge(preset, "torch")] * 2, atol=2e-6, rtol=0)


@pytest.mark.parametrize("name", ["trust_weights", "keep_weights"])
def test_a_patch_of_any_term_counts(monkeypatch, name):
    function = name.removesuffix("_weights")
    old = getattr(equations, function)
    for term in range(2 + (function == "keep")):

        def without_term(*arguments, term=term):
            *others, coefficients = arguments
            weights = getattr(coefficients, name).index_fill(-1, torch.tensor(term), 0)
            return old(*others, coefficients._replace(**{name: weights}))

        monkeypatch.setattr(equations, function, without_term)
        assert len(messages(lambda: merge("adaptive"))[1]) == 1


def test_a_sweep_that_starts_at_the_neutral_value_counts(monkeypatch):
    trust = equations.trust
    monkeypatch.setattr(equations, "trust", lambda *arguments: trust(*arguments) / divisor)
    for divisor in (1, 2, 4):
        merged, warned = messages(lambda: merge("adaptive"))
        assert len(warned) == (divisor == 2)
        torch.testing.assert_close(merged, merge("adaptive", "torch"), atol=2e-6, rtol=0)


def test_each_kernel_is_checked_once(monkeypatch):
    steps, check = [], trial._complaint
    monkeypatch.setattr(trial, "_complaint", lambda *all: steps.append(all[2].step) or check(*all))
    for _ in range(2):
        hp.Finisher().requires_grad_(False)(merge("adaptive"), CAMERA)
        suspects.find_suspects(FRAMES[0], 1)
    assert len(steps) == len(set(steps)) == 4


def test_a_search_with_fewer_candidates_counts(monkeypatch):
    three = coarse_to_fine.candidate_motions
    monkeypatch.setattr(coarse_to_fine, "candidate_motions", lambda *all: three(*all)[..., :2, :])
    assert len(messages(lambda: hp.align(FRAMES))[1]) == 1


def test_a_patch_after_the_first_call_counts_until_it_is_undone(monkeypatch):
    before = merge("adaptive")
    with monkeypatch.context() as patches:
        scale(patches, equations, "trust", 0.5)
        patched, warned = messages(lambda: merge("adaptive"))
    assert len(warned) == 1 and (patched - before).abs().max() > 1e-3
    after, warned = messages(lambda: merge("adaptive"))
    assert not warned and torch.equal(after, before)


@pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
@pytest.mark.parametrize(
    "preset, module, name", [("paper", paper, "shrinkage"), ("adaptive", equations, "trust")]
)
def test_values_and_gradients_of_a_large_input_follow_a_patch(monkeypatch, preset, module, name):
    monkeypatch.setattr(blocking, "LARGE_BLOCK", 20_000)
    scale(monkeypatch, module, name, 0.5)
    results = []
    for backend in ("auto", "torch"):
        merged = merge(preset, backend, frames := FRAMES.clone().requires_grad_())
        results.append([merged, *torch.autograd.grad(merged.square().sum(), frames)])
    torch.testing.assert_close(*results, atol=1e-4, rtol=0)


def test_a_patch_of_a_gradient_alone_counts(monkeypatch):
    trust = equations.trust
    monkeypatch.setattr(equations, "trust", lambda *arguments: trust(*arguments).detach())
    model = hp.HDRPlus.from_preset("adaptive")
    _, warned = messages(lambda: model(FRAMES, NOISE).square().sum().backward())
    assert len(warned) == 1 and model.adaptive["trust_near"].grad is None


@pytest.mark.filterwarnings("ignore::torch_hdrplus.HDRPlusWarning")
@pytest.mark.parametrize("block", [1 << 25, 20_000], ids=["recorded", "recomputed"])
def test_a_parameter_that_a_patch_brings_in_gets_its_gradient(monkeypatch, block):
    trust, gain = equations.trust, torch.tensor(1.0, requires_grad=True)
    monkeypatch.setattr(equations, "trust", lambda *arguments: gain * trust(*arguments))
    (expected,) = torch.autograd.grad(merge("adaptive", "torch").square().sum(), gain)
    monkeypatch.setattr(blocking, "LARGE_BLOCK", block)
    hp.HDRPlus.from_preset("adaptive")(FRAMES, NOISE).square().sum().backward()
    torch.testing.assert_close(gain.grad, expected, rtol=1e-3, atol=0)


def test_a_patch_of_the_finisher_counts(monkeypatch):
    scale(monkeypatch, stage_order, "sharpen", 0.99)

    def finish(backend):
        return hp.Finisher(backend=backend).requires_grad_(False)(FRAMES[0], CAMERA)

    picture, warned = messages(lambda: finish("auto"))
    assert len(warned) == 1 and torch.equal(picture, finish("torch"))


def test_an_edited_file_counts(tmp_path):
    package = shutil.copytree(Path(hp.__file__).parent, tmp_path / "torch_hdrplus")
    edited = package / "merging/adaptive/equations.py"
    edited.write_text(edited.read_text("utf-8").replace("odds = c.", "odds = -1 + c."), "utf-8")
    code = """if True:
        import torch, torch_hdrplus as hp
        frames = 0.5 + 0.02 * torch.randn(3, 4, 32, 32, generator=torch.Generator().manual_seed(0))
        with torch.no_grad():
            merged = [
                hp.HDRPlus.from_preset("adaptive", backend)(frames, (0, 4e-4))
                for backend in ("auto", "torch", "native")
            ]
        print(*[float((merged[0] - other).abs().max()) for other in merged[1:]])
    """
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    from_torch_ops, from_kernel = map(float, run.stdout.split())
    assert from_torch_ops < 1e-6 and from_kernel > 1e-4
    assert run.stderr.count("gives other results") == 1


@pytest.mark.parametrize("chosen", list(library.LIBRARIES))
@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_kernels_that_are_right_pass(monkeypatch, chosen, preset):
    monkeypatch.setattr(library, "chosen", chosen)
    bracket = hp.Bracket(*(torch.tensor([1.0, 2.0, 1.0]) ** power for power in (1, 1, 2)))
    for planes, options in (1, {}), (3, {"bracket": bracket}), (4, {}):
        frames = FRAMES[:, :planes]
        merged, warned = messages(lambda: merge(preset, "auto", frames, **options))  # noqa: B023
        assert not warned and torch.equal(merged, merge(preset, "native", frames, **options))


def test_the_callers_settings_neither_fail_a_check_nor_are_changed(request):
    request.addfinalizer(lambda: torch.set_default_dtype(torch.float32))
    request.addfinalizer(lambda: torch.set_float32_matmul_precision("highest"))
    torch.set_default_dtype(torch.float64)
    torch.set_float32_matmul_precision("medium")
    state = torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu"):
        _, warned = messages(lambda: hp.Finisher()(merge("adaptive"), CAMERA))
    assert not warned and torch.equal(torch.get_rng_state(), state)
    assert len(trial._records) == 3


def test_a_patch_that_changes_no_result_keeps_the_kernel(monkeypatch):
    monkeypatch.setattr(paper, "power", lambda spectra: spectra.abs() ** 2)
    merged, warned = messages(lambda: merge("paper"))
    assert not warned and torch.equal(merged, merge("paper", "native"))
