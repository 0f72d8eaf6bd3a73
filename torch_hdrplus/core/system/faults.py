"""Any exception, as one line for a user."""

import os

from torch_hdrplus.core.errors import HDRPlusError

# How torch on a CPU, torch on a GPU, OpenCV, C++, the loader of libraries and Python say it.
_NO_MEMORY = (
    *("can't allocate memory", "out of memory", "insufficient memory", "bad_alloc"),
    *("failed to map segment", "can't start new thread"),
    *("not enough memory", "bad allocation", "paging file is too small"),  # on Windows
)
# How torch, CUDA's libraries and MPS say it of a GPU's memory.
_FULL_GPU = ("out of memory", "alloc_failed")


def is_full_gpu(error: BaseException) -> bool:
    """Whether work on a GPU failed for lack of its memory."""
    return isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in _FULL_GPU)


def explain(error: Exception) -> str:
    """One line on the cause of `error`. With HDRPLUS_DEBUG set, it is raised again instead."""
    if os.environ.get("HDRPLUS_DEBUG"):
        raise error
    text = " ".join(str(error).splitlines())
    if isinstance(error, HDRPlusError):
        return text
    if isinstance(error, MemoryError) or any(sign in text.lower() for sign in _NO_MEMORY):
        return "out of memory; use fewer frames, close other programs, or choose another --device"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {text} (HDRPLUS_DEBUG=1 shows where it arose)"
