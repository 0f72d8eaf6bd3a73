"""The kernel for suspect pixels against its torch ops, on every instruction set here."""

import pytest
import torch

from tests.support.bursts import random
from torch_hdrplus.kernels.native import library
from torch_hdrplus.sensor.repair.suspects import find_suspects


@pytest.mark.parametrize("instruction_set", list(library.LIBRARIES))
@pytest.mark.parametrize("shape, step", [((4, 16, 16), 1), ((3, 37, 21), 2), ((1, 300, 517), 1)])
def test_the_same_jumps_and_places(monkeypatch, instruction_set, shape, step):
    monkeypatch.setattr(library, "chosen", instruction_set)
    mean = random(*shape) + 20 * (random(*shape, seed=1) < 0.02)
    fused, plain = (find_suspects(mean, step, backend) for backend in ("native", "torch"))
    assert plain[1].shape[1] > 10
    torch.testing.assert_close(fused, plain, atol=0, rtol=0)
