"""The device that a name stands for."""

import os

import torch

from torch_hdrplus.core.errors import UsageError, warn

# Older versions lack ops on Apple's GPUs that the merges use.
_OLDEST_FOR_MPS = "2.13"


def choose_device(name: str) -> torch.device:
    """The device that `--device` names. "auto" is this process's CUDA device, else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except RuntimeError:
        raise UsageError(
            f"--device {name} is not a device; use auto, cpu, cuda, cuda:1 or mps"
        ) from None
    if device.type == "cuda" and device.index is None and torch.cuda.is_available():
        local_rank = int(os.environ.get("LOCAL_RANK", "0"))
        device = torch.device("cuda", local_rank % torch.cuda.device_count())
    try:
        torch.zeros(1, device=device).cpu()
    # Each backend fails in its own way: AssertionError, ImportError, RuntimeError.
    except Exception:
        raise UsageError(
            f"--device {name} is not available to this machine's torch {torch.__version__}; "
            "use --device cpu"
        ) from None
    if device.type == "mps" and torch.__version__ < _OLDEST_FOR_MPS:  # It compares as a version.
        warn(
            f"--device mps needs torch {_OLDEST_FOR_MPS} or later, and this is "
            f"{torch.__version__}. If a step fails, upgrade torch or use --device cpu"
        )
    return device
