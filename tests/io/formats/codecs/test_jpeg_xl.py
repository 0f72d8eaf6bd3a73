"""DNG 1.7's JPEG XL, in the forms that phones and Lightroom write."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import torch_hdrplus as hp
from tests.support.camera import expose, scene, sensor_numbers
from tests.support.streams import JPEG_XL, visible, write_compressed
from torch_hdrplus.io.formats.codecs.jpeg_xl import stream_header

FULL = {"BlackLevel": 0, "WhiteLevel": 65535}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


def encoder(bits=None, **options):
    options = options or {"lossless": True}
    return lambda tile: imagecodecs.jpegxl_encode(
        tile.squeeze(), bitspersample=bits, effort=1, **options
    )


@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.parametrize("tile", [(32, 48), (20, None), None])
@pytest.mark.parametrize("container", [False, True])
def test_lossless_mosaic_and_linear(path, samples, tile, container):
    pixels = sensor_numbers((48, 64, samples))
    write_compressed(path, pixels, encoder(lossless=True, usecontainer=container), JPEG_XL, tile)
    assert_allclose(visible(path), (pixels.squeeze() - 64.0) / 959, atol=1e-6)


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 15])
@pytest.mark.parametrize("stated", [None, 16])
def test_a_shallow_stream_reaches_a_white_of_65535(path, bits, stated):
    pixels = sensor_numbers((32, 48, 3), low=0, high=2**bits).astype("u1" if bits == 8 else "u2")
    write_compressed(path, pixels, encoder(bits), JPEG_XL, (32, 32), stated or bits, **FULL)
    assert_allclose(visible(path), pixels / (2**bits - 1), atol=0.51 / 65535)


@pytest.mark.parametrize("white", [1023, 1000, None])
def test_levels_that_fit_the_stream_are_taken_as_they_are(path, white):
    pixels = sensor_numbers()
    write_compressed(path, pixels, encoder(10), JPEG_XL, bits=10, WhiteLevel=white)
    assert_allclose(visible(path), (pixels - 64.0) / ((white or 1023) - 64), atol=1e-6)


@pytest.mark.parametrize("entries", [1024, 65536])
def test_a_linearization_table_is_indexed_by_its_own_length(path, entries):
    pixels, table = sensor_numbers((32, 48, 3)), np.linspace(0, 1, entries) ** 2 * 65535
    tags = {"LinearizationTable": table.round().astype(int), **FULL}
    write_compressed(path, pixels, encoder(10), JPEG_XL, bits=10, **tags)
    assert_allclose(visible(path), (pixels / 1023) ** 2, atol=3e-5)


@pytest.mark.parametrize("pattern", [("RG", "GB"), None])
def test_lossy_streams_are_close(path, pattern):
    pixels = expose(scene(64, 96), pattern) * 64
    stored, tags = pixels, {"BlackLevel": 4096, "WhiteLevel": 65472}
    if pattern:  # Each colour's sites are gathered in a quarter of the image.
        stored = np.block([[pixels[y::2, x::2] for x in (0, 1)] for y in (0, 1)])
        tags |= {"RowInterleaveFactor": 2, "ColumnInterleaveFactor": 2}
    write_compressed(path, stored, encoder(distance=0.1), JPEG_XL, (32, 48), **tags)
    assert 0 < np.abs(visible(path) - (pixels - 4096.0) / 61376).mean() < 1e-3


def test_half_floats(path):
    pixels = (scene(32, 48) * 4).astype(np.float16)
    write_compressed(path, pixels, encoder(), JPEG_XL, BlackLevel=None, WhiteLevel=None)
    assert_array_equal(visible(path), pixels)


def test_a_tiff_picture(tmp_path):
    pixels = sensor_numbers((32, 48, 3), high=65536)
    for name, options in (("a.tif", {}), ("b.tif", {"compression": "jpegxl"})):
        tifffile.imwrite(tmp_path / name, pixels, photometric="rgb", **options)
    first, second = hp.read_burst(tmp_path, noise=(1e-3, 1e-5)).frames
    assert_array_equal(first, second)


@pytest.mark.parametrize("seed", range(16))
def test_the_header_says_what_was_encoded(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([8, 24, 120, 31, 520]))
    columns = int(rng.choice([rows, 2 * rows, rows * 4 // 3, 40, 7, 600]))
    bits = int(rng.integers(9, 17))
    stream = encoder(bits)(np.zeros((rows, columns, 3), np.uint16))
    if seed % 2 and stream.startswith(b"\xff\x0a"):
        parts = [struct.pack(">I4sI", 15, b"jxlp", at) + stream[at : at + 3] for at in (0, 3, 6, 9)]
        stream = b"\0\0\0\x0cJXL \r\n\x87\n" + b"".join(parts)
    assert stream_header(stream) == (rows, columns, bits, False, 0, False)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda tile: encoder()(tile)[:-1],
        lambda tile: encoder()(tile)[:1000],
        lambda tile: encoder()(tile[:-1]),
        lambda tile: encoder()(np.tile(tile, (2, 1, 1))),
        lambda tile: encoder()(tile.repeat(3, 2)),
        lambda tile: encoder()(tile.astype(np.float16)),
        lambda tile: tile.tobytes(),
    ],
)
def test_a_stream_that_is_cut_or_of_another_kind_is_refused(path, capfd, spoil):
    write_compressed(path, sensor_numbers(), spoil, JPEG_XL)
    with pytest.raises(hp.ReadError, match=r"frame\.dng.*damaged"):
        hp.read_burst(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("options", [{"lossless": True}, {"distance": 0.5}], ids=str)
@pytest.mark.parametrize("effort", [1, 5])
def test_a_stream_with_a_zeroed_end_is_refused(path, options, effort):
    def zeroed(tile):
        stream = imagecodecs.jpegxl_encode(tile, effort=effort, **options)
        return stream[: len(stream) * 3 // 4].ljust(len(stream), b"\0")

    write_compressed(path, sensor_numbers((48, 64, 3), high=60000), zeroed, JPEG_XL)
    with pytest.raises(hp.ReadError, match="damaged"):
        hp.read_burst(path)


@pytest.mark.parametrize("options", [{"lossless": True}, {"distance": 0.5}], ids=str)
def test_a_flat_end_and_padding_are_no_damage(path, options):
    pixels = sensor_numbers((200, 200))
    pixels[60:] = 0
    write_compressed(path, pixels, lambda tile: encoder(**options)(tile) + bytes(999), JPEG_XL)
    assert_allclose(visible(path)[100:], -64 / 959, atol=0.03)
