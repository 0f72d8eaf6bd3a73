"""The one place that chooses between torch ops and a kernel, and that words a refusal."""

from collections.abc import Iterable

import torch
from torch import Tensor

from torch_hdrplus.core.errors import ArgumentError, BackendError
from torch_hdrplus.core.transforms import is_transformed, needs_gradient
from torch_hdrplus.kernels import BACKENDS
from torch_hdrplus.kernels.native import library

_TITLES = {"portable": "portable", "avx2": "AVX2", "avx512": "AVX-512"}
_NOT_BUILT = "the fused kernels are not built; install again with GCC or Clang to get them"


def check_backend(backend: str) -> str:
    """The name, if it is that of a backend."""
    if backend not in BACKENDS:
        names = ", ".join(f'"{name}"' for name in BACKENDS)
        raise ArgumentError(f"backend must be one of {names}, not {backend!r}")
    return backend


def choose_backend(
    wanted: str, pixels: Tensor, inputs: Iterable[object] = (), *, limit: str | None = None
) -> str:
    """The backend that does some work: "torch" or "native".

    Args:
        wanted: The caller's choice. Only "auto" falls back to torch ops.
        pixels: The frames or planes, in their working precision.
        inputs: All that the result's gradient would have to reach.
        limit: Why the kernel for this work cannot take these arguments, if it cannot.

    Raises:
        BackendError: The backend that is named cannot do the work.
    """
    if check_backend(wanted) == "torch":
        return "torch"
    obstacle = _native_obstacle(pixels, [x for x in inputs if isinstance(x, Tensor)]) or limit
    if obstacle and wanted != "auto":
        raise BackendError(f'the backend "{wanted}" cannot serve: {obstacle}')
    return "torch" if obstacle else "native"


def serves_forward(wanted: str, pixels: Tensor, limit: str | None) -> bool:
    """Whether a C++ kernel may give the values, where torch ops have to give the gradients."""
    return wanted == "auto" and choose_backend(wanted, pixels, limit=limit) == "native"


def describe() -> str:
    """What "auto" uses on the CPU, for people to read."""
    if library.chosen is None:
        return f"torch ops ({_NOT_BUILT})"
    return f"native (fused CPU kernels, {_TITLES[library.chosen]})"


def _native_obstacle(pixels: Tensor, inputs: list[Tensor]) -> str | None:
    if pixels.device.type != "cpu":
        return f"it runs on the CPU, and the frames are on {pixels.device}"
    if pixels.dtype != torch.float32:
        return f"it computes in float32, and the frames are {pixels.dtype}"
    if library.chosen is None:
        return _NOT_BUILT
    if needs_gradient(inputs):
        return "it gives no gradients, and an input needs one; call it under torch.no_grad()"
    if not torch.compiler.is_compiling() and is_transformed(inputs):
        return "it does not work under torch.func or forward-mode differentiation"
    return None
