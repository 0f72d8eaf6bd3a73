import importlib.util

import pytest
import torch

from torch_hdrplus.kernels.triton import launching


@pytest.fixture(autouse=True)
def needs_triton():
    if importlib.util.find_spec("triton") is None:
        pytest.skip("Triton is not installed")


@pytest.fixture
def sent(needs_triton):
    """Puts a tensor where the kernels run: on CUDA, or in float64 for the interpreter."""
    where = (torch.float64,) if launching.interpreting() else ("cuda", torch.float32)
    return lambda x: x.to(*where) if x.is_floating_point() else x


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
