"""How much memory this process may still take."""

import os
from contextlib import suppress
from pathlib import Path

_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def available_memory(root: Path = Path("/")) -> int | None:
    """Bytes that this process may still take, within any container's or `ulimit`'s bound."""
    bounds = []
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


def _table(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdecimal()}
