"""Damaged, mismatched and oversized inputs, and outputs that cannot be written."""

import os
import re
import struct
import sys
import warnings
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageCms

import torch_hdrplus as hp
from tests.support.camera import (
    CAMERA_FROM_XYZ,
    area,
    gain_map,
    lossless_jpeg,
    opcode_list,
    patch,
    replace_segments,
    sensor_numbers,
    write_burst,
    write_camera_file,
)
from tests.support.links import link_or_skip
from tests.support.pictures import save
from tests.support.streams import JPEG_XL, write_compressed
from torch_hdrplus.core.system.atomic import atomic_path
from torch_hdrplus.io import limits, loading
from torch_hdrplus.io.metadata import sidecars

PIXELS = sensor_numbers((24, 32))
RGB = sensor_numbers((24, 32, 3), low=0, high=256).astype(np.uint8)
WHOLE = area(0, 0, 24, 32)
OPCODES = opcode_list(
    gain_map(area(0, 1, 24, 32, pitch=(2, 2)), np.full((2, 2), 1.5)),
    (3, struct.pack(">7d", 0.5, 0, 0, 0, 0, 0.5, 0.5)),
    (5, struct.pack(">9I", 0, 1, 1, 5, 5, 8, 8, 9, 12)),
    (7, WHOLE + struct.pack(">I2H", 2, 0, 900)),
    (8, WHOLE + struct.pack(">I2d", 1, 0, 0.5)),
    (12, area(0, 0, 2, 32) + struct.pack(">I2f", 2, 1, 1)),
)


def write_sample(kind, folder):
    path = folder / f"sample.{kind.split()[-1]}"
    if kind == "plain dng":
        write_camera_file(
            path,
            PIXELS,
            sub_ifd=True,
            exif={"ISO": 100, "ExposureTime": 0.01},
            Orientation=6,
            ActiveArea=[0, 0, 24, 32],
            DefaultCropOrigin=[2, 2],
            DefaultCropSize=[20, 20],
            ColorMatrix2=CAMERA_FROM_XYZ,
            CalibrationIlluminant2=17,
            BaselineExposure=1,
            BlackLevelRepeatDim=[2, 2],
            BlackLevel=[64] * 4,
            LinearizationTable=[0, 500, 1000],
        )
    elif kind == "deflated dng":
        write_camera_file(path, PIXELS, compression="zlib", predictor=True, tile=(16, 16))
    elif kind == "lossless dng":
        write_camera_file(path, PIXELS)
        replace_segments(path, [lossless_jpeg(PIXELS.reshape(24, 16, 2))], Compression=7)
    elif kind == "jpeg xl dng":
        write_compressed(path, PIXELS, lambda tile: imagecodecs.jpegxl_encode(tile), JPEG_XL)
    elif kind == "our dng":
        metadata = hp.Metadata(
            saturation=0.5,
            shading=torch.ones(4, 2, 2),
            colour_matrix=((2, 0, 0), (0, 1, 0), (0, 0, 1)),
        )
        hp.write_dng(path, torch.full((4, 120, 160), 0.1), metadata)
    else:
        exif = Image.Exif()
        exif[274] = 6
        profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
        options = {"compression": "tiff_lzw"} if kind == "tif" else {}
        save(Image.fromarray(RGB), path, icc_profile=profile, exif=exif.tobytes(), **options)
    return path


KINDS = ["plain dng", "deflated dng", "lossless dng", "jpeg xl dng", "our dng"]
KINDS += ["jpg", "png", "tif", "heic", "avif", "webp"]


def mutations(data, count, reach=None):
    """Seeded damage of a few bytes, biased to the values that break parsers."""
    rng = np.random.default_rng(len(data))
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(min(len(data), reach or len(data)))
            piece = [b"\0", b"\xff", b"\x7f\xff", b"\0" * 4, b"\xff" * 4, b"\1", rng.bytes(1)][
                rng.integers(7)
            ]
            changed[at : at + len(piece)] = piece
        yield bytes(changed)


def survives(path):
    """True if the file reads and can be written again, False if it is refused by name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.HDRPlusWarning)
        try:
            burst = hp.read_burst(path, noise=(1e-3, 1e-5))
        except (hp.ReadError, hp.LimitError) as error:
            assert str(path.parent) in str(error)
            return False
    assert burst.frames.isfinite().all()
    if not zlib.crc32(path.read_bytes()) % 4:  # The preview takes far longer than the reading.
        hp.write_dng(path.parent / "out.dng", burst.frames[0], burst.metadata)
    return True


FUZZ_ROUNDS = int(os.environ.get("HDRPLUS_FUZZ_ROUNDS", 120))


@pytest.mark.parametrize("kind", KINDS)
def test_fuzzed_files_are_read_or_refused_in_silence(tmp_path, capfd, kind):
    path = write_sample(kind, tmp_path)
    outcomes = set()
    for data in mutations(path.read_bytes(), FUZZ_ROUNDS, reach=None if kind == "tif" else 1200):
        path.write_bytes(data)
        outcomes.add(survives(path))
    assert False in outcomes
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["OpcodeList1", "OpcodeList2"])
def test_fuzzed_opcodes(tmp_path, name):
    path = write_camera_file(tmp_path / "a.dng", PIXELS, **{name: OPCODES})
    whole, outcomes = path.read_bytes(), set()
    for data in mutations(OPCODES, 2 * FUZZ_ROUNDS):
        path.write_bytes(whole.replace(OPCODES, data[: len(OPCODES)]))
        outcomes.add(survives(path))
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "parser",
    [sidecars.read_reference_index, sidecars.read_colour_matrix, sidecars.read_shading_map],
)
def test_fuzzed_sidecars(tmp_path, capfd, parser):
    path = tmp_path / "sidecar"
    if parser is sidecars.read_shading_map:
        tifffile.imwrite(path, np.full((3, 5, 4), 2, np.float32), photometric="rgb")
    else:
        path.write_text(
            "12\n" if parser is sidecars.read_reference_index else "1.5 -0.5 0 0 1 0 0 -1e-1 1.1"
        )
    refused = 0
    for data in mutations(path.read_bytes(), FUZZ_ROUNDS):
        path.write_bytes(data)
        try:
            assert np.isfinite(parser(path)).all()
        except hp.ReadError as error:
            refused += str(path) in str(error)
    assert refused and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0, 0.001, 0.05, 0.5, 0.9])
def test_a_truncated_file_is_refused_in_silence(tmp_path, capfd, kind, share):
    path = write_sample(kind, tmp_path)
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(hp.ReadError, match=r"sample\.\w+: .*(empty|truncated|damaged)"):
        hp.read_burst(path)
    os.write(2, b"stderr still works")
    assert capfd.readouterr() == ("", "stderr still works")


@pytest.mark.skipif(sys.platform == "win32", reason="libjpeg's complaints are not heard there")
@pytest.mark.parametrize("kind", ["jpg", "lossless dng"])
def test_a_hole_in_compressed_pixels_is_not_filled_silently(tmp_path, capfd, kind):
    path = write_sample(kind, tmp_path)
    data = path.read_bytes()
    path.write_bytes(data[:-300] + b"\xff\xd9" + data[-298:])
    with pytest.raises(hp.ReadError, match="damaged"):
        hp.read_burst(path)
    assert capfd.readouterr() == ("", "")


def test_a_lossless_jpeg_of_an_impossible_depth_is_refused(tmp_path):
    # From atheris: 99 bits, and a table so bad that libjpeg leaves the stream to LibRaw.
    stream = bytes.fromhex(
        "ffd8ffc3000e63001b000402001100001100ffdd00040008ffc400240000000000000000000000000000000000"
        "0102030405060001020304050607080905060708090c0d0e0f10ffda000a02000001050607080905060708090c"
        "0100010000a4ffd9"
    )
    path = write_camera_file(tmp_path / "a.dng", sensor_numbers((27, 8)))
    replace_segments(path, [stream], Compression=7)
    with pytest.raises(hp.ReadError, match="damaged"):
        hp.read_burst(path)


def test_gains_whose_product_rounds_to_zero_are_refused(tmp_path):
    faint = gain_map(WHOLE, np.full((2, 2), 1e-30))
    path = write_camera_file(tmp_path / "a.dng", PIXELS, OpcodeList2=opcode_list(faint, faint))
    with pytest.raises(hp.ReadError, match="lens-shading opcode is damaged"):
        hp.read_burst(path)


def test_nan_pixels_are_refused(tmp_path):
    pixels = np.where(PIXELS > 990, np.nan, PIXELS).astype(np.float32)
    with pytest.raises(hp.ReadError, match="NaN"):
        hp.read_burst(write_camera_file(tmp_path / "a.dng", pixels))


@pytest.mark.parametrize(
    "odd, cause",
    [
        ({"pixels": PIXELS}, "32 x 24 pixels"),
        ({"Model": "Two"}, "Acme Two"),
        ({"pattern": ("BG", "GR")}, "BG/GR"),
        ({"pattern": None, "pixels": sensor_numbers((48, 64, 3))}, "RGB"),
    ],
)
@pytest.mark.parametrize("index", [0, 2])
def test_the_frame_that_does_not_belong_is_named(tmp_path, odd, cause, index):
    write_camera_file(write_burst(tmp_path)[index], **{"pixels": sensor_numbers(), **odd})
    with pytest.raises(hp.ReadError, match=rf"frame{index}\.dng is [^,]*{cause}"):
        hp.read_burst(tmp_path)


@pytest.mark.parametrize(
    "source, error",
    [
        ("nowhere", hp.ReadError),
        ([], hp.ArgumentError),
        (3, hp.ArgumentError),
        ([None], hp.ArgumentError),
        ("", hp.ArgumentError),
    ],
)
def test_a_source_that_is_no_burst(source, error):
    with pytest.raises(error):
        hp.read_burst(source)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": (-1, 0)},
        {"noise": (float("nan"), 0)},
        {"noise": (1, 2, 3)},
        {"pattern": "RGBG"},
        {"white_level": float("nan")},
        {"white_balance": (2, 1)},
        {"white_balance": (0, 1, 1)},
        {"reference": 0.5},
    ],
    ids=str,
)
def test_an_argument_out_of_range_is_named(tmp_path, options):
    with pytest.raises(hp.ArgumentError, match=next(iter(options))):
        hp.read_burst(write_burst(tmp_path, 1), **options)


@pytest.mark.parametrize(
    "size, frames, memory, cause",
    [
        ((20_001, 20_000), 1, 1e12, "400 MP"),
        ((64_001, 100), 1, 1e12, "64000 pixels a side"),
        ((64, 48), 1025, 1e12, "limit of 1024"),
        ((20_000, 10_000), 256, 16e9, "at most 15 frames fit"),
    ],
)
def test_limits_are_refused_from_the_headers(tmp_path, monkeypatch, size, frames, memory, cause):
    monkeypatch.setattr(limits, "available_memory", lambda: int(memory))
    monkeypatch.setattr(loading, "decode", None)
    (path,) = write_burst(tmp_path, 1)
    patch(path, ImageWidth=size[0], ImageLength=size[1])
    with pytest.raises(hp.LimitError, match=cause):
        hp.read_burst([path] * frames)


@pytest.mark.parametrize("suffix", ["dng", "nef"])
@pytest.mark.parametrize("room", [100, 137])
def test_as_many_frames_as_the_refusal_names_are_accepted(tmp_path, monkeypatch, suffix, room):
    names = {"Make": "NIKON", "Model": "NIKON D700", "DNGVersion": None} if suffix == "nef" else {}
    path = write_camera_file(tmp_path / f"a.{suffix}", PIXELS, **names)
    free, decode = [room * 4 * PIXELS.size], loading.decode

    def decode_at_a_cost(*arguments):
        free[0] -= 5 * PIXELS.size
        return decode(*arguments)

    monkeypatch.setattr(limits, "_RESERVED_BYTES", 0)
    monkeypatch.setattr(loading, "decode", decode_at_a_cost)
    for module in (limits, loading):
        monkeypatch.setattr(module, "available_memory", lambda: free[0])
    with pytest.raises(hp.LimitError) as refusal:
        hp.read_burst([path] * 500)
    count = int(re.search(r"at most (\d+) frames", str(refusal.value))[1])
    free[0] = int(0.98 * room * 4 * PIXELS.size)
    burst = hp.read_burst([path] * count, noise=(1e-3, 1e-5), white_balance=(2, 1, 2))
    assert 0.9 * room < burst.frames.numel() / PIXELS.size < room


def test_256_frames_are_within_the_limits(tmp_path):
    assert len(hp.read_burst(write_burst(tmp_path, 1) * 256).frames) == 256


def test_a_containers_memory_limit_counts(tmp_path):
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemAvailable: 9000 kB\nSwapFree: 1000 kB\n")
    groups = tmp_path / "sys/fs/cgroup"
    groups.mkdir(parents=True)
    (groups / "memory.stat").write_text("anon 1000\nfile 4000\n")
    for limit, expected in (("max", 10_240_000), ("6000", 5000)):
        (groups / "memory.max").write_text(limit)
        assert limits.available_memory(tmp_path) == expected


def write_either(path, metadata):
    if path.suffix == ".dng":
        hp.write_dng(path, torch.rand(4, 24, 32), metadata)
    else:
        hp.write_picture(path, torch.rand(3, 48, 64), metadata)


@pytest.mark.parametrize("name", ["link.dng", "link.jpg", "frame1.dng"])
def test_an_input_is_never_overwritten(tmp_path, name):
    paths = write_burst(tmp_path)
    before, metadata = paths[1].read_bytes(), hp.read_burst(tmp_path, reference=0).metadata
    if name.startswith("link"):
        link_or_skip(tmp_path / name, paths[1])
    with pytest.raises(hp.WriteError, match="it is an input"):
        write_either(tmp_path / name, metadata)
    assert paths[1].read_bytes() == before


@pytest.mark.parametrize("name", ["a.dng", "a.jpg", "a.png", "a.tif"])
def test_a_write_that_runs_out_of_room_leaves_the_earlier_result(tmp_path, name):
    resource = pytest.importorskip("resource")
    (tmp_path / name).write_bytes(b"earlier")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(hp.WriteError, match=name):
            write_either(tmp_path / name, hp.Metadata())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_an_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.dng") as temporary:
        temporary.write_bytes(b"half")
        raise KeyboardInterrupt
    assert not any(tmp_path.iterdir())


def test_a_folder_or_a_file_in_the_way(tmp_path):
    (tmp_path / "a.dng").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(hp.WriteError, match="folder or a device"):
        write_either(tmp_path / "a.dng", hp.Metadata())
    with pytest.raises(hp.WriteError, match="one of its folders is a file"):
        write_either(tmp_path / "file" / "a.dng", hp.Metadata())
