import pytest

import torch_hdrplus as hp


@pytest.fixture(params=["paper", "tuned", "adaptive", "deep"])
def model(request):
    return hp.HDRPlus.from_preset(request.param, backend="torch")
