"""Runs a model on the tests' device, while the test itself stays on the CPU."""

import pytest
import torch
from torch.utils._pytree import tree_map_only


def on_device(model, device):
    """The same model, which now sends its arguments to the device and brings its results back."""

    def sent(tensor):
        if device.type == "mps" and tensor.dtype == torch.float64:
            pytest.skip("MPS has no float64")
        return tensor.to(device)

    def wrapped(method):
        def call(*arguments, **keywords):
            arguments, keywords = tree_map_only(torch.Tensor, sent, (arguments, keywords))
            return tree_map_only(torch.Tensor, torch.Tensor.cpu, method(*arguments, **keywords))

        return call

    if device.type != "cpu":
        model.to(device)
        model.forward, model.details = wrapped(model.forward), wrapped(model.details)
    return model
