"""Damage that libjpeg only warns of is found without a look at stderr."""

import io

import cv2
import numpy as np
import pytest
import skimage.data
from PIL import Image

import torch_hdrplus as hp
from torch_hdrplus.io.formats.codecs import c_stderr
from torch_hdrplus.io.formats.picture import read_picture

PHOTO = skimage.data.astronaut()[:200, :264]
END = b"\xff\xd9"


def by_opencv(*settings, pixels=PHOTO):
    return cv2.imencode(".jpg", pixels, settings)[1].tobytes()


def in_cmyk():
    Image.fromarray(PHOTO).convert("CMYK").save(file := io.BytesIO(), "JPEG")
    return file.getvalue()


def with_stray_bytes(stream):
    at = stream.index(b"\xff\xdb")
    return stream[:at] + b"stray" + stream[at:] + b"a trailer"


STREAMS = {
    "plain": by_opencv(),
    "grey": by_opencv(pixels=PHOTO[..., 0]),
    "progressive": by_opencv(cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
    "restarts": by_opencv(cv2.IMWRITE_JPEG_RST_INTERVAL, 4),
    "4:1:1": by_opencv(cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_411),
    "CMYK": in_cmyk(),
    "stray bytes": with_stray_bytes(by_opencv()),
    "unknown JFIF": by_opencv().replace(b"JFIF\0\1", b"JFIF\0\7"),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_a_whole_file_is_read_and_a_cut_one_refused(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(c_stderr, "_c_stderr", lambda: None)
    stream, path = STREAMS[kind], tmp_path / "a.jpg"
    path.write_bytes(stream)
    assert read_picture(path).shape[-2:] == PHOTO.shape[:2]
    for length in np.random.default_rng(0).integers(len(stream) // 2, len(stream) * 0.9, 3):
        cut, rest = stream[:length].rstrip(b"\xff"), len(stream) - length
        for damaged in (cut, cut + END, cut + bytes(rest)):
            path.write_bytes(damaged)
            with pytest.raises(hp.ReadError, match=r"a\.jpg: it is truncated"):
                hp.read_burst(path)
