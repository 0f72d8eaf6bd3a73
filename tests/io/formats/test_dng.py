"""Levels, layouts and storage of DNG files, each against the value that was put in."""

import struct
import zlib

import numpy as np
import pytest
import rawpy
import torch
from numpy.testing import assert_allclose, assert_array_equal

import torch_hdrplus as hp
from tests.support.camera import (
    XTRANS,
    area,
    blocky_jpeg,
    opcode_list,
    patch,
    replace_segments,
    sensor_numbers,
    write_camera_file,
)
from tests.support.streams import visible
from torch_hdrplus.core.mosaic import BAYER_PATTERNS, join_planes, split_planes

PIXELS = sensor_numbers()
LINEAR = (PIXELS - 64.0) / 959


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


@pytest.mark.parametrize("pattern", BAYER_PATTERNS)
def test_planes_are_red_greens_blue_in_every_layout(path, pattern):
    red_row = "R" in pattern[1]
    level = {"R": 100, "B": 400, "G": 200}
    cell = [
        [level[c] + (100 if c == "G" and y != red_row else 0) for c in row]
        for y, row in enumerate(pattern)
    ]
    pixels = np.tile(cell, (16, 16)).astype(np.uint16)
    burst = hp.read_burst(write_camera_file(path, pixels, pattern, BlackLevel=0, WhiteLevel=1000))
    assert burst.frames.shape == (1, 4, 16, 16) and burst.frames.dtype == torch.float32
    assert_allclose(burst.frames[0, :, 3, 5], [0.1, 0.2, 0.3, 0.4], rtol=1e-6)
    assert burst.metadata.pattern == pattern


@pytest.mark.parametrize("pattern", [("RG", "GB"), XTRANS])
@pytest.mark.parametrize("repeat", [(1, 1), (2, 2), (6, 6), (1, 2), (4, 3)])
def test_black_levels_are_exact_in_any_pattern(path, pattern, repeat):
    black = 60 + np.random.default_rng(1).integers(0, 32, repeat) / 4
    write_camera_file(path, PIXELS, pattern, BlackLevelRepeatDim=repeat, BlackLevel=black)
    tiled = np.tile(black, PIXELS.shape)[:48, :64]
    assert_allclose(visible(path), (PIXELS - tiled) / (1023 - black.max()), atol=1e-6)


def test_noise_below_black_is_kept_and_white_is_exactly_one(path):
    pixels = PIXELS.copy()
    pixels[0, :2] = 0, 1023
    values = visible(write_camera_file(path, pixels, BlackLevel=63.75))
    assert values[0, 0] == pytest.approx(-63.75 / 959.25) and values[0, 1] == 1


@pytest.mark.parametrize("top, left", [(8, 0), (3, 4), (2, 5), (1, 1)])
def test_pattern_and_black_levels_start_at_the_active_area(path, top, left):
    black = np.array([[60, 61], [62, 63]])
    per_row, per_column = np.arange(48) / 8, -np.arange(64) / 16
    write_camera_file(
        path,
        np.pad(PIXELS, ((top, 3), (left, 2))),
        ("GR", "BG"),
        ActiveArea=[top, left, top + 48, left + 64],
        BlackLevelRepeatDim=[2, 2],
        BlackLevel=black,
        BlackLevelDeltaV=per_row,
        BlackLevelDeltaH=per_column,
        DefaultCropOrigin=[6, 2],
        DefaultCropSize=[50, 40],
    )
    levels = np.tile(black, (24, 32)) + per_row[:, None] + per_column
    assert_allclose(visible(path), (PIXELS - levels) / (1023 - levels.max()), atol=1e-6)
    metadata = hp.read_burst(path).metadata
    assert (metadata.pattern, metadata.crop) == (("GR", "BG"), (2, 6, 40, 50))
    with rawpy.imread(str(path)) as raw:
        assert raw.color_desc[raw.raw_color(top + 2, left + 3)] == ord("R")


def test_linearization_table_comes_before_black_and_repeats_its_last_entry(path):
    table = np.arange(900) ** 2 // 16
    write_camera_file(path, PIXELS, LinearizationTable=table, BlackLevel=512, WhiteLevel=50512)
    assert_allclose(visible(path), (table[PIXELS.clip(0, 899)] - 512) / 50000, atol=1e-6)


def test_levels_default_to_zero_and_the_bit_depth(path):
    write_camera_file(path, PIXELS, BlackLevel=None, WhiteLevel=None)
    assert_allclose(visible(path), PIXELS / 65535, atol=1e-7)


@pytest.mark.parametrize(
    "storage",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"sub_ifd": True},
        {"rowsperstrip": 5},
        {"tile": (32, 48), "byteorder": ">"},
        {"compression": "zlib", "predictor": True, "tile": (32, 16)},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 7, "byteorder": ">"},
    ],
    ids=str,
)
def test_storage_does_not_change_values(path, storage):
    assert_allclose(visible(write_camera_file(path, PIXELS, **storage)), LINEAR, atol=1e-6)


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_bits_in_scattered_strips(path, bits):
    pixels = sensor_numbers((30, 37), high=2**bits)
    write_camera_file(path, pixels, BlackLevel=0, WhiteLevel=None, rowsperstrip=10)
    as_bits = (pixels[..., None] >> np.arange(bits)[::-1] & 1).reshape(30, -1)
    strips = np.packbits(as_bits.astype(np.uint8), axis=1).reshape(3, -1)
    replace_segments(path, [strip.tobytes() for strip in strips], BitsPerSample=bits)
    assert_allclose(visible(path), pixels / (2**bits - 1), atol=1e-6)


@pytest.mark.parametrize("dtype", ["<f2", "<f4", ">f4"])
def test_floats_keep_their_precision_and_range(path, dtype):
    pixels = (np.random.default_rng(0).random((48, 64)) ** 8 * 3 - 1e-4).astype(dtype)
    write_camera_file(path, pixels, BlackLevel=None, WhiteLevel=None, byteorder=dtype[0])
    assert_array_equal(visible(path), pixels)


@pytest.mark.parametrize("bits, predictor, lag", [(16, 34894, 2), (24, 34895, 4), (32, 3, 1)])
def test_deflated_floats_with_their_predictors(path, bits, predictor, lag):
    values = (LINEAR + 1e-3).astype(np.float16).astype(np.float32)
    write_camera_file(
        path,
        PIXELS.astype(np.int16),
        BlackLevel=None,
        WhiteLevel=None,
        compression="zlib",
        predictor=True,
    )
    if bits == 24:
        word = values.view(np.uint32)
        word = (word >> 31 << 23) | (((word >> 23 & 255) - 64) << 16) | (word >> 7 & 65535)
        parts = word.astype(">u4").view(np.uint8).reshape(48, 64, 4)[..., 1:]
    else:
        parts = values.astype(f">f{bits // 8}").view(np.uint8).reshape(48, 64, -1)
    lines = parts.transpose(0, 2, 1).reshape(48, -1).copy()
    lines[:, lag:] -= lines[:, :-lag].copy()
    replace_segments(
        path,
        [zlib.compress(lines.tobytes())],
        BitsPerSample=bits,
        SampleFormat=3,
        Predictor=predictor,
    )
    assert_array_equal(visible(path), values)


def test_interleaved_rows(path):
    stored = np.concatenate([PIXELS[field::5] for field in range(5)])
    assert_allclose(
        visible(write_camera_file(path, stored, RowInterleaveFactor=5)), LINEAR, atol=1e-6
    )


@pytest.mark.parametrize("separate", [False, True])
def test_linear_dng_has_three_planes_with_their_own_levels(path, separate):
    pixels, black, white = sensor_numbers((30, 41, 3)), [10, 20.5, 30], [1000, 2000, 4000]
    storage = {"planarconfig": "separate", "photometric": "rgb"} if separate else {}
    stored = pixels.transpose(2, 0, 1) if separate else pixels
    write_camera_file(path, stored, None, BlackLevel=black, WhiteLevel=white, **storage)
    assert_allclose(visible(path), (pixels - black) / np.subtract(white, black), atol=1e-6)
    assert hp.read_burst(path).metadata.pattern is None


def test_monochrome(path):
    write_camera_file(path, PIXELS, None, ColorMatrix1=None, AsShotNeutral=None)
    assert_allclose(visible(path)[..., 0], LINEAR, atol=1e-6)
    assert hp.read_burst(path).metadata.colours == "L"


@pytest.mark.parametrize("shape", [(2, 2), (7, 9), (47, 64), (48, 61)])
@pytest.mark.parametrize("pattern", [("GB", "RG"), XTRANS, ("RRGG", "RRGG", "GGBB", "GGBB")])
def test_any_size_and_period_packs_as_the_mosaic_module_does(path, shape, pattern):
    write_camera_file(path, PIXELS[: shape[0], : shape[1]], pattern)
    if shape[0] < len(pattern):
        with pytest.raises(hp.ReadError, match="smaller than one period"):
            hp.read_burst(path)
        return
    expected = LINEAR[: shape[0], : shape[1]]
    assert_allclose(
        hp.read_burst(path).frames[0], split_planes(torch.tensor(expected), pattern), atol=1e-6
    )
    assert visible(path).shape == shape


def test_bayer_written_as_a_larger_pattern_is_bayer(path):
    write_camera_file(path, PIXELS, ("GRGR", "BGBG", "GRGR", "BGBG"))
    assert hp.read_burst(path).metadata.pattern == ("GR", "BG")


def test_opcodes_of_list_two_change_the_linear_values(path):
    per_row, per_column = np.linspace(0, 0.01, 24), np.linspace(1, 0.5, 64)
    opcodes = opcode_list(
        (8, area(0, 0, 48, 32) + struct.pack(">I3d", 2, 0.01, 0.5, 0.25)),
        (10, area(1, 0, 48, 64, pitch=(2, 1)) + struct.pack(">I24f", 24, *per_row)),
        (13, area(0, 0, 48, 64) + struct.pack(">I64f", 64, *per_column)),
    )
    expected = LINEAR.copy()
    expected[:, :32] = 0.01 + 0.5 * LINEAR[:, :32] + 0.25 * LINEAR[:, :32] ** 2
    expected[1::2] += per_row[:, None]
    write_camera_file(path, PIXELS, OpcodeList2=opcodes)
    assert_allclose(visible(path), expected * per_column, atol=1e-6)


def test_opcodes_of_list_one_repair_and_map_the_stored_values(path):
    ramp = np.add.outer(4 * np.arange(48), 2 * np.arange(64)).astype(np.uint16) + 100
    damaged = ramp.copy()
    damaged[10, 11], damaged[20, 21], damaged[30, 30:32] = 0, 1023, 900
    opcodes = opcode_list(
        (4, struct.pack(">2I", 0, 0)),
        (5, struct.pack(">3I2I4I", 0, 1, 1, 20, 21, 30, 30, 31, 32)),
        (7, area(0, 0, 48, 64) + struct.pack(">I512H", 512, *range(0, 1024, 2))),
    )
    write_camera_file(path, damaged, OpcodeList1=opcodes)
    assert_allclose(visible(path), (2.0 * ramp - 64) / 959, atol=1e-6)


def test_white_level_and_pattern_can_be_overridden(path):
    write_camera_file(path, PIXELS)
    assert_allclose(visible(path, white_level=543.5, pattern="gbrg"), 2 * LINEAR, atol=1e-6)
    burst = hp.read_burst(path, white_level=543.5, pattern="GBRG")
    assert burst.metadata.pattern == ("GB", "RG")
    assert_allclose(burst.noise[0], [2e-3, 4e-5], rtol=1e-5)
    with pytest.raises(hp.ReadError, match="not above its black level 64"):
        hp.read_burst(path, white_level=60)
    with pytest.raises(hp.ReadError, match="not from a Bayer sensor"):
        hp.read_burst(write_camera_file(path, PIXELS, XTRANS), pattern="RGGB")


@pytest.mark.parametrize("code, cause", [(34712, "compression 34712"), (9, "VC-5")])
def test_undecodable_compression_names_the_cause_and_a_converter(path, code, cause):
    patch(write_camera_file(path, PIXELS), Compression=code)
    with pytest.raises(hp.ReadError, match=rf"frame\.dng.*{cause}.*DNG Converter"):
        hp.read_burst(path)


def test_twelve_bit_lossy_jpeg_matches_libraws(path):
    write_camera_file(path, sensor_numbers((48, 64)), tile=(48, 32), BlackLevel=0, WhiteLevel=4095)
    replace_segments(path, [blocky_jpeg(24, 64)] * 2, Compression=7)
    with rawpy.imread(str(path)) as raw:
        expected = raw.raw_image / 4095
    assert len(np.unique(expected)) == 24
    assert_allclose(join_planes(hp.read_burst(path).frames[0], ("RG", "GB")), expected, atol=1e-6)


def test_oblong_pixels_are_pointed_out(path):
    write_camera_file(path, sensor_numbers(), DefaultScale=[1, 2])
    with pytest.warns(hp.HDRPlusWarning, match="not square"):
        hp.read_burst(path)
