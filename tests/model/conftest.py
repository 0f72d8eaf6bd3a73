import pytest

import torch_hdrplus as hp


@pytest.fixture(params=["paper", "tuned", "adaptive"])
def model(request):
    return hp.HDRPlus.from_preset(request.param, backend="torch")
