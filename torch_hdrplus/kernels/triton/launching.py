"""Whether Triton can run on a device, and the one place that starts its programs."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch

from torch_hdrplus.core.system.torch_private import compile_time_constant

# The first that takes named tuples as arguments.
_OLDEST = (3, 3)


@compile_time_constant
def obstacle(device_type: str) -> str | None:
    """Why no program can run on this kind of device, if none can."""
    try:
        import triton
    except Exception as error:  # A build for another torch or system can raise anything.
        return f"Triton cannot be imported ({error}); `pip install triton` where it has a wheel"
    if tuple(int(part) for part in triton.__version__.split(".")[:2]) < _OLDEST:
        return f"it needs Triton {_OLDEST[0]}.{_OLDEST[1]} or later, not {triton.__version__}"
    if device_type != "cuda" and not (device_type == "cpu" and interpreting()):
        return (
            f"it runs on CUDA, and the frames are on {device_type}; "
            "on the CPU, set TRITON_INTERPRET=1 before Python starts"
        )
    return None


@compile_time_constant
def interpreting() -> bool:
    """Whether programs run one by one in Triton's interpreter, which is for testing."""
    import triton.language as tl
    from triton.runtime import JITFunction

    return not isinstance(tl.sum, JITFunction)


def launch(kernel: Any, programs: int, device: torch.device, **arguments: Any) -> None:
    """Run a kernel on the device's current stream."""
    # The interpreter computes in NumPy, which warns of the infinities that a GPU just gives.
    context: AbstractContextManager[object] = np.errstate(all="ignore")
    if device.type == "cuda":
        context = torch.cuda.device(device)
    if programs:
        with context:
            start(kernel, programs, {**arguments, "enable_fp_fusion": True})


def start(kernel: Any, programs: int, arguments: dict[str, Any]) -> None:
    """The launch itself, which tests and benchmarks replace in order to compile or to count."""
    kernel[programs,](**arguments)


def power_of_two(count: int) -> int:
    """The least that holds `count`. A program's arrays can have no other length."""
    return 1 << (count - 1).bit_length()
