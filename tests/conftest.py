import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

import torch_hdrplus as hp

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Triton reads this when it is first imported.
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"


def best_device():
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def pytest_addoption(parser):
    parser.addoption("--device", help="device of the tensor tests; default: CUDA, MPS, else CPU")


@pytest.fixture(scope="session")
def device(request):
    torch.backends.cudnn.allow_tf32 = False  # It moves `deep` by more than the tests allow.
    return torch.device(request.config.getoption("--device") or best_device())


@pytest.fixture(scope="session")
def data():
    """The folder of real camera files."""
    folder = os.environ.get("HDRPLUS_TEST_DATA")
    if not folder:
        pytest.skip("HDRPLUS_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def scored_window(data):
    """Five frames of `window/`, with the mean of four others as their truth."""
    if not (path := data / "versus-deep" / "window.npz").exists():
        pytest.skip("the data has no versus-deep/")
    return dict(np.load(path))


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    """Three small bursts in Google's layout, merged with τ = 20 and s = 1. Do not change it."""
    from tests.support.stand_in import write_stand_in  # It needs what a bare checkout lacks.

    root = tmp_path_factory.mktemp("google") / "20171106_subset"
    return write_stand_in(root, hp.HDRPlus(20, 1), count=3, size=(128, 160), frames=4)


@pytest.fixture
def own_copy(stand_in, tmp_path):
    return shutil.copytree(stand_in, tmp_path / stand_in.name)
