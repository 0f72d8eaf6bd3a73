"""When "auto" takes the Triton kernels. The interpreter stands in for a GPU."""

import os
import subprocess
import sys
import threading
import warnings

import pytest
import torch
from torch.utils.checkpoint import checkpoint

import torch_hdrplus as hp
from tests.support.bursts import NOISE, noisy, shifted, still
from torch_hdrplus.kernels import backend, trial
from torch_hdrplus.kernels.triton import launching
from torch_hdrplus.merging.trials import usual_triton_trials

FRAMES = noisy(shifted([(0, 0), (1, -1)], 7, 8))


def assert_one_warning_and_torch_ops(cause, tolerance=0):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [hp.HDRPlus()(FRAMES, NOISE) for _ in range(2)]
    assert [w.category for w in caught] == [hp.HDRPlusWarning] and cause in str(caught[0].message)
    expected = [hp.HDRPlus(backend="torch")(FRAMES, NOISE)] * 2
    torch.testing.assert_close(results, expected, atol=tolerance, rtol=0)


def test_the_kernels_are_checked_once_whatever_modes_the_caller_is_in(as_on_a_gpu):
    model, state = hp.HDRPlus(), torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu"), warnings.catch_warnings():
        warnings.simplefilter("error")
        merged = model(FRAMES, NOISE)
    assert as_on_a_gpu.count("merge") == 8 and "merge_backward" not in as_on_a_gpu
    assert torch.equal(torch.get_rng_state(), state)
    torch.testing.assert_close(merged, hp.HDRPlus(backend="torch")(FRAMES, NOISE))
    as_on_a_gpu.clear()
    model(FRAMES, NOISE)
    assert "merge_backward" in as_on_a_gpu  # Gradients are checked when they are first needed.
    as_on_a_gpu.clear()
    model(FRAMES, NOISE)
    assert as_on_a_gpu == ["grey", "search"] + ["merge"] * 4


def test_a_check_within_a_backward_pass_needs_no_thread_of_autograd(as_on_a_gpu, monkeypatch):
    """On a GPU that thread is the one that waits for the check."""
    run, threaded = torch.autograd.grad, []

    def grad(*arguments):
        threaded.append(torch.autograd.is_multithreading_enabled())
        return run(*arguments)

    monkeypatch.setattr(torch.autograd, "grad", grad)
    frames = FRAMES.clone().requires_grad_()
    checkpoint(lambda x: hp.HDRPlus()(x, NOISE), frames, use_reentrant=True).sum().backward()
    assert threaded == [False, False] and torch.autograd.is_multithreading_enabled()


def test_the_check_can_run_while_a_graph_is_compiled(as_on_a_gpu):
    torch.compiler.reset()
    merged = torch.compile(hp.HDRPlus(), fullgraph=True, backend="eager")(FRAMES, NOISE)
    torch.testing.assert_close(merged, hp.HDRPlus(backend="torch")(FRAMES, NOISE))
    assert len(trial._records) == 2 and as_on_a_gpu[-5:] == ["search"] + ["merge"] * 4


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
    assert set(as_on_a_gpu) == ({"merge"} if skipped == "search" else {"grey", "search"})


def test_a_kernel_that_fails_is_not_used(as_on_a_gpu, monkeypatch):
    monkeypatch.setattr(launching, "start", lambda *arguments: 1 / 0)
    assert_one_warning_and_torch_ops("ZeroDivisionError")


@pytest.mark.parametrize("skipped", ["move_shadows", "samples_backward"])
def test_a_wrong_kernel_of_the_adaptive_merge_is_not_used(as_on_a_gpu, monkeypatch, skipped):
    run, model = launching.start, hp.HDRPlus.from_preset("adaptive")

    def start(kernel, programs, arguments):
        if kernel.__name__ != skipped:
            run(kernel, programs, arguments)
        elif skipped == "move_shadows":
            arguments["results"].moved.zero_()

    monkeypatch.setattr(launching, "start", start)
    model.requires_grad_(skipped == "samples_backward")
    with pytest.warns(hp.HDRPlusWarning, match="the adaptive merge gives other results"):
        model(FRAMES, NOISE, motion=still(FRAMES))
    as_on_a_gpu.clear()
    model(FRAMES, NOISE, motion=still(FRAMES))
    assert not as_on_a_gpu


@pytest.mark.parametrize(
    "preset, failing",
    [
        ("paper", "search"),
        ("paper", "merge"),
        ("paper", "merge_backward"),
        ("adaptive", "pool"),
        ("adaptive", "analyse_samples"),
        ("adaptive", "measure_shadows"),
        ("adaptive", "temporal_backward"),
    ],
)
def test_a_launch_that_fails_after_the_check_is_done_again(
    as_on_a_gpu, monkeypatch, preset, failing
):
    run = launching.start

    def start(kernel, programs, arguments):
        run(kernel, programs // (kernel.__name__ != failing), arguments)

    def results(backend):
        frames = FRAMES.clone().requires_grad_()
        merged = hp.HDRPlus.from_preset(preset, backend)(frames, NOISE)
        return merged, torch.autograd.grad(merged.square().sum(), frames)

    monkeypatch.setattr(trial, "_complaint", lambda *arguments: None)
    monkeypatch.setattr(launching, "start", start)
    with pytest.warns(hp.HDRPlusWarning, match=f"from now on.*{failing} failed") as caught:
        found = results("auto")
    torch.testing.assert_close(found, results("torch"), atol=1e-4, rtol=0)
    as_on_a_gpu.clear()
    results("auto")
    assert len(caught) == 1 and not as_on_a_gpu
    if failing == "merge":
        with pytest.raises(hp.BackendError, match="merge failed"):
            results("triton")


def test_a_full_gpu_is_no_fault_of_a_kernel(as_on_a_gpu, monkeypatch):
    def start(kernel, programs, arguments):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(launching, "start", start)
    with pytest.raises(torch.cuda.OutOfMemoryError):
        hp.HDRPlus()(FRAMES, NOISE)
    assert not launching.faults


@pytest.mark.parametrize("slow", [True, False])
def test_the_terminal_is_told_once_if_kernels_are_compiled(monkeypatch, caplog, slow):
    monkeypatch.setattr(launching, "interpreting", lambda: False)
    monkeypatch.setattr(launching, "_announced", threading.Event())
    monkeypatch.setattr(launching, "_PATIENCE", 0 if slow else 60)
    monkeypatch.setattr(launching, "start", lambda *all: slow and launching._announced.wait(60))
    for _ in range(2):
        launching.launch(object(), 1, torch.device("cpu"))
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.join()
    assert caplog.text.count("Compiling kernels") == slow


def test_an_outdated_triton_leaves_the_work_to_torch_ops(as_on_a_gpu, monkeypatch):
    monkeypatch.setattr("triton.__version__", "3.3.1")
    with pytest.warns(hp.HDRPlusWarning, match="need Triton 3.4 or later, not 3.3.1"):
        merged = hp.HDRPlus(backend="triton")(FRAMES, NOISE)
    assert torch.equal(merged, hp.HDRPlus(backend="torch")(FRAMES, NOISE)) and not as_on_a_gpu


def test_without_triton_auto_warns_once_and_triton_refuses(as_on_a_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    assert_one_warning_and_torch_ops("Triton cannot be imported")
    with pytest.raises(hp.BackendError, match="pip install triton"):
        hp.HDRPlus(backend="triton")(FRAMES, NOISE)


@pytest.mark.parametrize("faults, start", [({}, "triton"), ({"cuda:0": "why"}, "torch ops (why)")])
def test_the_path_in_use_is_described(monkeypatch, faults, start):
    monkeypatch.setattr(launching, "faults", faults)
    monkeypatch.setattr(trial, "_records", {})
    monkeypatch.setattr(trial, "_complaint", lambda *arguments: None)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    assert backend.describe(torch.device("cuda:0"), usual_triton_trials()).startswith(start)


def test_triton_is_imported_only_when_used_and_needs_the_interpreter_on_a_cpu(interpreter):
    code = """if True:
        import sys, torch, torch_hdrplus as hp
        frames = torch.rand(2, 1, 8, 8)
        for preset in ("paper", "adaptive"):
            hp.HDRPlus.from_preset(preset)(frames, (0, 1)).sum().backward()
        assert "triton" not in sys.modules
        hp.align(frames, backend="triton")
    """
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"BackendError" in run.stderr and b"set TRITON_INTERPRET=1" in run.stderr
