"""Functions that `torch.compile` and profilers see as one step, `torch.ops.torch_hdrplus.NAME`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_exporting
from torch_hdrplus.core.precision import without_autocast

# `torch.library.custom_op` would import the compiler on the first call, which takes a second.
_OPS = torch.library.Library("torch_hdrplus", "DEF")


def define_op(schema: str, run: Callable[..., object], allocate: Callable[..., object]) -> Any:
    """Register `run` for every device, and return the op.

    `allocate` takes the same arguments, and gives results of the right shapes for the compiler.
    Both trust their arguments' shapes, which `align`, `check_inputs` and `Finisher` have checked.
    """
    name = schema.partition("(")[0]
    _OPS.define(schema)
    _OPS.impl(name, run, "CompositeExplicitAutograd")
    _OPS.impl(name, allocate, "Meta")
    return getattr(torch.ops.torch_hdrplus, name)


def hidden_from_compiler(
    schema: str, run: Callable[..., Any], allocate: Callable[..., object]
) -> Callable[..., Any]:
    """`run` as it is, but one op for `torch.compile`. It must need no gradient then.

    `torch.export` sees the ops inside, so that its graph holds only standard ones.
    """

    def run_as_op(first: Tensor, *others: object) -> Any:
        # A compiled graph runs under the caller's autocast, and takes results to be contiguous.
        with without_autocast(first):
            result = run(first, *others)
        return (
            result.contiguous() if isinstance(result, Tensor) else [x.contiguous() for x in result]
        )

    op = define_op(schema, run_as_op, allocate)

    def call(*arguments: object, **keywords: object) -> Any:
        hidden = torch.compiler.is_compiling() and not is_exporting()
        return (op if hidden else run)(*arguments, **keywords)

    return call
