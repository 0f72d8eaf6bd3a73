"""The general-purpose compressions of TIFF, against tifffile's writer, sound and damaged."""

import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import torch_hdrplus as hp
from tests.support.camera import patch, replace_segments, sensor_numbers, write_camera_file
from tests.support.streams import visible, write_compressed

COMPRESSIONS = ["zlib", "lzw", "packbits", "zstd", "lzma"]
PIXELS = sensor_numbers()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


@pytest.mark.parametrize("seed", range(30))
def test_any_storage_gives_the_same_values(path, seed):
    rng = np.random.default_rng(seed)
    compression, dtype = COMPRESSIONS[seed % 5], rng.choice(["u1", "u2", "u4", "f2", "f4"])
    pixels = rng.integers(0, 250, (*rng.integers(5, 70, 2), 3)).astype(dtype)
    options = {"byteorder": rng.choice(["<", ">"]), "photometric": "rgb"}
    options |= {"tile": (16, 32)} if rng.random() < 0.5 else {"rowsperstrip": rng.integers(1, 30)}
    options["predictor"] = compression != "packbits" and bool(rng.integers(2))
    separate = rng.random() < 0.3
    options["planarconfig"] = "separate" if separate else "contig"
    stored = pixels.transpose(2, 0, 1) if separate else pixels
    levels = {"BlackLevel": 0, "WhiteLevel": 256}
    write_camera_file(path, stored, None, compression=compression, **levels, **options)
    assert_allclose(visible(path, white_level=256), pixels / 256, atol=1e-7)


@pytest.mark.parametrize("predictor, lag", [(34892, 2), (34893, 4)])
def test_differences_between_pixels_of_one_colour(path, predictor, lag):
    pixels = sensor_numbers((24, 35))
    differences = pixels.copy()
    differences[:, lag:] -= pixels[:, :-lag]
    write_camera_file(path, pixels, compression="zlib", predictor=True)
    replace_segments(path, [zlib.compress(differences.tobytes())], Predictor=predictor)
    assert_allclose(visible(path), (pixels - 64.0) / 959, atol=1e-6)


@pytest.mark.parametrize("bits", [9, 17, 24, 31])
def test_samples_of_any_depth_are_packed_high_bit_first(path, bits):
    def packed(tile):
        as_bits = (tile >> np.arange(bits)[::-1] & 1).reshape(len(tile), -1)
        return np.packbits(as_bits.astype(np.uint8), axis=1).tobytes()

    pixels = np.random.default_rng(0).integers(0, 2**bits, (24, 35), np.uint32)
    write_compressed(path, pixels, packed, 1, bits=bits, BlackLevel=0, WhiteLevel=None)
    assert_allclose(visible(path), pixels / (2**bits - 1), atol=1e-6)


def test_a_last_strip_that_is_padded_to_its_full_height(path):
    write_compressed(path, PIXELS, lambda part: zlib.compress(np.resize(part, 2304)), 8, (36, 0))
    assert_allclose(visible(path), (PIXELS - 64.0) / 959, atol=1e-6)


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("kept", [0.3, 0.75, 0.98])
def test_a_zeroed_end_is_refused(tmp_path, compression, kept):
    path = tmp_path / "a.tif"
    pixels = np.random.default_rng(0).normal(300, 4, (48, 64, 3)).astype(np.uint16) * 64
    tifffile.imwrite(path, pixels, photometric="rgb", compression=compression)
    data = path.read_bytes()
    path.write_bytes(data[: int(kept * len(data))].ljust(len(data), b"\0"))
    with pytest.raises(hp.ReadError, match=r"a\.tif.*damaged"):
        hp.read_burst(path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: zlib.compress(data)[:-4],
        lambda data: zlib.compress(data)[:-1] + b"?",
        lambda data: zlib.compress(data[:-2]),
        lambda data: zlib.compress(2 * data),
    ],
    ids=["no checksum", "wrong checksum", "too short", "too long"],
)
def test_deflate_must_reach_its_checksum(path, spoil):
    write_compressed(path, PIXELS, lambda tile: spoil(tile.tobytes()), 8)
    with pytest.raises(hp.ReadError, match="damaged"):
        hp.read_burst(path)


def test_tiles_far_larger_than_the_image_are_refused(path):
    write_camera_file(path, PIXELS, compression="zlib", tile=(48, 64))
    patch(path, TileWidth=65536, TileLength=65536)
    with pytest.raises(hp.ReadError, match="far larger"):
        hp.read_burst(path)
