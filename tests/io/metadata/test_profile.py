"""The camera profiles and gain tables that the merged DNG passes on."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import torch_hdrplus as hp
from tests.support.camera import exiftool, sensor_numbers, write_camera_file


def merged_from(source, **changes):
    burst, path = hp.read_burst(source), source.with_stem("merged")
    hp.write_dng(path, burst.frames[0], replace(burst.metadata, **changes))
    with tifffile.TiffFile(path) as tiff:
        return path, {tag.code: tag.value for tag in tiff.pages[0].tags.values()}


def gain_table(order, kind=None):
    """The first form of the tag, or the second with this DataType."""
    grid = struct.pack(order + "2I4dI5f", 1, 2, 1, 0.5, 0, 0.25, 2, 0.3, 0.4, 0.3, 0, 0)
    more = b"" if kind is None else struct.pack(order + "I3f", kind, 1.5, 1, 4)
    dtype = order + {0: "u1", 1: "u2", 2: "f2"}.get(kind, "f4")
    return grid + more + np.array([1, 2, 3, 4], dtype).tobytes()


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("kind", [None, 0, 1, 2, 3])
def test_a_gain_table_is_kept_in_the_new_files_byte_order(tmp_path, order, kind):
    name, code = ("ProfileGainTableMap", 52525) if kind is None else ("ProfileGainTableMap2", 52544)
    tags = {name: gain_table(order, kind), "byteorder": order, "sub_ifd": True}
    _, found = merged_from(write_camera_file(tmp_path / "a.dng", sensor_numbers(), **tags))
    assert found[code] == gain_table("<", kind)
    assert (found[50706][1], found[50707][1]) == (6 if kind is None else 7, 3)


def test_a_gain_table_outlives_the_calibration(tmp_path):
    tags = {"ProfileGainTableMap2": gain_table("<", 3), "AsShotProfileName": "Vivid"}
    source = write_camera_file(tmp_path / "a.dng", sensor_numbers(), **tags)
    assert 50934 in merged_from(source)[1]
    _, found = merged_from(source, colour_matrix=((2, -1, 0), (0, 1, 0), (0, 0, 1)))
    assert 52544 in found and 50934 not in found


def profile(order, name):
    """A camera profile whose name lies well after its directory."""
    entry = struct.pack(order + "HHHII", 1, 50936, 2, len(name) + 1, 40)
    head = (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 0x4352, 8)
    return (head + entry).ljust(40, b"\0") + name + b"\0"


@pytest.mark.parametrize("order", ["<", ">"])
def test_extra_profiles_are_kept_and_a_damaged_one_is_left_out(tmp_path, order):
    tags = {
        "ExtraCameraProfiles": [0] * 4,
        "ProfileDynamicRange": struct.pack(order + "HHf", 1, 1, 8),
    }
    source = write_camera_file(tmp_path / "a.dng", sensor_numbers(), byteorder=order, **tags)
    offsets = []
    with source.open("ab") as file:
        for part in (profile(">", b"Portrait"), b"no profile", profile("<", b"Landscape")):
            offsets.append(file.tell())
            file.write(part)
    with tifffile.TiffFile(source, mode="r+") as tiff:
        tiff.pages[0].tags[50933].overwrite([*offsets, 1 << 30])
    merged, found = merged_from(source)
    assert found[52551] == struct.pack("<HHf", 1, 1, 8)
    names = [value for name, value in exiftool(merged)[0].items() if name.endswith(":ProfileName")]
    assert names == ["Portrait", "Landscape"]


@pytest.mark.parametrize("optional, needed", [(1, 3), (0, 6)])
def test_a_required_opcode_sets_the_version_that_a_reader_needs(tmp_path, optional, needed):
    warp = struct.pack(">5I", 1, 14, 0x01060000, optional, 0)
    source = write_camera_file(tmp_path / "a.dng", sensor_numbers(), OpcodeList3=warp)
    _, found = merged_from(source)
    assert found[50706] >= found[50707] == bytes([1, needed, 0, 0])
