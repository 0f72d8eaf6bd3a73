"""How much memory this process may still take, and how to take it quickly."""

import ctypes
import mmap
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)
_MADV_POPULATE_WRITE = 23


def available_memory(root: Path = Path("/")) -> int | None:
    """Bytes that this process may still take, within any container's or `ulimit`'s bound."""
    bounds = _bounds_on_windows()
    with suppress(OSError, ValueError, KeyError):
        system = _table(root / "proc/meminfo")
        bounds.append(1024 * (system["MemAvailable:"] + system["SwapFree:"]))
    if not bounds:
        with suppress(AttributeError, OSError, ValueError):
            bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    groups = root / "sys/fs/cgroup"
    for limit, statistics, used in _CGROUP_FILES:
        with suppress(OSError, ValueError, KeyError):
            bounds.append(int((groups / limit).read_text()) - _table(groups / statistics)[used])
    with suppress(ImportError, OSError, ValueError, KeyError):
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            bounds.append(address_space - 1024 * _table(root / "proc/self/status")["VmSize:"])
    return max(0, min(bounds)) if bounds else None


def _bounds_on_windows() -> list[int]:
    """The memory that may still be committed, which includes the page file, and the addresses."""
    if sys.platform != "win32":
        return []
    # MEMORYSTATUSEX: its own size, and then the total and the free bytes of three kinds of memory.
    status = (ctypes.c_uint64 * 8)(64)
    return [status[4], status[6]] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else []


def map_pages(address: int, size: int) -> None:
    """Map fresh memory that is about to be filled, in half the time of a fault for each page.

    It is only a hint, which Linux takes from 5.14 on, and it changes no byte.
    """
    if sys.platform == "linux":
        spare = address % mmap.PAGESIZE
        start, length = ctypes.c_void_p(address - spare), ctypes.c_size_t(size + spare)
        ctypes.CDLL(None).madvise(start, length, _MADV_POPULATE_WRITE)


def keep_freed_blocks() -> None:
    """Have glibc keep up to 62 MB of freed memory, and not fetch it again for each block of work.

    It keeps twice the size of the largest buffer under 32 MB that was ever freed. So one such
    buffer is made and dropped. Its pages are never touched, and other allocators do not mind.
    """
    np.empty(31 << 20, np.uint8)


def _table(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdecimal()}
