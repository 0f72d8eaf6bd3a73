"""Functions that `torch.compile` and profilers see as one step, `torch.ops.torch_hdrplus.NAME`."""

from collections.abc import Callable

import torch

# `torch.library.custom_op` would import the compiler on the first call, which takes a second.
_OPS = torch.library.Library("torch_hdrplus", "DEF")


def define_op(schema: str, run: Callable[..., object], blank: Callable[..., object]) -> str:
    """Register `run` for every device, and return the op's full name.

    `blank` takes the same arguments, and only allocates the result. Both trust the shapes that
    they are given, which `align`, `check_inputs` and `Finisher` have checked.
    """
    name = schema.partition("(")[0]
    _OPS.define(schema)
    _OPS.impl(name, run, "CompositeExplicitAutograd")
    _OPS.impl(name, blank, "Meta")
    return f"torch_hdrplus::{name}"
