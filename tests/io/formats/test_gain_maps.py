"""A burst of pictures with HDR gain maps gets one warning. Other further images get none."""

import warnings

import pytest
from PIL import Image

import torch_hdrplus as hp
from tests.support.pictures import RGB, save

PICTURE = Image.fromarray(RGB)


def ultra_hdr(path, name=b"hdr-gain-map"):
    PICTURE.save(path, xmp=b'<x xmlns:a="http://ns.adobe.com/' + name + b'/1.0/"/>')


def iso_segment(path):
    PICTURE.save(path)
    data = path.read_bytes()
    path.write_bytes(data[:2] + b"\xff\xe2\0\x22urn:iso:std:iso:ts:21496:-1" + bytes(5) + data[2:])


def second_picture(path, name=b"urn:com:apple:photo:2020:aux:hdrgainmap"):
    other = PICTURE.convert("L")
    other.encoderinfo = {"xmp": b"?" * len(name)}
    PICTURE.save(path, "MPO", save_all=True, append_images=[other])
    first, marks, rest = path.read_bytes().rpartition(b"?" * len(name))
    assert marks and b"MPF\0" in first
    path.write_bytes(first + name + rest)


def auxiliary(path, name=b"urn:com:apple:photo:2020:aux:hdrgainmap"):
    picture, alpha = PICTURE.copy(), b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"
    picture.putalpha(PICTURE.convert("L"))
    data = save(picture, path).read_bytes()
    assert alpha in data
    path.write_bytes(data.replace(alpha, name.ljust(len(alpha), b"\0")))


@pytest.mark.parametrize(
    "write, suffix, names, count",
    [
        (ultra_hdr, "jpg", [], 1),
        (iso_segment, "jpg", [], 1),
        (second_picture, "jpg", [], 1),
        (auxiliary, "avif", [], 1),
        (ultra_hdr, "jpg", [b"photoshop"], 0),
        (second_picture, "jpg", [b"a preview"], 0),
        (auxiliary, "avif", [b"urn:mpeg:mpegB:cicp:systems:auxiliary:depth"], 0),
    ],
)
def test_a_gain_map_is_warned_of_once(tmp_path, write, suffix, names, count):
    for index in range(3):
        write(tmp_path / f"{index}.{suffix}", *names)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert len(hp.read_burst(tmp_path, noise=(1e-3, 1e-5)).frames) == 3
    assert sum("HDR gain map is left out" in str(each.message) for each in caught) == count
