"""What would go wrong on a GPU, found with CPU tensors that pretend to be on one."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest
import torch
import torch.nn.functional as F

import torch_hdrplus as hp
from tests.support import on_a_pretended_gpu as work
from tests.support.bursts import random
from torch_hdrplus.core.system.devices import choose_device
from torch_hdrplus.kernels.convolution import split_operands


@pytest.fixture(scope="module")
def mps():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(work.begin, "mps").result()
        yield lambda *call: process.submit(*call).result()


@pytest.fixture(scope="module")
def cuda():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(work.begin, "cuda").result()
        yield lambda *call: process.submit(*call).result()


def test_the_pretence_finds_each_kind_of_fault(mps):
    assert set(mps(work.commit_every_fault)) == {"mix", "float64", "wait", "upload", "lacking"}


@pytest.mark.parametrize("task", ["commands", "bracket", "viewer", "library", "training"])
def test_nothing_is_misplaced_or_lacking_on_mps(mps, task, stand_in, tmp_path):
    found = mps(work.findings, getattr(work, task), stand_in, tmp_path)
    assert {kind: found[kind] for kind in found.keys() - {"wait", "upload"}} == {}


@pytest.mark.parametrize("preset", ["paper", "adaptive", "deep"])
def test_a_training_step_neither_waits_nor_uploads_while_a_graph_is_recorded(cuda, preset):
    found, same = cuda(work.record_a_graph, preset)
    assert found == {} and same


def test_recording_a_finisher_needs_a_warm_up(cuda):
    with pytest.raises(hp.ArgumentError, match="call it once with the same metadata"):
        cuda(work.record_without_a_warm_up)


@pytest.mark.parametrize("stage", ["merge", "picture"])
def test_a_burst_that_fills_the_gpu_is_done_on_the_cpu(cuda, stage, stand_in, tmp_path):
    code, said, devices = cuda(work.fill_the_gpu, stage, "CUDA out of memory", stand_in, tmp_path)
    assert code == 0 and len(list(tmp_path.glob("*/*.jpg"))) == 3
    assert said.count("cuda:0 ran out of memory, so the CPU does this burst") == 1
    assert devices == ["cuda", "cpu", "cuda", "cuda"]


def test_another_fault_of_the_gpu_is_reported(cuda, stand_in, tmp_path):
    code, said, devices = cuda(work.fill_the_gpu, "merge", "illegal access", stand_in, tmp_path)
    assert code != 0 and "illegal access" in said and "cpu" not in devices


@pytest.mark.parametrize("version, warnings", [("2.9.1", 1), ("2.13.0+cpu", 0), ("2.20.0", 0)])
def test_mps_asks_for_a_recent_torch(monkeypatch, recwarn, version, warnings):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)(version))
    monkeypatch.setattr(torch, "zeros", lambda *sizes, device: torch.empty(0))
    assert choose_device("mps").type == "mps"
    assert ["needs torch 2.13" in str(each.message) for each in recwarn] == [True] * warnings


def test_split_operands_survive_tf32():
    def as_tf32(values):
        return (values.view(torch.int32) & -(1 << 13)).view(torch.float32)

    images, filters = 2 * random(1, 4, 20, 20), (random(6, 4, 5, 5, seed=1) - 0.5) / 5
    exact = F.conv2d(images.double(), filters.double())
    plain, split = (
        (F.conv2d(*map(as_tf32, operands)) - exact).abs().max()
        for operands in ((images, filters), split_operands(images, filters))
    )
    assert split < 5e-5 and split < plain / 30
