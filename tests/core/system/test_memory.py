import ctypes
import mmap
import platform
import re
import subprocess
import sys

import numpy as np
import pytest

from torch_hdrplus.core.system.memory import map_pages

LINUX = tuple(map(int, re.findall(r"\d+", platform.release())[:2])) * (sys.platform == "linux")


def test_mapping_pages_changes_no_byte_in_them_or_beside_them():
    data = np.random.default_rng(0).integers(1, 256, 50_000, np.uint8)
    before = data.copy()
    map_pages(data.ctypes.data + 5001, 20_000)
    np.testing.assert_array_equal(data, before)


@pytest.mark.skipif(LINUX < (5, 14), reason="only Linux takes the hint, from 5.14 on")
def test_just_the_pages_of_the_range_are_mapped():
    page = mmap.PAGESIZE
    address = np.frombuffer(memory := mmap.mmap(-1, 8 * page), np.uint8).ctypes.data
    map_pages(address + 2 * page + 100, 3 * page)
    mapped = ctypes.create_string_buffer(8)
    ctypes.CDLL(None).mincore(ctypes.c_void_p(address), ctypes.c_size_t(len(memory)), mapped)
    assert [flags & 1 for flags in mapped.raw] == [0, 0, 1, 1, 1, 1, 0, 0]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is a hint to glibc")
def test_freed_blocks_are_kept():
    code = """if True:
        import resource, numpy as np
        from torch_hdrplus.core.system.memory import keep_freed_blocks
        def faults():
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            [np.ones(3 << 20, np.uint8) for _ in range(12)]
            return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
        keep_freed_blocks()
        print(faults(), faults())
    """
    first, second = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert second < first / 10
