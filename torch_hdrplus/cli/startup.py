"""Loading torch, which takes longer than merging a small burst, and opening the device."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from torch_hdrplus.cli.console import warn
from torch_hdrplus.core.system.interrupts import uninterrupted

if TYPE_CHECKING:
    import torch


def load_torch() -> None:
    """Import torch without the garbage collector, which would go over its objects many times.

    They are then frozen, which spares every later collection and those at exit too.
    """
    if "torch" in sys.modules:
        return
    gc.disable()
    try:
        # torch swallows a Ctrl-C that arrives while it imports NumPy, and leaves NumPy broken.
        with uninterrupted():
            import_module("torch")
        gc.freeze()
    finally:
        gc.enable()


@contextmanager
def working_device(name: str, backend: str = "auto") -> Iterator["torch.device"]:
    """`join_processes`, with a warning if the work is slow for want of the C++ kernels."""
    from torch_hdrplus.core.system.processes import is_first, join_processes
    from torch_hdrplus.kernels.backend import NOT_BUILT
    from torch_hdrplus.kernels.native import library

    with join_processes(name) as device:
        if device.type == "cpu" and backend == "auto" and library.chosen is None and is_first():
            warn(f"this will be several times slower than it could be: {NOT_BUILT}")
        yield device
