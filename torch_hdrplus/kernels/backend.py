"""The one place that chooses between torch ops and a kernel, and that words a refusal."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from torch_hdrplus.core.autograd import is_exporting, is_transformed, needs_gradient
from torch_hdrplus.core.errors import ArgumentError, BackendError
from torch_hdrplus.kernels import BACKENDS, trial
from torch_hdrplus.kernels.native import library
from torch_hdrplus.kernels.triton import launching

_TITLES = {"portable": "portable", "avx2": "AVX2", "avx512": "AVX-512"}
NOT_BUILT = (
    "the fused kernels are not built; install again to get them, with GCC or Clang on Linux or "
    "macOS, and with pip's flag -v to see why a build fails"
)


def check_backend(backend: str) -> str:
    """The name, if it is that of a backend."""
    if backend not in BACKENDS:
        names = ", ".join(f'"{name}"' for name in BACKENDS)
        raise ArgumentError(f"backend must be one of {names}, not {backend!r}")
    return backend


def choose_backend(
    wanted: str,
    pixels: Tensor,
    inputs: Iterable[object] = (),
    *,
    native: trial.Trial | None = None,
    limit: str | None = None,
    triton: trial.Trial | None = None,
) -> str:
    """The backend that does some work: "torch", "native" or "triton".

    Args:
        wanted: The caller's choice. Only "auto" falls back to torch ops.
        pixels: The frames or planes, in their working precision.
        inputs: All that the result's gradient would have to reach.
        native: A small piece of the work, on which "auto" first checks the C++ kernel. None where
            there is no such kernel: "native" then leaves the work to torch ops.
        limit: Why that kernel cannot take these arguments, if it cannot.
        triton: Like `native`, for the Triton kernel.

    Raises:
        BackendError: The backend that is named cannot do the work.
    """
    if check_backend(wanted) == "torch":
        return "torch"
    tensors = [x for x in inputs if isinstance(x, Tensor)]
    # Programs that name "triton" have run on older versions. They get what "auto" gives there.
    if wanted != "auto" and not (wanted == "triton" and launching.is_outdated()):
        if (native if wanted == "native" else triton) is None:
            return "torch"
        check = _native_obstacle if wanted == "native" else _triton_obstacle
        if obstacle := check(pixels, tensors) or (wanted == "native" and limit):
            raise BackendError(f'the backend "{wanted}" cannot serve: {obstacle}')
        return wanted
    # An exported or traced graph should run without this package.
    if is_exporting() or torch.jit.is_tracing():
        return "torch"
    if not _on_gpu(pixels):
        if native is None or limit or _native_obstacle(pixels, tensors):
            return "torch"
        return "native" if trial.trusted("native", "cpu", *native) else "torch"
    # The trial comes first, since it is what tells the user that Triton is missing.
    if triton is None or not trial.trusted("triton", str(pixels.device), *triton):
        return "torch"
    return "torch" if _triton_obstacle(pixels, tensors) else "triton"


def native_may_give_values(
    wanted: str, pixels: Tensor, limit: str | None, native: trial.Trial
) -> bool:
    """Whether "auto" may use a C++ kernel in work that needs a gradient."""
    return (
        wanted == "auto" and choose_backend(wanted, pixels, native=native, limit=limit) == "native"
    )


def describe(device: torch.device | None = None, trials: Sequence[trial.Trial] = ()) -> str:
    """What "auto" uses on a device, by default the CPU, once it has run these trials."""
    if device is not None and device.type != "cpu":
        if device.type != "cuda":
            return "torch ops"
        name = f"cuda:{torch.cuda.current_device() if device.index is None else device.index}"
        if all(trial.trusted("triton", name, *each) for each in trials):
            return "triton (fused GPU kernels for the search and the merges)"
        return f"torch ops ({launching.faults.get(name, 'a Triton kernel gives other results')})"
    if library.chosen is None:
        return f"torch ops ({NOT_BUILT})"
    return f"native (fused CPU kernels, {_TITLES[library.chosen]})"


def _on_gpu(pixels: Tensor) -> bool:
    return pixels.is_cuda


def _native_obstacle(pixels: Tensor, inputs: list[Tensor]) -> str | None:
    if pixels.device.type != "cpu":
        return f"it runs on the CPU, and the frames are on {pixels.device}"
    if pixels.dtype != torch.float32:
        return f"it computes in float32, and the frames are {pixels.dtype}"
    if library.chosen is None:
        return NOT_BUILT
    if needs_gradient(inputs):
        return "it gives no gradients, and an input needs one; call it under torch.no_grad()"
    return _transform_obstacle(inputs)


def _triton_obstacle(pixels: Tensor, inputs: list[Tensor]) -> str | None:
    if obstacle := launching.obstacle(pixels.device.type):
        return obstacle
    # The interpreter takes float64 too, which lets tests tell a fault from rounding.
    if pixels.dtype != torch.float32 and not launching.interpreting():
        return f"it computes in float32, and the frames are {pixels.dtype}"
    if pixels.shape[-2] * pixels.shape[-1] >= 1 << 30:
        return "it takes planes of less than 2^30 pixels"
    return _transform_obstacle(inputs)


def _transform_obstacle(inputs: list[Tensor]) -> str | None:
    if torch.jit.is_tracing():
        return 'torch.jit.trace cannot record a kernel; trace the backend "torch" or "auto"'
    if not torch.compiler.is_compiling() and is_transformed(inputs):
        return "it does not work under torch.func or forward-mode differentiation"
    return None
