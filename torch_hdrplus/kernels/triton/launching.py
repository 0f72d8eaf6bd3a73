"""Whether Triton can run on a device, and the one place that starts its programs."""

import logging
import threading
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.errors import BackendError
from torch_hdrplus.core.system.faults import is_full_gpu
from torch_hdrplus.core.system.torch_private import compile_time_constant

# The first that can put None into a named tuple.
_OLDEST = (3, 4)
_OUTDATED = f"the kernels need Triton {_OLDEST[0]}.{_OLDEST[1]} or later"
# A launch that has not returned after so many seconds is being compiled. Loading a large kernel
# that was compiled earlier can take over one.
_PATIENCE = 2.5
# The interpreter pays for each operation, and hardly for its size. So its blocks are larger.
_INTERPRETED_BLOCKS = 16

# Why each device on which Triton does not run at all uses torch ops.
faults: dict[str, str] = {}
_launched: set[object] = set()
_announced = threading.Event()


class LaunchError(BackendError):
    """Triton could not compile or start a program."""


@compile_time_constant
def obstacle(device_type: str) -> str | None:
    """Why no program can run on this kind of device, if none can."""
    try:
        import triton
    except Exception as error:  # A build for another torch or system can raise anything.
        return f"Triton cannot be imported ({error}); `pip install triton` where it has a wheel"
    if tuple(int(part) for part in triton.__version__.split(".")[:2]) < _OLDEST:
        return f"{_OUTDATED}, not {triton.__version__}"
    if device_type != "cuda" and not (device_type == "cpu" and interpreting()):
        return (
            f"it runs on CUDA, and the frames are on {device_type}; "
            "on the CPU, set TRITON_INTERPRET=1 before Python starts"
        )
    return None


@compile_time_constant
def is_outdated() -> bool:
    """Whether Triton is there, but too old to build the programs."""
    return (obstacle("cuda") or "").startswith(_OUTDATED)


@compile_time_constant
def interpreting() -> bool:
    """Whether programs run one by one in Triton's interpreter, which is for testing."""
    import triton.language as tl
    from triton.runtime import JITFunction

    return not isinstance(tl.sum, JITFunction)


def launch(kernel: Any, programs: int, device: torch.device, **arguments: Any) -> None:
    """Run a kernel on the device's current stream."""
    if not programs:
        return
    # The interpreter computes in NumPy, which warns of the infinities that a GPU just gives.
    context: AbstractContextManager[object] = np.errstate(all="ignore")
    if device.type == "cuda":
        context = torch.cuda.device(device)
    notice = None
    if kernel not in _launched and not interpreting():
        _launched.add(kernel)
        notice = threading.Timer(_PATIENCE, _announce_compiling)
        notice.start()
    try:
        with context:
            start(kernel, programs, {**arguments, "enable_fp_fusion": True})
    except Exception as error:  # Compilers and drivers raise all kinds.
        if is_full_gpu(error):
            raise
        cause = f"{type(error).__name__}: {str(error).strip()[-300:]}"
        raise LaunchError(f"the Triton kernel {kernel.__name__} failed ({cause})") from error
    finally:
        if notice is not None:
            notice.cancel()


def _announce_compiling() -> None:
    if not _announced.is_set():
        _announced.set()
        logging.getLogger("torch_hdrplus").warning(
            "Compiling kernels for this GPU. That can take a minute, and later runs skip it."
        )


def start(kernel: Any, programs: int, arguments: dict[str, Any]) -> None:
    """The launch itself, which tests and benchmarks replace in order to compile or to count."""
    kernel[programs,](**arguments)


def dense(tensor: Tensor) -> Tensor:
    """Contiguous, and at a multiple of 16 bytes. For any other address Triton compiles anew."""
    if tensor.storage_offset() * tensor.element_size() % 16:
        return tensor.clone(memory_format=torch.contiguous_format)
    return tensor.contiguous()


def block(size: int) -> int:
    """The number of values that a program works on at once, which on a GPU is `size`."""
    return size * (_INTERPRETED_BLOCKS if interpreting() else 1)


def power_of_two(count: int) -> int:
    """The least that holds `count`. A program's arrays can have no other length."""
    return 1 << (count - 1).bit_length()
