"""The merged DNG's preview, as LibRaw hands it to file browsers."""

import io
from dataclasses import replace

import numpy as np
import pytest
import rawpy
import torch
from PIL import Image

import torch_hdrplus as hp
from tests.support.camera import exiftool, scene
from tests.support.colour_chart import photograph


def preview_of(path):
    with rawpy.imread(str(path)) as raw:
        return Image.open(io.BytesIO(raw.extract_thumb().data))


@pytest.mark.parametrize("sensor", ["GRBG", "X-Trans", "GMCY", "linear RGB"])
@pytest.mark.parametrize("columns", [240, 1248])
def test_it_looks_like_the_finished_picture_as_the_raw_image_lies(tmp_path, sensor, columns):
    image = torch.from_numpy(scene(144, 240)).float().permute(2, 0, 1)
    image = torch.nn.functional.interpolate(image[None], (144, columns), mode="bilinear")[0]
    planes, metadata = photograph(image, sensor)
    shading = torch.linspace(1, 1.5, 3).expand(len(planes), 2, 3)
    metadata = replace(metadata, crop=(24, 48, 96, columns - 72), shading=shading)
    hp.write_dng(tmp_path / "a.dng", planes, replace(metadata, orientation=6))
    preview = preview_of(tmp_path / "a.dng")
    assert preview.width <= 1024 and preview.height / preview.width == 96 / (columns - 72)
    with torch.no_grad():
        finished = hp.Finisher()(planes, metadata).mul(255).byte().permute(1, 2, 0).numpy()
    expected = Image.fromarray(finished).resize(preview.size, Image.Resampling.BOX)
    assert np.abs(np.array(preview, float) - np.array(expected)).mean() < 4


def test_exiftool_finds_it(tmp_path):
    hp.write_dng(tmp_path / "a.dng", torch.full((4, 24, 32), 0.1), hp.Metadata())
    (tags,) = exiftool(tmp_path / "a.dng")
    assert tags["ExifTool:Validate"] == "0 0 0", tags["ExifTool:Warning"]
    assert tags["SubIFD:PreviewImageLength"] > 0 and tags["SubIFD:ImageWidth"] == 64


@pytest.mark.parametrize("fields", [{"pattern": ["RG", "GB"]}, {"crop": (15, 15, 1, 1)}])
def test_it_never_keeps_a_dng_from_being_written(tmp_path, fields):
    hp.write_dng(path := tmp_path / "a.dng", torch.full((4, 8, 8), 0.25), hp.Metadata(**fields))
    burst = hp.read_burst(path, noise=(1e-3, 1e-5))
    torch.testing.assert_close(burst.frames, torch.full((1, 4, 8, 8), 0.25))
