"""Every use of a private part of torch. tests/core/system/test_torch_private.py watches each."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import torch

_Function = TypeVar("_Function", bound=Callable[..., Any])


def under_torch_func() -> bool:
    """Whether `vmap`, `grad` or another transform of `torch.func` is running."""
    return torch._C._are_functorch_transforms_active()


@contextmanager
def autograd_restored() -> Iterator[None]:
    """Let autograd work inside a custom op, for which torch's dispatcher switches it off."""
    keys, allow = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
    with allow(keys.AutogradFunctionality, False), allow(keys.ADInplaceOrView, False):
        yield


def compile_time_constant(function: _Function) -> _Function:
    """Have `torch.compile` call a function of constants as it traces, and keep only its result.

    This is all that `torch.compiler.assume_constant_result` does, once it has taken a second to
    import the compiler.
    """
    function.__dict__["_dynamo_marked_constant"] = True
    return function


def compile_time_table(compute: Callable[..., Any]) -> Callable[..., Any]:
    """Cache a NumPy function of hashable arguments, which `torch.compile` takes as a constant.

    An array that it returns becomes nested tuples.
    """

    @lru_cache(maxsize=16)
    def cached(*arguments: Any) -> Any:
        return _as_tuples(compute(*arguments))

    def look_up(*arguments: Any) -> Any:
        return cached(*arguments)

    look_up.__doc__ = compute.__doc__
    return compile_time_constant(look_up)


def _as_tuples(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return tuple(value.tolist() if value.ndim == 1 else map(_as_tuples, value))
