"""Loading torch, which takes longer than merging a small burst."""

import gc
import sys
from importlib import import_module

from torch_hdrplus.core.system.interrupts import uninterrupted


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
