"""The lossless JPEG encoder in C++. Twin: io/formats/codecs/lossless_jpeg.py"""

from typing import NamedTuple

import numpy as np

from torch_hdrplus.kernels.native import library

# A sample's code has at most four bytes, and a zero may be stuffed after each.
_MOST_BYTES, _HEADER_BYTES = 8, 128


class JpegImage(NamedTuple):
    samples: np.ndarray
    rows: int
    columns: int
    components: int
    stream: np.ndarray
    length: np.ndarray


def encode_lossless(samples: np.ndarray) -> bytes:
    """The stream of `(rows, columns, 1 to 4)` 16-bit samples, made on the caller's thread."""
    rows, columns, components = samples.shape
    stream = np.empty(_MOST_BYTES * samples.size + _HEADER_BYTES, np.uint8)
    dense, length = np.ascontiguousarray(samples, np.uint16), np.zeros(1, np.int64)
    library.call("encode_jpeg", JpegImage(dense, rows, columns, components, stream, length))
    return stream[: length[0]].tobytes()
