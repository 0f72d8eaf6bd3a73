"""The photographer's crop within the camera's, read and passed on."""

from dataclasses import replace

import pytest
import tifffile

import torch_hdrplus as hp
from tests.support.camera import sensor_numbers, write_camera_file

CAMERAS = {"DefaultCropOrigin": [8, 4], "DefaultCropSize": [48, 40]}


def read(folder, **tags):
    return hp.read_burst(write_camera_file(folder / "frame.dng", sensor_numbers(), **tags))


@pytest.mark.parametrize(
    "shares, tags, crop",
    [
        ([0, 1 / 8, 1, 7 / 8], {}, (0, 8, 48, 48)),
        ([0.25, 0.5, 0.75, 1], CAMERAS, (14, 32, 20, 24)),
        ([0.25, 0.5, 0.75, 1], CAMERAS | {"sub_ifd": True, "Orientation": 6}, (14, 32, 20, 24)),
        ([0, 0, 1, 1], {}, None),
        ([0, 0, 0, 0], CAMERAS, (4, 8, 40, 48)),
        ([0.9, 0, 0.1, 1], {}, None),
        ([0, 0, 2, 1], {}, None),
    ],
)
def test_the_picture_and_the_merge_are_framed_as_the_shot_was(tmp_path, shares, tags, crop):
    burst = read(tmp_path, DefaultUserCrop=shares, **tags)
    hp.write_dng(tmp_path / "merged.dng", burst.frames[0], burst.metadata)
    assert burst.metadata.crop == hp.read_burst(tmp_path / "merged.dng").metadata.crop == crop
    picture = hp.Finisher()(burst.frames[0], burst.metadata)
    assert sorted(picture.shape[1:]) == sorted(crop[2:] if crop else (48, 64))


@pytest.mark.parametrize("changed", [None, (2, 2, 10, 12)])
def test_a_developer_can_undo_it_unless_the_caller_chose_another(tmp_path, changed):
    burst = read(tmp_path, DefaultUserCrop=[0.25, 0.5, 0.75, 1], **CAMERAS)
    metadata = replace(burst.metadata, crop=changed or burst.metadata.crop)
    hp.write_dng(tmp_path / "merged.dng", burst.frames[0], metadata)
    with tifffile.TiffFile(tmp_path / "merged.dng") as tiff:
        found = [tiff.pages[0].tags.valueof(code) for code in (50719, 50720, 51125)]
    kept = [(8, 4), (48, 40), (1, 4, 1, 2, 3, 4, 1, 1)]
    assert found == ([(2, 2), (12, 10), None] if changed else kept)
