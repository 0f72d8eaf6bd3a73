"""When "auto" takes the Triton kernels. The interpreter stands in for a GPU."""

import importlib.util
import os
import subprocess
import sys
import warnings

import pytest
import torch

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted
from torch_hdrplus.kernels import backend, trial, trial_inputs
from torch_hdrplus.kernels.triton import launching
from torch_hdrplus.merging.dispatch import TRITON_TRIAL

needs_interpreter = pytest.mark.skipif(
    importlib.util.find_spec("triton") is None or torch.cuda.is_available(),
    reason="it needs Triton's interpreter",
)
FRAMES = noisy(shifted([(0, 0), (1, -1)], 7, 8))


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Returns the names of the kernels that have run."""
    names, run = [], launching.start

    def start(kernel, programs, arguments):
        names.append(kernel.__name__)
        run(kernel, programs, arguments)

    monkeypatch.setattr(launching, "start", start)
    monkeypatch.setattr(backend, "_on_gpu", lambda pixels: True)
    monkeypatch.setattr(trial_inputs, "SIDE", 8)
    monkeypatch.setattr(trial, "_records", {})
    monkeypatch.setattr(trial, "faults", {})
    return names


def assert_one_warning_and_torch_ops(cause, tolerance=0):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [hp.HDRPlus()(FRAMES, NOISE) for _ in range(2)]
    assert [w.category for w in caught] == [hp.HDRPlusWarning] and cause in str(caught[0].message)
    expected = [hp.HDRPlus(backend="torch")(FRAMES, NOISE)] * 2
    torch.testing.assert_close(results, expected, atol=tolerance, rtol=0)


@needs_interpreter
def test_the_kernels_are_checked_once_whatever_modes_the_caller_is_in(as_on_a_gpu):
    model, state = hp.HDRPlus(), torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu"), warnings.catch_warnings():
        warnings.simplefilter("error")
        merged = model(FRAMES, NOISE)
    assert "merge_backward" in as_on_a_gpu and torch.equal(torch.get_rng_state(), state)
    torch.testing.assert_close(merged, hp.HDRPlus(backend="torch")(FRAMES, NOISE))
    as_on_a_gpu.clear()
    model(FRAMES, NOISE)
    assert as_on_a_gpu == ["search"] + ["merge"] * 4


@needs_interpreter
def test_the_check_can_run_while_a_graph_is_compiled(as_on_a_gpu):
    torch.compiler.reset()
    merged = torch.compile(hp.HDRPlus(), fullgraph=True, backend="eager")(FRAMES, NOISE)
    torch.testing.assert_close(merged, hp.HDRPlus(backend="torch")(FRAMES, NOISE))
    assert len(trial._records) == 2 and as_on_a_gpu[-5:] == ["search"] + ["merge"] * 4


@needs_interpreter
@pytest.mark.parametrize("skipped", ["search", "merge", "merge_backward"])
def test_a_kernel_with_wrong_results_is_not_used(as_on_a_gpu, monkeypatch, skipped):
    run = launching.start

    def start(kernel, programs, arguments):
        run(kernel, programs * (kernel.__name__ != skipped), arguments)

    monkeypatch.setattr(launching, "start", start)
    # The merge's kernel still serves if only the search's is wrong.
    assert_one_warning_and_torch_ops("other results", 1e-6 * (skipped == "search"))
    as_on_a_gpu.clear()
    hp.HDRPlus()(FRAMES, NOISE)
    assert set(as_on_a_gpu) == {"merge" if skipped == "search" else "search"}


@needs_interpreter
def test_a_kernel_that_fails_is_not_used(as_on_a_gpu, monkeypatch):
    monkeypatch.setattr(launching, "start", lambda *arguments: 1 / 0)
    assert_one_warning_and_torch_ops("ZeroDivisionError")


def test_without_triton_auto_warns_once_and_triton_refuses(as_on_a_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    assert_one_warning_and_torch_ops("Triton cannot be imported")
    with pytest.raises(hp.BackendError, match="pip install triton"):
        hp.HDRPlus(backend="triton")(FRAMES, NOISE)


@pytest.mark.parametrize("faults, start", [({}, "triton"), ({"cuda:0": "why"}, "torch ops (why)")])
def test_the_path_in_use_is_described(monkeypatch, faults, start):
    monkeypatch.setattr(trial, "faults", faults)
    monkeypatch.setattr(trial, "_records", {})
    monkeypatch.setattr(trial, "_complaint", lambda *arguments: None)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    assert backend.describe(torch.device("cuda:0"), [TRITON_TRIAL]).startswith(start)


@needs_interpreter
def test_triton_is_imported_only_when_used_and_needs_the_interpreter_on_a_cpu():
    code = """if True:
        import sys, torch, torch_hdrplus as hp
        frames = torch.rand(2, 1, 8, 8)
        hp.HDRPlus()(frames, (0, 1)).sum().backward()
        assert "triton" not in sys.modules
        hp.align(frames, backend="triton")
    """
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"BackendError" in run.stderr and b"set TRITON_INTERPRET=1" in run.stderr
