"""Finds the compiled kernels that this processor can run, and calls them."""

import ctypes
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_hdrplus.core.errors import LimitError

INSTRUCTION_SETS = ("portable", "avx2", "avx512")
FOLDER = Path(__file__).resolve().parents[1] / "csrc"
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_INTERFACE_VERSION = 11


def _open(folder: Path, name: str) -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL(os.fspath(folder / f"{name}{SUFFIX}"))
    except OSError:
        return None
    return library if library.interface_version() == _INTERFACE_VERSION else None


def runnable_libraries(folder: Path) -> dict[str, ctypes.CDLL]:
    """Each build in `folder` that this processor can run, the fastest last."""
    portable = _open(folder, INSTRUCTION_SETS[0])
    if portable is None:
        return {}
    names = INSTRUCTION_SETS[: portable.instruction_level() + 1]
    return {name: library for name in names if (library := _open(folder, name))}


LIBRARIES = runnable_libraries(FOLDER)
# The instruction set in use, or None if the kernels were not built.
chosen = next(reversed(LIBRARIES), None)


def call(kernel: str, *groups: tuple[object, ...]) -> None:
    """Run a kernel on as many threads as torch uses. Other Python threads go on meanwhile.

    Each group is a named tuple with the fields of the C struct of the same name. A tensor, an
    array or a list of groups stands for a pointer to it, and None for a null pointer.
    """
    assert chosen is not None
    alive: list[object] = []

    def struct(fields: Iterable[object]) -> ctypes.Array[ctypes.c_int64]:
        values = list(words(fields))
        alive.append(packed := (ctypes.c_int64 * len(values))(*values))
        return packed

    def words(fields: Iterable[Any]) -> Iterator[int]:
        for field in fields:
            if isinstance(field, tuple):
                yield from words(field)
            elif isinstance(field, list):
                yield ctypes.addressof(struct(field))
            elif isinstance(field, Tensor):
                assert field.is_cpu and field.dtype in (torch.float32, torch.int64)
                alive.append(dense := field.contiguous())
                yield dense.data_ptr()
            elif isinstance(field, np.ndarray):
                assert field.flags.c_contiguous
                yield field.ctypes.data
            else:
                yield int(field or 0)

    threads = ctypes.c_int64(torch.get_num_threads())
    try:
        failed = getattr(LIBRARIES[chosen], kernel)(*map(struct, groups), threads)
    finally:
        alive.clear()  # The two functions above refer to each other, and would keep it.
    if failed:
        raise LimitError("memory ran out in the fused kernels")
