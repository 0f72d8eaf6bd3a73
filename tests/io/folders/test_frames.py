"""Folders as people bring them, the choice of the reference, and the text sidecars."""

import os
import sys

import numpy as np
import pytest
import torch
from PIL import Image

import torch_hdrplus as hp
from tests.support.camera import expose, scene, sensor_numbers, write_burst, write_camera_file
from torch_hdrplus.core.system.text import read_text
from torch_hdrplus.io.folders.frames import burst_files, holds_burst
from torch_hdrplus.io.metadata.sidecars import read_colour_matrix, read_reference_index

MATRIX = ((1.5, -0.5, 0), (-0.25, 1.5, -0.25), (0, -1, 2))


def names(source):
    return [path.name for path in burst_files(source)]


def fill(folder, *files):
    for name in files:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(name.encode())
    return folder


def test_numbers_sort_as_numbers_in_any_case_and_script(tmp_path):
    order = [
        "кадр 1.DNG",
        "Кадр 2.dng",
        "кадр 2 (1).dng",
        "КАДР ９.Dng",
        "кадр 10.dng",
        "кадр ١١.dng",
    ]
    assert names(fill(tmp_path, *order)) == order


@pytest.mark.parametrize(
    "frames, others",
    [
        (["a1.CR2", "a2.CR2"], ["a1.JPG", "A2.jpg", "a1.xmp", "a1.CR2.pp3", "a2.CR2.jpg"]),
        (["a1.dng", "a2.dng"], ["a1.nef", "a2.nef"]),
        (["a1.nef", "a2.nef"], ["a1.dng"]),
        (["a1.tif", "a2.tif"], ["a1.jpg", "a2.jpg"]),
        (["a1.dng"], ["._a1.dng", ".DS_Store", "Thumbs.db", "desktop.ini", "a1.dng~", "~$a1.dng"]),
        (
            ["a1.jpg"],
            [".trashed-1-a2.jpg", "Folder.jpg", "a3.jpg.part", "old.dng/a1.dng", "a1.mov"],
        ),
        (["payload_N000.dng"], ["merged.dng", "final.jpg", "lens_shading_map_N000.tiff"]),
        (["merged.dng"], ["final.jpg"]),
    ],
)
def test_only_the_frames_are_taken(tmp_path, frames, others):
    assert names(fill(tmp_path, *frames, *others)) == frames


@pytest.mark.parametrize("copy", ["f1 - Kopie.dng", "f1 (1).dng", "f1 2.DNG", "Copy of f1.dng"])
def test_a_copy_of_a_frame_is_left_out(tmp_path, copy):
    paths = write_burst(tmp_path, name="f{}.dng")
    (tmp_path / copy).write_bytes(paths[1].read_bytes())
    with pytest.warns(hp.HDRPlusWarning, match="is a copy of f1.dng"):
        assert hp.read_burst(tmp_path).paths == tuple(paths)
    write_camera_file(tmp_path / copy, sensor_numbers(seed=9))
    assert len(names(tmp_path)) == 4


def test_a_stray_raw_among_pictures_is_pointed_out(tmp_path):
    with pytest.warns(hp.HDRPlusWarning, match="3 pictures are not"):
        assert names(fill(tmp_path, "1.jpg", "2.jpg", "3.jpg", "x.dng")) == ["x.dng"]


def test_our_results_are_skipped_under_any_name(tmp_path):
    for name in ("1.png", "2.png"):
        Image.new("RGB", (32, 32), "grey").save(tmp_path / name)
    for folder in (tmp_path, tmp_path / "out"):
        hp.write_dng(folder / "0.dng", torch.zeros(4, 16, 16), hp.Metadata())
        for name in ("3.png", "4.jpg", "5.tif"):
            hp.write_picture(folder / name, torch.zeros(3, 32, 32))
    assert names(tmp_path) == ["1.png", "2.png"]
    assert holds_burst(tmp_path) and not holds_burst(tmp_path / "out")
    assert names([tmp_path / "3.png", tmp_path / "1.png"]) == ["3.png", "1.png"]


def test_a_folder_of_nothing_but_our_files_is_a_burst(tmp_path):
    for name in ("0.dng", "1.dng", "merged.dng"):
        hp.write_dng(tmp_path / name, torch.zeros(4, 16, 16), hp.Metadata())
    assert names(tmp_path) == ["0.dng", "1.dng"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_unicode(tmp_path):
    path = write_camera_file(tmp_path / "a.dng", sensor_numbers())
    path.rename(tmp_path / os.fsdecode(b"caf\xe9.dng"))
    assert hp.read_burst(tmp_path).frames.shape == (1, 4, 24, 32)


@pytest.mark.parametrize(
    "files, cause",
    [([], "holds no raw"), (["a/1.dng"], "subfolders"), (["1.BMP"], r"BMP.*export")],
)
def test_a_folder_without_frames_says_why(tmp_path, files, cause):
    with pytest.raises(hp.ReadError, match=cause):
        hp.read_burst(fill(tmp_path, *files))


@pytest.fixture
def burst(tmp_path):
    """Five frames of which the second is the sharpest of three, and the fourth of all."""
    detail = np.random.default_rng(0).random((64, 64, 1)) - 0.5
    for index, contrast in enumerate([0.1, 0.4, 0.2, 0.8, 0.1]):
        write_camera_file(
            tmp_path / f"{index}.dng", expose(scene(64, 64) * (1 + contrast * detail))
        )
    return tmp_path


def test_reference_is_given_or_named_or_the_sharpest_of_three(burst):
    assert hp.read_burst(burst).reference == 1
    (burst / "Reference_Frame.TXT").write_text("4\r\n", encoding="utf-16")
    assert hp.read_burst(burst).reference == 4
    assert hp.read_burst(burst, reference=0).reference == 0


def test_the_named_reference_follows_its_file_into_a_list(burst):
    (burst / "reference_frame.txt").write_text("2")
    assert hp.read_burst([burst / f"{index}.dng" for index in (2, 3, 4)]).reference == 0
    assert hp.read_burst([burst / f"{index}.dng" for index in (0, 3, 4)]).reference == 1
    assert hp.read_burst(burst / "0.dng").reference == 0


def test_a_reference_out_of_range_is_refused(tmp_path):
    write_burst(tmp_path)
    with pytest.raises(hp.ArgumentError, match="from 0 to 2"):
        hp.read_burst(tmp_path, reference=3)
    (tmp_path / "reference_frame.txt").write_text("3")
    with pytest.raises(hp.ReadError, match=r"reference_frame\.txt.*0 to 2"):
        hp.read_burst(tmp_path)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_in_any_encoding(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(f"café{newline}two".encode(encoding))
    assert read_text(tmp_path / "a") == "café\ntwo"


@pytest.mark.parametrize("text", ["3", " 3 \n\n", "03", "3.0", '"3"', "３", "# sharpest\n3\n"])
def test_reference_index_as_typed(tmp_path, text):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    assert read_reference_index(tmp_path / "a") == 3


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -0.5 0\n-.25\t1.5 -0.25\n0 -1 +2\n",
        "1.5,-0.5,0\n-0.25,1.5,-0.25\n0,-1,2",
        "[[1.5, -0.5, 0], [-0.25, 1.5, -2.5e-1], [0, -1, 2]]",
        "1,5;-0,5;0\n-0,25;1,5;-0,25\n0;−1;2",
    ],
)
def test_colour_matrix_as_typed(tmp_path, text):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    assert read_colour_matrix(tmp_path / "a") == MATRIX


@pytest.mark.parametrize(
    "parser, text",
    [
        *((read_reference_index, text) for text in ("", "-1", "1 2", "1.5", "two", "1_0")),
        *(
            (read_colour_matrix, text)
            for text in (
                "",
                "1 " * 8,
                "0 " * 9,
                "nan " * 9,
                "1e999 " * 9,
                "128 0 0 0 128 0 0 0 128",
                "1.1 (0.1) 0 0 1 0 0 0 1",
            )
        ),
    ],
)
def test_a_sidecar_that_makes_no_sense_is_named(tmp_path, parser, text):
    (tmp_path / "side.txt").write_text(text)
    with pytest.raises(hp.ReadError, match=r"side\.txt"):
        parser(tmp_path / "side.txt")
