import numpy as np

from torch_hdrplus.core.system.memory import map_pages


def test_mapping_pages_changes_no_byte_in_them_or_beside_them():
    data = np.random.default_rng(0).integers(1, 256, 50_000, np.uint8)
    before = data.copy()
    map_pages(data.ctypes.data + 5001, 20_000)
    np.testing.assert_array_equal(data, before)
