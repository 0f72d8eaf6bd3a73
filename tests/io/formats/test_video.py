"""A video gets the command that turns it into frames."""

import shlex
import subprocess
import sys

import pytest

import torch_hdrplus as hp
from tests.support.burst_files import assert_one_error
from tests.support.camera import tool
from tests.support.commands import hdrplus

MP4 = b"\0\0\0\x18ftypmp42\0\0\0\0mp42isom" + bytes(40)
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the quoting is a POSIX shell's")


def command_for(source):
    result = hdrplus("process", "-o", "out.jpg", "--", source)
    assert_one_error(result, 1, "video")
    return result.stderr[result.stderr.rindex("ffmpeg -i") :].strip()


@pytest.mark.parametrize(
    "name, start",
    [
        ("a.MOV", b"anything"),
        ("a", MP4),
        ("a.heic", MP4),
        ("a.avif", b"\0\0\0\x10ftypavis\0\0\0\0\0\0\0\x08moov"),
        ("a.bin", b"\x1a\x45\xdf\xa3" + bytes(40)),
        ("a.dat", b"RIFF\0\0\0\0AVI " + bytes(40)),
    ],
)
def test_it_is_known_by_its_name_or_its_content(tmp_path, name, start):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(hp.ReadError, match=rf"{name}: it is a video.*ffmpeg -i"):
        hp.read_burst(tmp_path / name)


@pytest.mark.parametrize("name", ["a b.mp4", "-y.mp4", "it's $(touch x); `a` [red].mp4", "é:1.mp4"])
def test_the_name_stays_one_word_and_a_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(MP4)
    for source in (name, "."):
        assert shlex.split(command_for(source))[:4] == ["ffmpeg", "-i", f"./{name}", "-frames:v"]


def test_the_command_gives_a_burst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, source = "-it's $(a) 100%d:.mp4", ["-f", "lavfi", "-i", "testsrc=s=96x64:d=1"]
    subprocess.run([tool("ffmpeg"), *source, f"./{name}"], capture_output=True, check=True)
    (tmp_path / "frames").mkdir()
    command = command_for(name)
    (tmp_path / "frames-2").mkdir()
    subprocess.run(["sh", "-c", command], capture_output=True, check=True)
    assert not list((tmp_path / "frames").iterdir())
    assert hp.read_burst("frames-2", noise=(1e-3, 1e-5)).frames.shape == (16, 3, 64, 96)
