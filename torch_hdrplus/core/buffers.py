"""Learned values that are no parameters until they are asked for.

An optimiser's stored state fits only the parameters that a model had when it was stored, and a
distributed model needs a gradient for each parameter. Buffers disturb neither.
"""

from torch import nn


def hold_as_buffers(module: nn.Module) -> None:
    """Turn each parameter in it into a buffer of the same name."""
    for part in module.modules():
        for name, value in list(part.named_parameters(recurse=False)):
            delattr(part, name)
            part.register_buffer(name, value.detach())


def as_parameters(module: nn.Module) -> list[nn.Parameter]:
    """Turn each buffer in it into a parameter of the same name, and give all its parameters."""
    for part in module.modules():
        for name, value in list(part.named_buffers(recurse=False)):
            setattr(part, name, nn.Parameter(value.clone()))
    return list(module.parameters())
