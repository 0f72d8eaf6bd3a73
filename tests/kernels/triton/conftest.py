import importlib.util

import pytest
import torch

from tests.support.triton_programs import hasten_interpreter
from torch_hdrplus.kernels import backend, trial, trial_inputs
from torch_hdrplus.kernels.triton import launching


@pytest.fixture(autouse=True)
def needs_triton():
    if importlib.util.find_spec("triton") is None:
        pytest.skip("Triton is not installed")
    with hasten_interpreter():
        yield


@pytest.fixture
def sent(needs_triton):
    """Puts a tensor where the kernels run: on CUDA, or in float64 for the interpreter."""
    where = (torch.float64,) if launching.interpreting() else ("cuda", torch.float32)
    return lambda x: x.to(*where) if x.is_floating_point() else x


@pytest.fixture
def as_on_a_gpu(interpreter, launches, monkeypatch):
    """The interpreter stands in for a GPU, on which no kernel is checked yet. Gives `launches`."""
    monkeypatch.setattr(backend, "_on_gpu", lambda pixels: True)
    monkeypatch.setattr(trial_inputs, "SIDE", 8)
    monkeypatch.setattr(trial, "_records", {})
    monkeypatch.setattr(launching, "faults", {})
    return launches


@pytest.fixture
def interpreter(needs_triton):
    if not launching.interpreting():
        pytest.skip("it needs TRITON_INTERPRET=1")


@pytest.fixture
def launches(monkeypatch):
    """The names of the kernels that have run."""
    names, run = [], launching.start

    def start(kernel, programs, arguments):
        names.append(kernel.__name__)
        run(kernel, programs, arguments)

    monkeypatch.setattr(launching, "start", start)
    return names
