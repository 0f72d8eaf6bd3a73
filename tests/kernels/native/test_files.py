"""The C++ encoder of lossless JPEG against libjpeg, which decodes its streams and is its twin."""

import numpy as np
import pytest

from torch_hdrplus.io.formats.codecs import jpeg_markers as markers
from torch_hdrplus.io.formats.codecs.lossless_jpeg import decode_lossless, encode_lossless
from torch_hdrplus.kernels.native import library

pytestmark = pytest.mark.skipif(not library.LIBRARIES, reason="the kernels are not built")


@pytest.fixture(params=[*library.LIBRARIES, None])
def encoder(request, monkeypatch):
    monkeypatch.setattr(library, "chosen", request.param)


def assert_comes_back(samples):
    """Also that the table is legal: it leaves the code of all ones free."""
    stream = encode_lossless(samples)
    parts = list(markers.segments(stream))
    for part in parts:
        if part.marker == markers.HUFFMAN_TABLES:
            assert sum(count / 2**bits for bits, count in enumerate(part.data[1:17], 1)) < 1
    np.testing.assert_array_equal(decode_lossless(stream, parts, markers.frame_of(parts)), samples)


def test_noise_of_any_strength_and_shape_comes_back(encoder):
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = *rng.integers(1, 40, 2), rng.integers(1, 5)
        noise = rng.integers(2 ** rng.integers(17), size=shape)
        assert_comes_back((noise + rng.integers(65536)).astype(np.uint16))


@pytest.mark.parametrize("values", [(0,), (65535,), (0, 32768), (0, 65535), (0, 32767)])
def test_the_extreme_differences_come_back(encoder, values):
    assert_comes_back(np.resize(np.array(values, np.uint16), (9, 14, 1)))


def test_counts_that_would_give_codes_of_over_16_bits_come_back(encoder):
    steps = np.repeat([0, *(1 << np.arange(16))], 1 << np.arange(17))
    assert_comes_back(np.resize(steps.cumsum().astype(np.uint16), (4, 1 << 15, 1)))


def test_the_stream_is_as_small_as_that_of_libjpeg(monkeypatch):
    samples = np.random.default_rng(0).normal(9000, 200, (256, 128, 2)).astype(np.uint16)
    ours = len(encode_lossless(samples))
    monkeypatch.setattr(library, "chosen", None)
    assert ours == pytest.approx(len(encode_lossless(samples)), rel=0.002)
