"""Lossless JPEG in every layout that DNG allows, sound and damaged."""

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import lossless_jpeg, sensor_numbers
from tests.support.streams import LOSSLESS_JPEG, visible, write_compressed

PIXELS = sensor_numbers((48, 64))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


def assert_read(path, pixels, encode, tile=None):
    write_compressed(path, pixels, encode, LOSSLESS_JPEG, tile)
    assert_allclose(visible(path), (pixels.squeeze() - 64.0) / 959, rtol=1e-6, atol=1e-6)


def paired(tile, **options):
    return lossless_jpeg(tile.reshape(len(tile), -1, 2), **options)


@pytest.mark.parametrize(
    "tile, samples, stream",
    [
        ((16, 32), 1, (16, 16, 2)),  # Adobe's, in an image that is two tiles wide.
        ((16, 128), 1, (16, 64, 2)),
        ((32, 48), 1, (16, 96, 1)),
        ((32, 16), 1, (16, 8, 4)),
        ((32, 48), 1, (64, 8, 3)),
        ((32, 32), 3, (32, 96, 1)),
        ((32, 32), 3, (32, 48, 2)),
        ((32, 32), 3, (32, 32, 3)),
        ((20, None), 1, (-1, 32, 2)),
        ((20, None), 3, (-1, 96, 4)),
        ((48, None), 1, (1, -1, 1)),
    ],
    ids=str,
)
def test_only_the_count_of_samples_has_to_match_the_tile(path, tile, samples, stream):
    pixels = sensor_numbers((48, 64, samples))
    assert_read(path, pixels, lambda part: lossless_jpeg(part.reshape(stream)), tile)


@pytest.mark.parametrize("seed", range(28))
def test_any_predictor_depth_and_layout_of_another_encoder(path, seed):
    rng = np.random.default_rng(seed)
    bits, components = int(rng.integers(10, 17)), int(rng.choice([1, 2, 4]))
    pixels = sensor_numbers((*rng.integers(20, 70, 2), rng.choice([1, 3])), seed, 0, 2**bits)
    space = "CMYK" if components == 4 else None

    def encode(tile):
        options = {"predictor": seed % 7 + 1, "colorspace": space, "outcolorspace": space}
        stream = tile.reshape(rng.choice([4, 8, 16]), -1, components)
        return imagecodecs.jpeg8_encode(stream, lossless=True, bitspersample=bits, **options)

    assert_read(path, pixels, encode, tuple(16 * rng.integers(1, 5, 2)))


def test_the_largest_difference_has_no_bits_of_its_own(path):
    assert_read(path, np.tile(np.uint16([0, 0, 32768, 32768]), (24, 8)), paired)


@pytest.mark.parametrize("options", [{"restart": 5}, {"restart": 1}, {"complete": True}], ids=str)
@pytest.mark.parametrize("tile", [None, (16, 16)])
def test_restart_markers_and_tables_that_use_every_code(path, options, tile):
    assert_read(path, PIXELS, lambda part: paired(part, **options), tile)


def test_tiles_that_end_at_the_edge_of_the_image(path):
    parts = (PIXELS[y : y + 32, x : x + 48] for y in (0, 32) for x in (0, 48))
    assert_read(path, PIXELS, lambda _: paired(next(parts)), (32, 48))


@pytest.mark.parametrize(
    "ending",
    [b"\xff\xd9" + bytes(500), b"\xff" * 99 + b"\xd9", bytes(200) + b"\xff\xd9", b"abc\xff\xd9"],
    ids=["zeros after", "filling", "zeros before", "a whole word"],
)
def test_padding_is_no_damage(path, ending):
    assert_read(path, PIXELS, lambda part: paired(part)[:-2] + ending)


DAMAGE = {
    "zeroed end": lambda data: data[:2000].ljust(len(data), b"\0"),
    "zeroed up to the marker": lambda data: data[:2000].ljust(len(data) - 2, b"\0") + data[-2:],
    "zeroed sector": lambda data: data[:2000] + bytes(512) + data[2512:],
    "erased flash": lambda data: data[:2000] + b"\xff" * 512 + data[2512:],
    "no end marker": lambda data: data[:-2],
    "a byte short": lambda data: data[:-3] + data[-2:],
    "lost sector": lambda data: data[:2000] + data[2512:],
    "repeated sector": lambda data: data[:2512] + data[2000:],
    "no start": lambda data: bytes(2) + data[2:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("options", [{}, {"restart": 8}, {"complete": True}], ids=str)
def test_a_damaged_stream_is_refused_in_silence(path, capfd, damage, options):
    write_compressed(path, PIXELS, lambda tile: DAMAGE[damage](paired(tile, **options)), 7)
    with pytest.raises(hp.ReadError, match=r"frame\.dng.*damaged"):
        hp.read_burst(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shape", [(47, 32, 2), (48, 31, 2), (48, 32, 1), (96, 64, 2)], ids=str)
def test_a_stream_with_another_count_of_samples_is_refused(path, shape):
    write_compressed(path, PIXELS, lambda _: lossless_jpeg(sensor_numbers(shape)), LOSSLESS_JPEG)
    with pytest.raises(hp.ReadError, match="damaged"):
        hp.read_burst(path)
